"""The focus T(θ): a known density by which a round's draws are thinned towards the posterior.

In seven dimensions almost all of a bound lies near its surface, while the catalogue belongs at its
centre: about one pair in 10,000 resembles it, and a network can only extrapolate. So θ is drawn
from  p(θ) T(θ),  and the learnt posterior is divided by T again, exactly.

T is a defensive mixture (Hesterberg 1995). In coordinates z that make the core of the previous
posterior a unit Gaussian,

T = Π_i max[ exp(−z_i² / 2τ²),  f_i 1(a_i ≤ z_i ≤ b_i) ].

The intervals [a_i, b_i] hold that posterior with its tails, and bound the next one. Inside them the
floor f_i gives a tail pairs to be learnt from, and limits how far 1 / T magnifies a network's
errors. The Gaussian's draws go on beyond them, so that the network has no edge to learn.

With several modes T is a sum of such terms, each with an equal share of the draws. Parameters that
keep their priors are left out of z, so that their number does not make drawing any harder.
"""

import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from star.core.proposals.modes import split_modes
from star.core.proposals.transport import TransportMap, in_core
from star.problem.priors.prior import Prior
from star.seeding import stream

_INFORMED = 0.6  # A parameter's spread given all the others, over its prior's.
_TAIL = 4.0  # times τ, beyond which a pair counts as in the tail
_FLOOR = 0.1
# The floors' draws over the Gaussian's: for each unit of mass in the tails, and at most.
_ODDS_EACH, _MOST_ODDS = 20, 1.5
_GAUSSIAN_END = 3.5  # before it is enlarged
_FAR, _NEAR = 0.005, 0.05  # of the draws lie beyond the two quantiles that an end follows from
_BEYOND = 5.0  # the |z| from which a draw counts towards that mass
_DEEP = 0.999  # of the draws set the depth
_MOST_EXTENSION = 2.0
_INSIDE = 0.85  # a radius that is clear of the boundary


