"""The two simulators as Poisson processes.

ln L = Σ ln λ(object) − Λ,    for the intensity λ of selected objects and their expected number Λ
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

import numpy as np
from scipy.special import ndtr

from star.baselines.supernova_integrals import log_intensity, selected_fraction
from star.simulators.cosmology import Cosmology
from star.simulators.rates import BIN_CENTRES, BIN_WIDTH, redshift_density
from star.simulators.selection import BANDS, QUANTILES, Selection, band_of
from star.simulators.supernova import SLICE_EDGES
from star.simulators.toy import GaussianToy

_SHARPEST = 1e-9  # stands in for a scatter of exactly zero

# The simulator's slices, cut finer at low redshift, where the distance modulus bends.
_EDGES = np.unique(
    np.concatenate(
        [
            np.geomspace(1e-6, BIN_WIDTH, 50, endpoint=False),
            *(
                np.linspace(low, high, int(np.ceil(np.log(high / low) / 0.06)) + 1)
                for low, high in pairwise(SLICE_EDGES[1:])
            ),
        ]
    )
)


class Process(Protocol):
    """A Poisson process whose intensity can be computed."""

    def objects(self, catalogue: np.ndarray) -> np.ndarray:
        """One row per object, holding all that its intensity needs besides the parameters."""
        ...

    def selectable(self, objects: np.ndarray) -> np.ndarray:
        """Which rows of `objects` the selection can keep at all."""
        ...

    def terms(self, theta: Mapping[str, float], objects: np.ndarray) -> tuple[np.ndarray, float]:
        """ln λ of each row of `objects`, and Λ."""
        ...


@dataclass(frozen=True)
class ToyProcess:
    """λ(d) = population × N(d | mu, sigma² + noise²) for d > 0 (eqs. A.2 and A.3)."""

    toy: GaussianToy
    fraction: float

    def objects(self, catalogue: np.ndarray) -> np.ndarray:
        return catalogue[:, 0]

    def selectable(self, objects: np.ndarray) -> np.ndarray:
        return objects > 0

    def terms(self, theta: Mapping[str, float], objects: np.ndarray) -> tuple[np.ndarray, float]:
        spread = max(np.hypot(theta["sigma"], self.toy.noise), _SHARPEST)
        size = self.toy.population * self.fraction
        peak = np.log(size / (np.sqrt(2 * np.pi) * spread))
        pull = (objects - theta["mu"]) / spread
        return peak - pull**2 / 2, size * float(ndtr(theta["mu"] / spread))


class SupernovaProcess:
    """The supernovae below true redshift `z_max` that pass `selection`, or all if it is None."""

    def __init__(
        self, area_time: float, selection: Selection | None, z_max: float = SLICE_EDGES[-1]
    ) -> None:
        self._area_time, self._selection = area_time, selection
        edges = np.append(_EDGES[: np.searchsorted(_EDGES, z_max - 1e-9)], z_max)
        centres, self._widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        self._z = np.column_stack([edges[:-1], centres, edges[1:]])
        self._points = np.sort(np.append(edges, centres))
        self._index = np.searchsorted(self._points, self._z)
        self._bins, self._bands = (centres / BIN_WIDTH).astype(int), band_of(centres)
        self._ramps = None if selection is None else _ramps(selection)

    def objects(self, catalogue: np.ndarray) -> np.ndarray:
        rows = np.ones((len(catalogue), 2 + len(BANDS)))
        rows[:, :2] = catalogue
        if self._selection is not None:
            for band in range(len(BANDS)):
                rows[:, 2 + band] = self._selection.probability(band, rows[:, 1])
        return rows

    def selectable(self, objects: np.ndarray) -> np.ndarray:
        return objects[:, 2:].max(1) > 0

    def terms(self, theta: Mapping[str, float], objects: np.ndarray) -> tuple[np.ndarray, float]:
        m, density, selected = self._cells(theta)
        scatter = (max(abs(float(theta[name])), _SHARPEST) for name in ("sigma_z", "sigma_m"))
        each = log_intensity(objects, self._z, m, density, self._bands, *scatter)
        return each, float((density * selected) @ self._widths)

    def expected(self, theta: Mapping[str, float]) -> float:
        """Λ alone."""
        _, density, selected = self._cells(theta)
        return float((density * selected) @ self._widths)

    def _cells(self, theta: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each cell: true magnitudes [cell, 3], d⟨N⟩/dz and p(selected)."""
        m = (theta["M0"] + Cosmology.of(theta).distance_modulus(self._points))[self._index]
        density = redshift_density(BIN_CENTRES, theta, self._area_time)[self._bins]
        if self._ramps is None:
            return m, density, np.ones(len(m))
        sigma_m = max(abs(float(theta["sigma_m"])), _SHARPEST)
        return m, density, selected_fraction(m, self._bands, *self._ramps, sigma_m)


def _ramps(selection: Selection) -> tuple[np.ndarray, np.ndarray]:
    """The depths [band, knot] at which p(selected | m_hat) bends, and its changes of slope."""
    slopes = -np.diff(QUANTILES) / np.diff(selection.depths)
    kinks = np.diff(slopes, prepend=0, append=0)
    bent = (np.abs(kinks) > 1e-9).any(0)
    return np.ascontiguousarray(selection.depths[:, bent]), np.ascontiguousarray(kinks[:, bent])
