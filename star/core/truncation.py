"""Sampling a round's posterior, and bounding it for the next round (appendix B)."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from star.circular import Chart
from star.core.ensemble import errors_for, member_draws, resampled
from star.core.estimation import Errors, Trained
from star.core.options import Truncation
from star.core.posterior import Posterior
from star.core.proposals.bound import Bound, bound_for
from star.core.proposals.guard import LEAST_EFFICIENCY, Guard
from star.core.proposals.proposal import Proposal, contraction
from star.core.runtime import Observer
from star.core.sampling.ancestral import WeightedDraws, distinct_samples, draw
from star.core.sampling.fuzzy import fuzzy_chains, partition
from star.core.sampling.mcmc import ChainHealth
from star.problem.structure import Structure
from star.seeding import stream

_MOST_PASSES = 6
# An early round is trained too briefly to tell a far tail from its own errors, and only places the
# next proposal. So its weights are capped, as are those that the guard has rejected.
_CAP = 10  # times their median
_ENOUGH_TO_BOUND = 400  # effective samples
_CHAINS = 4  # into which independent draws are laid out


@dataclass(frozen=True)
class Sampling:
    """How the posterior of a round at `k` is sampled and bounded."""

    options: Truncation
    k: int
    last: bool
    seed: int
    device: str = field(default="cpu", compare=False)
    structure: Structure = field(default_factory=Structure)


@dataclass(frozen=True)
class Drawn:
    chains: np.ndarray  # [chain, draw, d]
    sampler: str
    effective_samples: float
    efficiency: float  # of the weights 1 / T, if they are all that the draws have, and else 1

    @property
    def flat(self) -> np.ndarray:
        return self.chains.reshape(-1, self.chains.shape[-1])


@dataclass(frozen=True)
class Truncated(Drawn):
    chart: Chart  # around the draws
    bound: Bound  # in that chart
    log_volume: float  # of the bound, within the prior's limits
    guard: Guard  # of the round's own proposal
    contraction: float  # the most by which that proposal is wider than the posterior
    errors: Errors | None

    @property
    def pressed(self) -> bool:
        return self.guard.fired


def truncate(
    network: Trained, catalogue: np.ndarray, sampling: Sampling, observer: Observer
) -> Truncated:
    posterior, rng = network.posterior.on(sampling.device), stream(sampling.seed, "truncation")
    proposal, prior = posterior.proposal, posterior.proposal.prior
    drawn = sample(posterior, catalogue, sampling, network.candidates, rng, observer)
    samples = rng.permutation(drawn.flat)
    guard, errors = Guard(proposal.boundary_mass(samples), last=False), None
    if sampling.last:
        members = member_draws(network, catalogue, sampling.seed)
        errors = errors_for(network, members, drawn.effective_samples)
        covered = bool(posterior.covers(posterior.describe([catalogue]))[0])
        guard = Guard.of(proposal, samples, *resampled(members, sampling.seed))
        guard = replace(guard, efficiency=drawn.efficiency, covered=covered)
    periodic = np.union1d(proposal.chart.indices, prior.periodic)
    chart = Chart.around(samples, periodic, prior.lower, prior.upper)
    bound = bound_for(chart.unwrap(samples), sampling.options, sampling.k, guard.fired)
    return Truncated(
        **vars(drawn),
        chart=chart,
        bound=bound,
        log_volume=Proposal(prior, bound, None, chart).log_volume(rng),
        guard=guard,
        contraction=contraction(proposal, samples, rng),
        errors=errors,
    )


def sample(
    posterior: Posterior,
    catalogue: np.ndarray,
    sampling: Sampling,
    candidates: int,
    rng: np.random.Generator,
    observer: Observer,
) -> Drawn:
    """From the equal mixture of the posteriors of k random subsets of `catalogue` (eq. B.4)."""
    options, k, last = sampling.options, sampling.k, sampling.last
    subsets, exact = (
        posterior.describe(partition(catalogue, k, rng, sampling.structure)),
        posterior.estimator.exact_proposal,
    )
    wrap = posterior.proposal.chart.wrap
    by_emcee = (last and not exact) or options.sampler == "emcee"
    count = max((20 * options.walkers if by_emcee else options.samples) // k, 200)
    if last and not by_emcee:
        count *= 3  # Few of the draws that are kept then repeat.
    with observer.progress("sampling") as report:
        draws = draw(posterior, subsets, count, candidates, rng, report)
        efficiency = draws.efficiency if exact else 1.0
        if not by_emcee:
            enough = _ENOUGH_TO_BOUND if exact and not last else math.inf
            cap = _CAP if exact and (efficiency < LEAST_EFFICIENCY or not last) else math.inf
            more = partial(draw, posterior, subsets, count, candidates, rng)
            chains = _independent(draws, more, options, enough, cap, rng)
            if chains is not None:
                return Drawn(wrap(chains), "ancestral", distinct_samples(chains), efficiency)
            observer.say("importance sampling's effective sample size is too low: running emcee")
        limits = options.walkers, options.effective_samples, options.max_steps
        chains = fuzzy_chains(posterior, subsets, draws, *limits, rng, report)
    return Drawn(wrap(chains), "emcee", ChainHealth.of(chains).effective_samples, efficiency)


def _independent(
    draws: WeightedDraws,
    more: Callable[[], WeightedDraws],
    options: Truncation,
    enough: float,
    cap: float,
    rng: np.random.Generator,
) -> np.ndarray | None:
    """Enough effective samples from `draws` and `more`, or None if emcee must do it.

    If the options' number is out of reach, `enough` will do.
    """
    size = max(options.samples, 2 * options.effective_samples) // _CHAINS
    for passes in range(1, _MOST_PASSES + 1):
        chains = draws.capped(cap).mixture(_CHAINS * size, rng).reshape(_CHAINS, size, -1)
        effective = distinct_samples(chains)
        if effective >= options.effective_samples:
            return chains
        if passes == _MOST_PASSES or effective / passes * 2 * _MOST_PASSES < min(
            options.effective_samples, enough
        ):
            break
        new = more()
        draws = WeightedDraws(
            np.concatenate([draws.theta, new.theta], 1),
            np.concatenate([draws.log_weights, new.log_weights], 1),
        )
    return chains if effective >= enough else None
