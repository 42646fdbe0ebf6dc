"""A round's proposal: the true prior inside a bound, thinned towards the previous posterior."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.linalg import eigh

from star.circular import Chart
from star.core.proposals.bound import Bound
from star.core.proposals.focus import Focus, Thinning
from star.core.proposals.modes import split_modes
from star.core.proposals.transport import in_core
from star.core.whitening import Whitening
from star.errors import InferenceError
from star.problem.priors.prior import Prior
from star.problem.priors.spikes import Spike, spikes

MOST_BOUNDARY_MASS = 0.01  # Above this `boundary_mass`, the bound may be cutting the posterior.
BOUNDARY = 0.9  # of the bound's radius
_SHELL = 0.75  # of a radius, to the next one inwards
_BATCH = 20_000
_LEAST_ACCEPTANCE = 1e-4
_MOST_COPIES = 20  # of one candidate. Beyond that, rejection starts again under a higher ceiling.
_CELL = 0.01  # of the bound's half-thickness: the width over which a spike of the prior is averaged

# Gives a batch of candidates, and the log of the target over their density up to a constant.
_Envelope = Callable[[np.random.Generator], tuple[np.ndarray, np.ndarray]]
_DRAWS = 4000


@dataclass(frozen=True)
class Proposal:
    """With no `bound`, it is the prior itself. A `focus` thins its draws.

    Both lie in `chart`. A periodic parameter may be given in any turn of its circle.
    """

    prior: Prior
    bound: Bound | None = None
    focus: Thinning | None = None
    chart: Chart = field(default_factory=Chart)

    def contains(self, theta: np.ndarray) -> np.ndarray:
        inside = np.isfinite(self.prior.log_prob(self.chart.wrap(theta)))
        return inside & self.bound.contains(self.chart.unwrap(theta)) if self.bound else inside

    def log_kept(self, theta: np.ndarray) -> np.ndarray:
        """ln of the proposal over the prior, inside the bound and up to a constant."""
        x = self.chart.unwrap(theta)
        return self.focus.log_kept(x) if self.focus else np.zeros(x.shape[:-1])

    def log_correction(self, theta: np.ndarray) -> np.ndarray:
        """Turns a log posterior under `sample`'s density into one under the true prior."""
        correction = self.focus.log_correction(self.chart.unwrap(theta)) if self.focus else 0.0
        return np.where(self.contains(theta), correction, -np.inf)

    def mode(self, theta: np.ndarray) -> np.ndarray:
        """The number of the separate part that `theta` [..., d] lies in."""
        x = self.chart.unwrap(theta)
        return self.focus.mode(x) if self.focus else np.zeros(x.shape[:-1], int)

    def centre(self, theta: np.ndarray) -> np.ndarray:
        """That of the mode that each `theta` [..., d] lies in; 0 where there is only one."""
        centres = np.zeros(theta.shape)
        if isinstance(self.focus, Focus) and len(self.focus.parts) > 1:
            each = np.array([part.frame.mean for part in self.focus.parts])
            centres[..., self.focus.active] = each[self.mode(theta)]
        return centres

    @property
    def core(self) -> "Proposal":
        """Without the draws that its focus adds in the tails."""
        if not isinstance(self.focus, Focus):
            return self
        parts = tuple(replace(part, floors=1e-9 * part.floors) for part in self.focus.parts)
        return replace(self, focus=replace(self.focus, parts=parts))

    def stratum(self, theta: np.ndarray) -> np.ndarray:
        """The number of its mode, but −1 in the far tails."""
        far = isinstance(self.focus, Focus) and self.focus.in_tail(self.chart.unwrap(theta))
        return np.where(far, -1, self.mode(theta))

    def radius(self, theta: np.ndarray) -> np.ndarray:
        """How far out `theta` lies: beyond `BOUNDARY`, it is close to where truncation cuts.

        The prior's own limits play no part, so a posterior piled against one is not flagged.
        """
        x = self.chart.unwrap(theta)
        radius = np.zeros(x.shape[:-1]) if self.bound is None else self.bound.radius(x)
        if self.focus is not None:
            radius = np.maximum(radius, self.focus.relative_radius(x))
        return radius

    def boundary_mass(self, theta: np.ndarray) -> float:
        """The share of the posterior draws `theta` that lie near the boundary."""
        return float(np.mean(self.radius(theta) > BOUNDARY))

    def lost_variance(self, theta: np.ndarray) -> float:
        """The greatest share of a variance that the draws `theta` suggest lies beyond the bound.

        A heavy tail can hold next to no mass at the boundary, and still set the width. So the
        variance in the two outermost shells is continued as a geometric series, which is exact for
        a power law. It is taken to fall at least as fast as for Student's t₃.
        """
        x, focus = self.chart.unwrap(theta), self.focus
        if isinstance(focus, Focus):  # Its depth cuts no tail of one parameter.
            focus = replace(focus, parts=tuple(replace(part, depth=np.inf) for part in focus.parts))
        radius = replace(self, focus=focus).radius(theta)
        squares = np.square(x - x.mean(0))
        outer, both = (squares[radius > _SHELL**n].sum(0) / squares.sum(0) for n in (1, 2))
        ratio = np.minimum(outer / np.maximum(both - outer, 1e-300), _SHELL)
        return float((outer * ratio / (1 - ratio)).max())

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Draws [n, d], by rejection from whichever envelope accepts most.

        Unlike a Markov chain, this needs no thinning and cannot miss a separate ellipsoid.
        """
        if self.bound is None:
            return self.prior.sample(n, rng)
        envelopes = [self._from_prior, self._from_bound] + [self._from_focus] * bool(self.focus)
        trials = [(*_acceptance(envelope(rng)[1]), envelope) for envelope in envelopes]
        rate, ceiling, envelope = max(trials, key=lambda trial: trial[0])
        if rate < _LEAST_ACCEPTANCE:
            raise InferenceError(
                "The bound holds almost none of the prior: the catalogue may lie far outside "
                "what the prior allows"
            )
        return _reject(envelope, ceiling, n, rng)

    def log_volume(self, rng: np.random.Generator) -> float:
        """ln of the volume of the bound within the prior's limits, by Monte Carlo."""
        assert self.bound is not None
        inside = np.isfinite(self.prior.log_prob(self._in_bound(rng))).sum()
        return self.bound.log_summed_volume + float(np.log(max(inside, 1) / _BATCH))

    def _in_bound(self, rng: np.random.Generator) -> np.ndarray:
        """Uniform draws, less those of a bound that goes more than once round a circle."""
        assert self.bound is not None
        x = self.bound.uniform(_BATCH, rng)
        return self.chart.wrap(x[self.chart.holds(x)])

    def _from_prior(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        theta = self.prior.sample(_BATCH, rng)
        return theta, np.where(self.contains(theta), self.log_kept(theta), -np.inf)

    def _from_bound(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        assert self.bound is not None
        theta = self._in_bound(rng)
        change = sum(spike.settle(theta, rng) for spike in self._spikes)
        log_ratio = self.prior.log_prob(theta) + self.log_kept(theta) + change
        return theta, np.where(self.bound.contains(self.chart.unwrap(theta)), log_ratio, -np.inf)

    def _from_focus(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        assert self.focus is not None
        theta, active = self.prior.sample(_BATCH, rng), self.focus.active
        alone = np.repeat(theta[:1], _BATCH, 0)  # The other blocks' densities are then constant.
        x = self.chart.unwrap(theta)
        x[:, active] = self.focus.sample(_BATCH, rng)
        theta, change = self.chart.wrap(x), np.where(self.chart.holds(x), 0.0, -np.inf)
        if cells := [spike for spike in self._spikes if spike.index in active]:
            change -= self.log_kept(theta)
            change += sum(spike.settle(theta, rng) for spike in cells)
            change += self.log_kept(theta)
        alone[:, active] = theta[:, active]
        return theta, np.where(self.contains(theta), self.prior.log_prob(alone) + change, -np.inf)

    @cached_property
    def _spikes(self) -> list[Spike]:
        assert self.bound is not None
        thickness = 1 / np.linalg.norm(np.linalg.inv(self.bound.factors), axis=1).max(0)
        return spikes(self.prior, _CELL * thickness)


def _acceptance(log_ratio: np.ndarray) -> tuple[float, float]:
    ceiling = max(float(log_ratio.max()), -1e300)
    return float(np.exp(log_ratio - ceiling).sum() / _BATCH), ceiling


def _reject(envelope: _Envelope, ceiling: float, n: int, rng: np.random.Generator) -> np.ndarray:
    """A rare candidate above the `ceiling` is kept in proportion, so perhaps more than once.

    The density stays exact. Otherwise a corner where several of the prior's poles meet, which holds
    next to nothing, would set the rate for all.
    """
    kept: list[np.ndarray] = []
    while sum(map(len, kept)) < n:
        theta, log_ratio = envelope(rng)
        if log_ratio.max() > ceiling + np.log(_MOST_COPIES):
            kept, ceiling = [], log_ratio.max() - np.log(_MOST_COPIES) / 2
        copies = np.ceil(np.exp(log_ratio - ceiling) - rng.random(len(theta))).astype(int)
        kept.append(np.repeat(theta, copies, 0))
    return np.concatenate(kept)[:n]


def contraction(proposal: Proposal, posterior: np.ndarray, rng: np.random.Generator) -> float:
    """The most by which `proposal` is wider than a mode of `posterior` [n, d], in any direction.

    Only their cores are compared, or a faint tail would hide a narrow peak.
    """
    unwrap, focus, ratios = proposal.chart.unwrap, proposal.focus, []
    draws = unwrap(proposal.core.sample(_DRAWS, rng))
    for mode in split_modes(unwrap(posterior)):
        pair = [mode.copy(), draws.copy()]
        if isinstance(
            focus, Focus
        ):  # In the straight coordinates of the part that holds this mode.
            part = int(np.bincount(focus.mode(mode)).argmax())
            own = focus.mode(draws) == part
            pair[1] = pair[1][own] if own.sum() > 4 * draws.shape[1] else pair[1]
            for x in pair:
                x[:, focus.active] = focus.parts[part].frame.forward(x[:, focus.active])
        pair[0] = pair[0][in_core(pair[0])]
        pair[0] = pair[0][in_core(Whitening.fit(pair[0]).forward(pair[0]))]
        narrow, wide = (np.atleast_2d(np.cov((x / pair[1].std(0)).T)) for x in pair)
        ratios.append(eigh(wide, narrow + 1e-12 * np.eye(len(wide)), eigvals_only=True)[-1])
    return float(np.sqrt(max(ratios)))
