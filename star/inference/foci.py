"""A focus on every mode, in the parameters that the data inform:  T = Σ_m T_m / volume_m.

Each mode then gets about as many examples as any other, whatever its weight. Parameters that keep
their priors are left out, so that their number does not make drawing any harder.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from star.inference.focus import Focus
from star.inference.modes import split_modes
from star.io.store import Stored, prefixed
from star.model.priors import Prior
from star.seeding import stream

_INFORMED = 0.6  # A parameter's spread given all the others, over its prior's.


@dataclass(frozen=True)
class Foci:
    """`parts` act on the parameters with the indices `active`."""

    parts: tuple[Focus, ...]
    active: np.ndarray

    @classmethod
    def around(cls, samples: np.ndarray, width: float, prior: Prior) -> "Foci | None":
        """None if `samples` [n, d] are hardly narrower than the prior in any direction."""
        modes, draws = split_modes(samples), prior.sample(4000, stream(0, "prior's spread"))
        spread = np.minimum(draws.std(0), np.ptp(np.quantile(draws, [0.16, 0.84], 0), axis=0))
        informed = np.any([_conditional_sd(mode / spread) < _INFORMED for mode in modes], 0)
        blocks = [block for block in prior.blocks if informed[block].any()]
        if not blocks:
            return None
        active = np.sort(np.concatenate(blocks))
        return cls(tuple(Focus.around(mode[:, active], width) for mode in modes), active)

    def tightened(self, factor: float) -> "Foci":
        return Foci(tuple(part.tightened(factor) for part in self.parts), self.active)

    def mode(self, theta: np.ndarray) -> np.ndarray:
        """Which part draws most near `theta` [..., d]."""
        return self._terms(theta)[1].argmax(0)

    def depth(self, theta: np.ndarray) -> np.ndarray:
        """1 is the reach of the nearest part."""
        radii = self._terms(theta)[0]
        return np.min([r / part.reach for r, part in zip(radii, self.parts, strict=True)], 0)

    def log_kept(self, theta: np.ndarray) -> np.ndarray:
        """ln T."""
        return logsumexp(self._terms(theta)[1], 0)

    def log_correction(self, theta: np.ndarray) -> np.ndarray:
        """−ln T, as far as it is divided out."""
        radii, terms = self._terms(theta, levelled=True)
        pairs = zip(radii, self.parts, strict=True)
        beyond = np.min([(r**2 - part.reach**2) / (2 * part.width**2) for r, part in pairs], 0)
        return -logsumexp(terms, 0) - 3 * np.maximum(beyond, 0)

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Draws [n, active] with density ∝ T."""
        counts = rng.multinomial(n, np.full(len(self.parts), 1 / len(self.parts)))
        pairs = zip(self.parts, counts, strict=True)
        return rng.permutation(np.concatenate([part.sample(count, rng) for part, count in pairs]))

    def to_arrays(self) -> dict[str, np.ndarray]:
        arrays = {"active": self.active}
        for m, part in enumerate(self.parts):
            arrays |= prefixed(str(m), part.to_arrays())
        return arrays

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> "Foci":
        if "active" not in arrays:  # Format 1 has one focus, on all parameters.
            return cls((Focus.from_arrays(arrays),), np.arange(len(arrays["mean"])))
        count, part = sum(name.endswith(".radii") for name in arrays), Stored(arrays, {}).section
        return cls(tuple(Focus.from_arrays(part(str(m))) for m in range(count)), arrays["active"])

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


def _conditional_sd(samples: np.ndarray) -> np.ndarray:
    cov = np.atleast_2d(np.cov(samples.T))
    return np.diag(np.linalg.inv(cov + np.diag(1e-12 * np.diag(cov) + 1e-300))) ** -0.5
