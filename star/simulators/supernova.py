"""The paper's supernova survey (section 3).

z ~ Poisson process of eq. 3.4,    z_hat ~ N(z, (1+z)² sigma_z²),    m_hat ~ N(M0 + μ(z), sigma_m²)
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from star.errors import ConfigError
from star.priors import Prior
from star.simulators.cosmology import Cosmology
from star.simulators.rates import BIN_CENTRES, BIN_EDGES, BIN_WIDTH, redshift_density
from star.simulators.selection import BAND_EDGES, Selection, band_of
from star.simulators.supernova_kernel import draw_selected, hopeless_fraction

# Slices are the redshift bins, cut again at the band edges: each has one rate and one band.
SLICE_EDGES = np.union1d(BIN_EDGES, BAND_EDGES)
_CENTRES = (SLICE_EDGES[1:] + SLICE_EDGES[:-1]) / 2
_POINTS = np.union1d(SLICE_EDGES, _CENTRES)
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
    """`area_time` is in deg² yr. `depth_offset` [mag] is added to every depth."""

    columns: tuple[str, ...] = ("z_hat", "m_hat")

    def __init__(self, prior: Prior, area_time: float = 1600.0, depth_offset: float = 0.7) -> None:
        if not area_time > 0:
            raise ConfigError("simulator.area_time: must be positive")
        self.prior = prior
        self.area_time = area_time
        self.selection = Selection.lsst(depth_offset)
        self._depths = self.selection.depths.astype(np.float32)

    def simulate(
        self, theta: Mapping[str, float], fraction: float, rng: np.random.Generator
    ) -> np.ndarray:
        density = redshift_density(BIN_CENTRES, theta, self.area_time * fraction)
        distance = Cosmology.of(theta).luminosity_distance(_POINTS)
        absolute, sigma_z, sigma_m = (float(theta[name]) for name in ("M0", "sigma_z", "sigma_m"))
        hopeless = hopeless_fraction(distance, SLICE_BANDS, self._depths, absolute, sigma_m)
        counts = rng.poisson(density[SLICE_BINS] * _WIDTHS * (1 - hopeless))
        seed = int(rng.integers(2**63))
        slices = counts, _POINTS, distance, SLICE_BANDS, self._depths, hopeless
        return draw_selected(seed, *slices, absolute, sigma_z, sigma_m).T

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
