"""The focus of formats 1 to 3, which stored networks and tables of parameters were drawn with.

T = Σ_m exp(−|z_m|² / 2 τ_m²) / volume_m.  Since 1 / T would blow up the network's errors, it was
divided out only as far as a `reach`, beyond which the posterior is suppressed.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from star.core.proposals.proposal import BOUNDARY
from star.core.proposals.transport import TransportMap
from star.core.whitening import Whitening


class RecursiveMap(TransportMap):
    """Its P_i are polynomials in z_1 … z_i−1, and have no limit."""

    def forward(self, theta: np.ndarray) -> np.ndarray:
        z = Whitening(self.mean, self.factor).forward(theta)
        for i, scale in enumerate(self.scale):
            z[..., i] = np.clip((z[..., i] - self._curves(z)[..., i]) / scale, -1e6, 1e6)
        return z

    def inverse(self, z: np.ndarray) -> np.ndarray:
        return Whitening(self.mean, self.factor).inverse(self.scale * z + self._curves(z))

    def _curves(self, z: np.ndarray) -> np.ndarray:
        x = np.concatenate([np.ones_like(z[..., :1]), z], -1)
        a, b, c = (x[..., column] for column in self.terms.T)
        return (a * b * c) @ self.coefficients.T


@dataclass(frozen=True)
class GaussianMode:
    frame: TransportMap
    width: float  # τ
    reach: float
    level: float = math.inf  # the radius from which the correction stays level

    def radius(self, theta: np.ndarray) -> np.ndarray:
        return np.linalg.norm(self.frame.forward(theta), axis=-1)

    @property
    def log_volume(self) -> float:
        """ln ∫ T dθ, up to a constant."""
        return self.frame.log_volume + len(self.frame.scale) * math.log(self.width)

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return self.frame.inverse(self.width * rng.standard_normal((n, len(self.frame.scale))))


@dataclass(frozen=True)
class GaussianFocus:
    parts: tuple[GaussianMode, ...]
    active: np.ndarray

    def mode(self, theta: np.ndarray) -> np.ndarray:
        return self._terms(theta)[1].argmax(0)

    def relative_radius(self, theta: np.ndarray) -> np.ndarray:
        """The reach of the nearest part is where a boundary begins."""
        radii = self._terms(theta)[0]
        pairs = zip(radii, self.parts, strict=True)
        return BOUNDARY * np.min([r / part.reach for r, part in pairs], 0)

    def log_kept(self, theta: np.ndarray) -> np.ndarray:
        return logsumexp(self._terms(theta)[1], 0)

    def log_correction(self, theta: np.ndarray) -> np.ndarray:
        """−ln T, as far as it is divided out."""
        radii, terms = self._terms(theta, levelled=True)
        pairs = zip(radii, self.parts, strict=True)
        beyond = np.min([(r**2 - part.reach**2) / (2 * part.width**2) for r, part in pairs], 0)
        return -logsumexp(terms, 0) - 3 * np.maximum(beyond, 0)

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        counts = rng.multinomial(n, np.full(len(self.parts), 1 / len(self.parts)))
        pairs = zip(self.parts, counts, strict=True)
        return rng.permutation(np.concatenate([part.sample(count, rng) for part, count in pairs]))

    def _terms(self, theta: np.ndarray, levelled: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Each part's radius at `theta`, and the log of its term of T."""
        radii = np.array([part.radius(theta[..., self.active]) for part in self.parts])
        least = min(part.log_volume for part in self.parts)
        terms = []
        for r, part in zip(radii, self.parts, strict=True):
            level = min(part.level, part.reach) if levelled else part.reach
            skipped = np.clip(r, level, part.reach) ** 2 - level**2
            terms.append(least - part.log_volume - (r**2 - skipped) / (2 * part.width**2))
        return radii, np.array(terms)
