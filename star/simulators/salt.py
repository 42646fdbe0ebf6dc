"""A survey of unstandardised supernovae, the step that the paper's section 5.1 leaves for later.

m = M0 + μ(z) − alpha x1 + beta_c c + N(0, sigma_m²),  plus a Gaussian offset for contaminants.

m, x1 and c are measured with errors that grow with m, and selection acts on the measured m.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from star.errors import ConfigError
from star.problem.priors.prior import Prior
from star.problem.schema.column import Column
from star.simulators.salt_kernel import FAINTEST_ERROR, draw_salt
from star.simulators.supernova import POINTS, SLICE_BANDS, Supernovae
from star.simulators.vector_math import LARGEST_NORMAL


class Salt(Supernovae):
    """The settings are described in `conf/simulator/salt.yaml`."""

    columns: tuple[str, ...] = ("z_hat", "spec", "x1", "c", "m_hat")
    latent: tuple[str, ...] = (*Supernovae.latent, "type")

    def __init__(
        self,
        prior: Prior,
        stretch: Sequence[float],
        colour: Sequence[float],
        magnitude_error: Sequence[float],
        stretch_error: Sequence[float],
        colour_error: Sequence[float],
        contaminant_offset: Sequence[float],
        outlier_fraction: float,
        spectroscopic_fraction: float,
        area_time: float = 1600.0,
        depths: np.ndarray | None = None,
        depth_offset: float | None = None,
    ) -> None:
        super().__init__(prior, area_time, depths, depth_offset)
        self.shapes = np.array(
            [_numbers("stretch", stretch, 3, 1), _numbers("colour", colour, 3, 1)]
        )
        errors = {"magnitude": magnitude_error, "stretch": stretch_error, "colour": colour_error}
        self.errors = np.array([_numbers(f"{k}_error", pair, 2, 0) for k, pair in errors.items()])
        self.contaminant_offset = _numbers("contaminant_offset", contaminant_offset, 2, 1)
        self.shares = np.array([spectroscopic_fraction, outlier_fraction], dtype=float)
        for name, share in zip(("spectroscopic", "outlier"), self.shares, strict=True):
            if not 0 <= share <= 1:
                raise ConfigError(f"simulator.{name}_fraction: must be between 0 and 1")
        for name, (bright, faint) in zip(errors, self.errors, strict=True):
            if faint < bright:
                raise ConfigError(f"simulator.{name}_error: must not fall with faintness")

    def simulate(
        self, theta: Mapping[str, float], fraction: float, rng: np.random.Generator
    ) -> np.ndarray:
        return np.concatenate(self._by_type(theta, fraction, rng, latent=False), axis=1).T

    def with_latent(
        self, theta: Mapping[str, float], fraction: float, rng: np.random.Generator
    ) -> dict[str, Any]:
        parts = self._by_type(theta, fraction, rng, latent=True)
        types = np.repeat(np.arange(len(parts)), [part.shape[1] for part in parts])
        table = self._table(theta, np.concatenate(parts, axis=1))
        return table | {"type": Column(None, (["Ia", "contaminant"], types))}

    def _by_type(
        self, theta: Mapping[str, float], fraction: float, rng: np.random.Generator, latent: bool
    ) -> list[np.ndarray]:
        slopes, (offset, spread) = (
            np.array([-theta["alpha"], theta["beta_c"]]),
            self.contaminant_offset,
        )
        # The two normals of a pair share one radius, so their effects are bounded in quadrature.
        brightening = np.where(slopes > 0, self.shapes[:, 1], self.shapes[:, 2]) * slopes
        luckiest = slopes @ self.shapes[:, 0] - LARGEST_NORMAL * np.hypot(*brightening)
        largest_error = self.errors[0, 0] + FAINTEST_ERROR * np.ptp(self.errors[0])
        kinds = [
            (1 - theta["f_contam"], theta["M0"], theta["sigma_m"]),
            (theta["f_contam"], theta["M0"] + offset, np.hypot(theta["sigma_m"], spread)),
        ]
        parts = []
        for share, absolute, scatter in kinds:
            brightest = absolute + luckiest - LARGEST_NORMAL * np.hypot(scatter, largest_error)
            counts, distance, too_faint = self.candidates(theta, fraction * share, brightest, rng)
            slices = counts, POINTS, distance, SLICE_BANDS, self.single_depths, too_faint
            scales = np.array([absolute, scatter, theta["sigma_z"], *slopes, *self.shares], "f4")
            tables = self.shapes.astype("f4"), self.errors.astype("f4")
            parts.append(draw_salt(int(rng.integers(2**63)), *slices, scales, *tables, latent))
        return parts


def _numbers(key: str, values: Sequence[float], count: int, signed: int) -> np.ndarray:
    """`count` numbers, of which only the first `signed` may be negative."""
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.shape != (count,) or not np.isfinite(array).all() or (array[signed:] < 0).any():
        raise ConfigError(f"simulator.{key}: must be {count} numbers, with no negative width")
    return array
