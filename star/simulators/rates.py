"""The expected number of supernovae, selected or not, by true redshift (eqs. 3.4 and 3.5).

d⟨N⟩/dz = ΩT R(z) / (1+z) dV/dz,    R(z) = R0 (1+z)^beta up to z = 1, and ∝ (1+z)^−0.5 beyond
"""

from collections.abc import Mapping

import numpy as np

from star.simulators.cosmology import Cosmology

BIN_WIDTH = 0.01
BIN_EDGES = np.linspace(0.0, 2.0, 201)
BIN_CENTRES = (BIN_EDGES[1:] + BIN_EDGES[:-1]) / 2
_BREAK = 1.0
_GAMMA = -0.5
_SQUARE_DEGREE = (np.pi / 180) ** 2  # sr


def redshift_density(z: np.ndarray, theta: Mapping[str, float], area_time: float) -> np.ndarray:
    """d⟨N⟩/dz for `area_time` in deg² yr. The model holds it at each bin's central value."""
    below, beyond = 1 + np.minimum(z, _BREAK), (1 + np.maximum(z, _BREAK)) / (1 + _BREAK)
    rate = 1e-5 * theta["R0"] * below ** theta["beta"] * beyond**_GAMMA
    return area_time * _SQUARE_DEGREE * rate / (1 + z) * Cosmology.of(theta).volume_element(z)
