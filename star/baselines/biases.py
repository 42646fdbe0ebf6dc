"""Malmquist and Eddington bias (section 3.3 and appendix C.1; figures 3, 4 and 10).

bias(z_hat) = ⟨m_hat | z_hat⟩ − m(z_hat),    for the selected objects or for all

Selection alone (sigma_z = 0) makes it negative. Redshift errors alone make it positive where the
number of objects rises with redshift. The correction of eq. C.3 is minus the two together.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, softmax

from star.simulators.cosmology import Cosmology
from star.simulators.rates import BIN_CENTRES, BIN_EDGES, BIN_WIDTH, redshift_density
from star.simulators.selection import BANDS, band_of
from star.simulators.supernova import Supernovae

_STEP = BIN_WIDTH / 20
_Z = np.arange(_STEP / 2, BIN_EDGES[-1], _STEP)
_MAGNITUDE_NOISE = ndtri((np.arange(400) + 0.5) / 400)  # equally likely values
_MAGNITUDE_NOISE /= _MAGNITUDE_NOISE.std()
_REDSHIFT_NOISE = np.linspace(-6, 6, 401)


class Completeness(NamedTuple):
    """On an even grid of true redshift `z`."""

    z: np.ndarray
    density: np.ndarray  # d⟨N⟩/dz of all supernovae
    probability: np.ndarray  # p(selected | z)
    malmquist: np.ndarray  # ⟨m_hat | selected, z⟩ − m(z) [mag], or 0 where none is selected


def magnitude(theta: Mapping[str, float], z: np.ndarray) -> np.ndarray:
    """m = M0 + μ(z) (eq. 3.1)."""
    return theta["M0"] + Cosmology.of(theta).distance_modulus(z)


def linearised_scatter(theta: Mapping[str, float], z_hat: np.ndarray) -> np.ndarray:
    """sqrt(sigma_m² + ((1 + z_hat) sigma_z dμ/dz)²) (eqs. C.4 and C.5), for z_hat > 0."""
    step = 1e-4 * z_hat
    slope = (magnitude(theta, z_hat + step) - magnitude(theta, z_hat - step)) / (2 * step)
    return np.hypot(theta["sigma_m"], (1 + z_hat) * theta["sigma_z"] * slope)


def selection_probability(simulator: Supernovae, z: np.ndarray, m_hat: np.ndarray) -> np.ndarray:
    """p(selected | z, m_hat), for true redshifts `z` [n] and `m_hat` [n, k]."""
    out, bands = np.empty(m_hat.shape), band_of(z)
    for band in range(len(BANDS)):
        out[bands == band] = simulator.selection.probability(band, m_hat[bands == band])
    return out


def completeness(simulator: Supernovae, theta: Mapping[str, float]) -> Completeness:
    """How many supernovae there are at each true redshift, and what selection does to them."""
    noise = theta["sigma_m"] * _MAGNITUDE_NOISE
    kept = selection_probability(simulator, _Z, magnitude(theta, _Z)[:, None] + noise)
    density = redshift_density(BIN_CENTRES, theta, simulator.area_time)
    malmquist = kept @ noise / np.maximum(kept.sum(1), 1e-300)
    return Completeness(_Z, density[(_Z / BIN_WIDTH).astype(int)], kept.mean(1), malmquist)


def magnitude_bias(
    simulator: Supernovae, theta: Mapping[str, float], z_hat: np.ndarray, selected: bool = True
) -> np.ndarray:
    """The bias [mag] at each `z_hat` > 0. It is NaN where the model has no objects."""
    survey = completeness(simulator, theta)
    error = theta["sigma_z"] * _REDSHIFT_NOISE
    error = error[error > -1]
    z = (z_hat[:, None] - error) / (1 + error)
    inside = (z > 0) & (z < BIN_EDGES[-1])
    z = np.where(inside, z, z_hat[:, None])
    cell = np.minimum(z / _STEP, len(_Z) - 1).astype(int)
    # N(z_hat | z) dz is proportional to (1 + z) times the density of the standardised error.
    weights = inside * survey.density[cell] * (1 + z)
    weights *= np.exp(-(_REDSHIFT_NOISE[-len(error) :] ** 2) / 2)
    offset = magnitude(theta, z) - magnitude(theta, z_hat)[:, None]
    if selected:
        weights, offset = weights * survey.probability[cell], offset + survey.malmquist[cell]
    with np.errstate(invalid="ignore"):
        return (weights * offset).sum(1) / weights.sum(1)


def two_point_mean(
    x_hat: np.ndarray, x: np.ndarray, y: np.ndarray, abundance: np.ndarray, noise: float
) -> np.ndarray:
    """⟨y | x_hat⟩ for objects at the few points (`x`, `y`), with x_hat ~ N(x, noise²)."""
    return softmax(np.log(abundance) - ((x_hat[:, None] - x) / noise) ** 2 / 2, axis=1) @ y
