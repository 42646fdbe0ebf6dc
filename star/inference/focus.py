"""Thinning the draws at k = 1 towards the posterior.

In seven dimensions almost all of a bound lies near its surface, while the catalogue belongs at
its centre: about one example in 10,000 resembles it, and a network can only extrapolate. So a
round at k = 1 keeps each draw of the constrained prior with probability

T(θ) = exp(−|z(θ)|² / 2 τ²),

where z straightens the previous posterior. T is known, and is divided out of the posterior again.
Beyond |z| = reach the divisor stays constant, since 1 / T would blow up the network's errors.
That acts as a soft edge of the bound, outside 99.9 % of the previous posterior.
"""

from dataclasses import dataclass

import numpy as np
from scipy.stats import chi

from star.inference.straightening import Straightening

_COVERAGE = 0.999
_MARGIN = 1.15


@dataclass(frozen=True)
class Focus:
    frame: Straightening
    width: float  # τ
    reach: float

    @classmethod
    def around(cls, samples: np.ndarray, width: float) -> "Focus":
        """τ is `width` for Gaussian `samples` [n, d], and larger if their tails are heavier."""
        frame, gaussian = Straightening.fit(samples[::2]), chi.ppf(_COVERAGE, samples.shape[1])
        held_out = np.linalg.norm(frame.forward(samples[1::2]), axis=-1)
        radius = float(max(np.quantile(held_out, _COVERAGE), gaussian))
        return cls(frame, float(width * radius / gaussian), _MARGIN * radius)

    def radius(self, theta: np.ndarray) -> np.ndarray:
        return np.linalg.norm(self.frame.forward(theta), axis=-1)

    def log_correction(self, theta: np.ndarray) -> np.ndarray:
        """−ln T, as far as it is divided out."""
        return 0.5 * np.square(np.minimum(self.radius(theta), self.reach) / self.width)

    def log_kept(self, theta: np.ndarray) -> np.ndarray:
        """ln T."""
        return -0.5 * np.square(self.radius(theta) / self.width)

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Draws with density ∝ T."""
        return self.frame.inverse(self.width * rng.standard_normal((n, len(self.frame.scale))))

    def to_arrays(self) -> dict[str, np.ndarray]:
        return vars(self.frame) | {"radii": np.array([self.width, self.reach])}

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> "Focus":
        frame = Straightening(**{key: value for key, value in arrays.items() if key != "radii"})
        return cls(frame, *arrays["radii"].tolist())
