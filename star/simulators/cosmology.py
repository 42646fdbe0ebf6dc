"""Distances and volumes with no radiation and H0 = 70 km/s/Mpc.

E²(z) = Om0 (1+z)³ + Ok0 (1+z)² + Ode0 (1+z)^(3 (1 + w0 + wa)) exp(−3 wa z / (1+z))
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from star.compiled import compiled

HUBBLE_DISTANCE = 299_792.458 / 70.0  # Mpc
_STEP = 0.01


@dataclass(frozen=True)
class Cosmology:
    """Its methods take an array of redshifts z ≥ 0, of any shape."""

    Om0: float
    Ode0: float
    w0: float = -1.0
    wa: float = 0.0

    @classmethod
    def of(cls, theta: Mapping[str, float]) -> "Cosmology":
        """The model that the parameters span: flat without `Ode0`, Λ without `w0` and `wa`."""
        matter = theta["Om0"]
        return cls(matter, theta.get("Ode0", 1 - matter), theta.get("w0", -1), theta.get("wa", 0))

    def transverse_distance(self, z: np.ndarray) -> np.ndarray:
        """The transverse comoving distance [Mpc]."""
        z = np.asarray(z, dtype=float)
        if z.size and not z.min() >= 0:
            raise ValueError("redshifts must not be negative")
        radial = _radial_distance(z.ravel(), self._parameters).reshape(z.shape)
        curvature = 1 - self.Om0 - self.Ode0
        if abs(curvature) > 1e-12:
            root = np.sqrt(abs(curvature))
            radial = (np.sinh if curvature > 0 else np.sin)(root * radial) / root
        return HUBBLE_DISTANCE * radial

    def luminosity_distance(self, z: np.ndarray) -> np.ndarray:
        """[Mpc]"""
        return (1 + z) * self.transverse_distance(z)

    def distance_modulus(self, z: np.ndarray) -> np.ndarray:
        """[mag]"""
        return 5 * np.log10(self.luminosity_distance(z)) + 25

    def volume_element(self, z: np.ndarray) -> np.ndarray:
        """The comoving volume per unit redshift and solid angle [Mpc³/sr]."""
        z = np.asarray(z, dtype=float)
        inverse_rate = _inverse_rate(z.ravel(), self._parameters).reshape(z.shape)
        return HUBBLE_DISTANCE * self.transverse_distance(z) ** 2 * inverse_rate

    @property
    def _parameters(self) -> tuple[float, float, float, float]:
        return float(self.Om0), float(self.Ode0), float(self.w0), float(self.wa)


@compiled
def _inverse_rate(z: np.ndarray, parameters: tuple[float, float, float, float]) -> np.ndarray:
    """1 / E(z)."""
    matter, dark, w0, wa = parameters
    x = 1 + z
    growth = np.exp(3 * (1 + w0 + wa) * np.log(x) - 3 * wa * z / x)
    return 1 / np.sqrt((matter * x + 1 - matter - dark) * x * x + dark * growth)


@compiled
def _radial_distance(z: np.ndarray, parameters: tuple[float, float, float, float]) -> np.ndarray:
    """∫ dz / E, with 1 / E taken as a parabola within each step (Simpson's rule)."""
    steps = int(z.max() / _STEP) + 1 if z.size else 0
    f = _inverse_rate(np.arange(2 * steps + 1) * (_STEP / 2), parameters)
    below = np.zeros(steps + 1)
    for i in range(steps):
        below[i + 1] = below[i] + (f[2 * i] + 4 * f[2 * i + 1] + f[2 * i + 2]) / 6
    out = np.empty(z.size)
    for n in range(z.size):
        i = int(z[n] / _STEP)
        t = z[n] / _STEP - i
        left, middle, right = f[2 * i], f[2 * i + 1], f[2 * i + 2]
        slope, bend = 4 * middle - 3 * left - right, 2 * (left + right) - 4 * middle
        out[n] = _STEP * (below[i] + t * (left + t * (slope / 2 + t * bend / 3)))
    return out
