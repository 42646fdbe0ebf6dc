"""Thinning a round's draws towards the posterior.

In seven dimensions almost all of a bound lies near its surface, while the catalogue belongs at
its centre: about one simulation in 10,000 resembles it, and a network can only extrapolate. So a
round keeps each draw of the constrained prior with probability

T(θ) = exp(−|z(θ)|² / 2 τ²),

where z straightens the previous posterior. T is known, and is divided out of the posterior again.
Beyond |z| = reach the correction falls again, since 1 / T would blow up the network's errors.
That acts as a soft edge of the bound, outside 99.9 % of the previous posterior.

With several modes, T = Σ_m T_m / volume_m, so that each gets about as many simulations as any
other, whatever its weight. Parameters that keep their priors are left out of z, so that their
number does not make drawing any harder.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp
from scipy.stats import chi

from star.core.proposals.modes import split_modes
from star.core.proposals.transport import TransportMap
from star.problem.priors.prior import Prior
from star.seeding import stream

_COVERAGE = 0.999
_MARGIN = 1.15
_TAIL = 1.5  # A tail that is x times too long at 99 % is taken to be x to this power at 99.9 %.
_STRAY = 1.6  # Draws this much further out than the rest suggest are the network's noise.
_INFORMED = 0.6  # A parameter's spread given all the others, over its prior's.


@dataclass(frozen=True)
class Focus:
    frame: TransportMap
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
        frame = TransportMap.fit(fitted)

        def near(radii: np.ndarray) -> np.ndarray:
            return radii <= _STRAY * gaussian * max(np.quantile(radii, 0.95) / core, 1)

        for _ in range(2):
            kept = near(np.linalg.norm(frame.forward(fitted), axis=-1))
            frame = frame if kept.all() else TransportMap.fit(fitted[kept])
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


@dataclass(frozen=True)
class FocusMixture:
    """`parts` act on the parameters with the indices `active`."""

    parts: tuple[Focus, ...]
    active: np.ndarray

    @classmethod
    def around(cls, samples: np.ndarray, width: float, prior: Prior) -> "FocusMixture | None":
        """None if `samples` [n, d] are hardly narrower than the prior in any direction."""
        modes, draws = split_modes(samples), prior.sample(4000, stream(0, "prior's spread"))
        spread = np.minimum(draws.std(0), np.ptp(np.quantile(draws, [0.16, 0.84], 0), axis=0))
        informed = np.any([_conditional_sd(mode / spread) < _INFORMED for mode in modes], 0)
        blocks = [block for block in prior.blocks if informed[block].any()]
        if not blocks:
            return None
        active = np.sort(np.concatenate(blocks))
        return cls(tuple(Focus.around(mode[:, active], width) for mode in modes), active)

    def tightened(self, factor: float) -> "FocusMixture":
        return FocusMixture(tuple(part.tightened(factor) for part in self.parts), self.active)

    def mode(self, theta: np.ndarray) -> np.ndarray:
        """Which part draws most near `theta` [..., d]."""
        return self._terms(theta)[1].argmax(0)

    def relative_radius(self, theta: np.ndarray) -> np.ndarray:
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
