"""The paper's supernova survey (section 3).

z ~ Poisson process of eq. 3.4,    z_hat ~ N(z, (1+z)² sigma_z²),    m_hat ~ N(M0 + μ(z), sigma_m²)
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from star.errors import ConfigError
from star.problem.priors.prior import Prior
from star.simulators.cosmology import Cosmology
from star.simulators.rates import BIN_CENTRES, BIN_EDGES, BIN_WIDTH, redshift_density
from star.simulators.selection import BAND_EDGES, BANDS, QUANTILES, Selection, band_of
from star.simulators.supernova_kernel import draw_selected, too_faint_fraction
from star.simulators.vector_math import LARGEST_NORMAL

_CALIBRATION = 0.7  # mag

# Slices are the redshift bins, cut again at the band edges: each has one rate and one band.
SLICE_EDGES = np.union1d(BIN_EDGES, BAND_EDGES)
_CENTRES = (SLICE_EDGES[1:] + SLICE_EDGES[:-1]) / 2
POINTS = np.union1d(SLICE_EDGES, _CENTRES)
_WIDTHS = np.diff(SLICE_EDGES)
SLICE_BINS = (_CENTRES / BIN_WIDTH).astype(int)
SLICE_BANDS = band_of(_CENTRES)


class Population(NamedTuple):
    """Every supernova of a survey, the missed ones too."""

    z: np.ndarray
    z_hat: np.ndarray
    m_hat: np.ndarray
    selected: np.ndarray


class Supernovae:
    """`area_time` is in deg² yr, and `depths` [mag] lie on `depth_grid`.

    `depth_offset` [mag] is added to them. Unless given, it is 0 for a user's own depths, and for
    the built-in ones the value that gives the paper's number of supernovae.
    """

    columns: tuple[str, ...] = ("z_hat", "m_hat")
    latent: tuple[str, ...] = ("z_true", "mu_true")
    depth_grid = BANDS, QUANTILES

    def __init__(
        self,
        prior: Prior,
        area_time: float = 1600.0,
        depths: np.ndarray | None = None,
        depth_offset: float | None = None,
    ) -> None:
        if not area_time > 0:
            raise ConfigError("simulator.area_time: must be positive")
        self.prior, self.area_time = prior, area_time
        if depths is None:
            self.selection = Selection.lsst(_CALIBRATION if depth_offset is None else depth_offset)
        else:
            self.selection = Selection(depths + (depth_offset or 0))
        self.single_depths = self.selection.depths.astype(np.float32)

    def simulate(
        self, theta: Mapping[str, float], fraction: float, rng: np.random.Generator
    ) -> np.ndarray:
        return self._selected(theta, fraction, rng, latent=False).T

    def with_latent(
        self, theta: Mapping[str, float], fraction: float, rng: np.random.Generator
    ) -> dict[str, Any]:
        """The same objects by column, with their true redshifts and distance moduli."""
        return self._table(theta, self._selected(theta, fraction, rng, latent=True))

    def _table(self, theta: Mapping[str, float], rows: np.ndarray) -> dict[str, Any]:
        table: dict[str, Any] = dict(zip((*self.columns, "z_true"), rows, strict=True))
        return table | {"mu_true": Cosmology.of(theta).distance_modulus(rows[-1])}

    def _selected(
        self, theta: Mapping[str, float], fraction: float, rng: np.random.Generator, latent: bool
    ) -> np.ndarray:
        absolute, sigma_z, sigma_m = (float(theta[name]) for name in ("M0", "sigma_z", "sigma_m"))
        brightest = absolute - LARGEST_NORMAL * abs(sigma_m)
        counts, distance, too_faint = self.candidates(theta, fraction, brightest, rng)
        slices = counts, POINTS, distance, SLICE_BANDS, self.single_depths, too_faint
        return draw_selected(int(rng.integers(2**63)), *slices, absolute, sigma_z, sigma_m, latent)

    def candidates(
        self,
        theta: Mapping[str, float],
        fraction: float,
        brightest: float,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By slice: how many objects might be selected, their distances, and the share left out."""
        density = redshift_density(BIN_CENTRES, theta, self.area_time * fraction)
        distance = Cosmology.of(theta).luminosity_distance(POINTS)
        too_faint = too_faint_fraction(distance, SLICE_BANDS, self.single_depths, float(brightest))
        return rng.poisson(density[SLICE_BINS] * _WIDTHS * (1 - too_faint)), distance, too_faint

    def population(
        self, theta: Mapping[str, float], fraction: float, rng: np.random.Generator
    ) -> Population:
        """The same model in plain NumPy, with its latent redshifts and its missed objects."""
        density = redshift_density(BIN_CENTRES, theta, self.area_time * fraction)
        z = np.repeat(BIN_EDGES[:-1], rng.poisson(density * BIN_WIDTH))
        z += BIN_WIDTH * (1 - rng.random(len(z)))
        z_hat = rng.normal(z, (1 + z) * theta["sigma_z"])
        m_hat = rng.normal(theta["M0"] + Cosmology.of(theta).distance_modulus(z), theta["sigma_m"])
        return Population(z, z_hat, m_hat, m_hat < self.selection.draw(z, rng))
