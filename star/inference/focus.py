"""Thinning a round's draws towards the posterior.

In seven dimensions almost all of a bound lies near its surface, while the catalogue belongs at
its centre: about one example in 10,000 resembles it, and a network can only extrapolate. So a
round keeps each draw of the constrained prior with probability

T(θ) = exp(−|z(θ)|² / 2 τ²),

where z straightens the previous posterior. T is known, and is divided out of the posterior again.
Beyond |z| = reach the correction falls again, since 1 / T would blow up the network's errors.
That acts as a soft edge of the bound, outside 99.9 % of the previous posterior.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import chi

from star.inference.straightening import Straightening

_COVERAGE = 0.999
_MARGIN = 1.15
_TAIL = 1.5  # A tail that is x times too long at 99 % is taken to be x to this power at 99.9 %.
_STRAY = 1.6  # Draws this much further out than the rest suggest are the network's noise.


@dataclass(frozen=True)
class Focus:
    frame: Straightening
    width: float  # τ
    reach: float
    level: float = math.inf  # the radius from which the correction stays level

    @classmethod
    def around(cls, samples: np.ndarray, width: float) -> "Focus":
        """τ is `width` for Gaussian `samples` [n, d], and larger if their tails are heavier.

        A network leaves a few draws far out. They neither shape the focus nor widen it by much.
        """
        d, fitted = samples.shape[1], samples[::2]
        core, body, gaussian = chi.ppf([0.95, 0.99, _COVERAGE], d)
        frame = Straightening.fit(fitted)

        def near(radii: np.ndarray) -> np.ndarray:
            return radii <= _STRAY * gaussian * max(np.quantile(radii, 0.95) / core, 1)

        for _ in range(2):
            kept = near(np.linalg.norm(frame.forward(fitted), axis=-1))
            frame = frame if kept.all() else Straightening.fit(fitted[kept])
        held_out = np.linalg.norm(frame.forward(samples[1::2]), axis=-1)
        spread = max(float(np.quantile(held_out[near(held_out)], 0.99) / body), 1) ** _TAIL
        return cls(frame, width * spread, float(_MARGIN * gaussian * spread))

    def tightened(self, factor: float) -> "Focus":
        """Narrower, with the same reach. There 1 / T would magnify strays, so it levels off."""
        return replace(self, width=factor * self.width, level=factor * self.reach)

    @property
    def allowance(self) -> float:
        """The factor by which heavy tails have widened it."""
        return float(self.reach / (_MARGIN * chi.ppf(_COVERAGE, len(self.frame.scale))))

    def radius(self, theta: np.ndarray) -> np.ndarray:
        return np.linalg.norm(self.frame.forward(theta), axis=-1)

    @property
    def log_volume(self) -> float:
        """ln ∫ T dθ, up to a constant."""
        return float(np.log(self.width * self.frame.scale * np.diag(self.frame.factor)).sum())

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Draws with density ∝ T."""
        return self.frame.inverse(self.width * rng.standard_normal((n, len(self.frame.scale))))

    def to_arrays(self) -> dict[str, np.ndarray]:
        return vars(self.frame) | {"radii": np.array([self.width, self.reach, self.level])}

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> "Focus":
        frame = Straightening(**{key: value for key, value in arrays.items() if key != "radii"})
        return cls(frame, *arrays["radii"].tolist())