class Thinning(Protocol):
    """What a proposal needs of its focus. It acts on the parameters with the indices `active`."""

    @property
    def active(self) -> np.ndarray: ...

    def log_kept(self, theta: np.ndarray) -> np.ndarray:
        """ln T at `theta` [..., d], up to a constant."""

    def log_correction(self, theta: np.ndarray) -> np.ndarray:
        """What is added to the learnt log posterior."""

    def relative_radius(self, theta: np.ndarray) -> np.ndarray:
        """1 is where it cuts the posterior."""

    def mode(self, theta: np.ndarray) -> np.ndarray:
        """The number of the mode that draws most near `theta`."""

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Draws [n, active] with density ∝ T."""


@dataclass(frozen=True)
class ModeFocus:
    frame: TransportMap
    width: float  # τ
    ends: np.ndarray  # [2, i]: a_i and b_i
    floors: np.ndarray  # [i]
    depth: float = math.inf  # the most of −ln T inside the bound

    @classmethod
    def around(cls, samples: np.ndarray, width: float, enlarge: float) -> "ModeFocus":
        """An end lies further out by as much as its tail falls more slowly than a Gaussian's.

        The prior and the bound seldom allow that extension, so the floors are set without it.
        """
        frame = TransportMap.fit(samples)
        z = frame.forward(samples)
        far, near = (_relative_quantiles(z, tail) for tail in (_FAR, _NEAR))
        ends = enlarge * _GAUSSIAN_END * np.array([[-1], [1]]) * far
        in_tails = np.mean(abs(z).max(1) > _BEYOND)
        most = min(_ODDS_EACH * max(in_tails, _FAR), _MOST_ODDS)
        focus = cls(frame, width, ends, np.full(samples.shape[1], _FLOOR))
        while np.prod(1 + (odds := focus._odds)) > 1 + most:
            focus = replace(focus, floors=np.where(odds > 0.9 * odds.max(), 0.9, 1) * focus.floors)
        focus = replace(focus, ends=ends * np.clip(far / near, 1, _MOST_EXTENSION))
        # The depth is there to cut corners, and must leave each interval whole.
        alone = focus._depths(np.diag(abs(focus.ends).max(0))).max() / _INSIDE**2
        held = enlarge**2 * np.quantile(focus._depths(z), _DEEP)
        return replace(focus, depth=float(max(held, alone)))

    def log_kept(self, x: np.ndarray) -> np.ndarray:
        return np.maximum(*self._terms(self.frame.forward(x))).sum(-1)

    @property
    def log_volume(self) -> float:
        """ln ∫ T dθ, up to a constant."""
        return self.frame.log_volume + float(np.log(self.width * (1 + self._odds)).sum())

    def radius(self, x: np.ndarray, centre: np.ndarray | float = 0) -> np.ndarray:
        """1 is at the end of an interval, if they are all moved to that `centre` in z."""
        z = self.frame.forward(x) - centre
        along = np.maximum(z / self.ends[0], z / self.ends[1]).max(-1)
        return np.maximum(along, np.sqrt(self._depths(z) / self.depth))

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Each coordinate is drawn from the sum of its two terms, and thinned to the greater."""
        gaussian = math.sqrt(2 * math.pi) * self.width
        flat = self.floors * np.ptp(self.ends, axis=0)
        z, (low, high) = np.full((n, len(flat)), np.nan), self.ends
        while (rows := np.isnan(z).any(1)).any():
            shape = z[rows].shape
            narrow, wide = self.width * rng.standard_normal(shape), rng.uniform(low, high, shape)
            new = np.where(rng.random(shape) * (gaussian + flat) < gaussian, narrow, wide)
            terms = self._terms(new)
            kept = rng.random(shape) < np.exp(np.maximum(*terms) - np.logaddexp(*terms))
            z[rows] = np.where(np.isnan(z[rows]) & kept, new, z[rows])
        return self.frame.inverse(z)

    def _depths(self, z: np.ndarray) -> np.ndarray:
        """−ln T, were the floors endless."""
        return np.minimum(0.5 * np.square(z / self.width), -np.log(self.floors)).sum(-1)

    def _terms(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The logs of the Gaussian and of the floor."""
        inside = (z >= self.ends[0]) & (z <= self.ends[1])
        return -0.5 * np.square(z / self.width), np.where(inside, np.log(self.floors), -np.inf)

    @property
    def _odds(self) -> np.ndarray:
        """[i]: the draws that each floor adds, over the Gaussian's."""
        start = np.sqrt(-2 * np.log(self.floors))
        stop = np.maximum(abs(self.ends) / self.width, start)
        added = self.floors * (stop - start) / math.sqrt(2 * math.pi) - (ndtr(stop) - ndtr(start))
        return added.sum(0)


@dataclass(frozen=True)
class Focus:
    parts: tuple[ModeFocus, ...]
    active: np.ndarray

    @classmethod
    def around(
        cls, samples: np.ndarray, width: float, enlarge: float, prior: Prior
    ) -> "Focus | None":
        """None if `samples` [n, d] are hardly narrower than the prior in any direction."""
        modes, draws = split_modes(samples), prior.sample(4000, stream(0, "prior's spread"))
        spread = np.minimum(draws.std(0), np.ptp(np.quantile(draws, [0.16, 0.84], 0), axis=0))
        informed = np.any([_conditional_sd(m[in_core(m)] / spread) < _INFORMED for m in modes], 0)
        blocks = [block for block in prior.blocks if informed[block].any()]
        if not blocks:
            return None
        active = np.sort(np.concatenate(blocks))
        return cls(tuple(ModeFocus.around(m[:, active], width, enlarge) for m in modes), active)

    @property
    def width(self) -> float:
        return self.parts[0].width

    def log_kept(self, theta: np.ndarray) -> np.ndarray:
        return np.logaddexp.reduce(self._terms(theta), 0)

    def log_correction(self, theta: np.ndarray) -> np.ndarray:
        return np.where(self.relative_radius(theta) <= 1, -self.log_kept(theta), -np.inf)

    def relative_radius(self, theta: np.ndarray) -> np.ndarray:
        return np.min([part.radius(theta[..., self.active]) for part in self.parts], 0)

    def mode(self, theta: np.ndarray) -> np.ndarray:
        return self._terms(theta).argmax(0)

    def in_tail(self, theta: np.ndarray) -> np.ndarray:
        """Whether `theta` [..., d] lies where only the floors draw."""
        x = theta[..., self.active]
        return np.all([abs(p.frame.forward(x)).max(-1) > _TAIL * p.width for p in self.parts], 0)

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        counts = rng.multinomial(n, np.full(len(self.parts), 1 / len(self.parts)))
        pairs = zip(self.parts, counts, strict=True)
        return rng.permutation(np.concatenate([part.sample(count, rng) for part, count in pairs]))

    def _terms(self, theta: np.ndarray) -> np.ndarray:
        x, least = theta[..., self.active], min(part.log_volume for part in self.parts)
        return np.array([part.log_kept(x) + least - part.log_volume for part in self.parts])


def _relative_quantiles(z: np.ndarray, tail: float) -> np.ndarray:
    """[2, i]: over a unit Gaussian's. None is below 1: a short side may be a prior's limit."""
    levels = np.array([tail, 1 - tail])
    return np.maximum(np.quantile(z, levels, 0) / ndtri(levels)[:, None], 1)


def _conditional_sd(samples: np.ndarray) -> np.ndarray:
    cov = np.atleast_2d(np.cov(samples.T))
    return np.diag(np.linalg.inv(cov + np.diag(1e-12 * np.diag(cov) + 1e-300))) ** -0.5
