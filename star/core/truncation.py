"""Sampling a round's posterior, and bounding it for the next round (appendix B)."""

import math
from dataclasses import dataclass, field

import numpy as np

from star.circular import Chart
from star.core.estimation import Trained
from star.core.options import Truncation
from star.core.posterior import Posterior
from star.core.proposals.bound import Bound, bound_for
from star.core.proposals.proposal import MOST_BOUNDARY_MASS, Proposal, contraction
from star.core.runtime import Observer
from star.core.sampling.ancestral import WeightedDraws, distinct_samples, draw
from star.core.sampling.fuzzy import fuzzy_chains, partition
from star.core.sampling.mcmc import ChainHealth
from star.core.sets import Sets
from star.seeding import stream

_MOST_PASSES = 6
# A briefly trained mixture has faint, broad components. They would widen the next focus threefold.
_STRAY = 0.01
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


@dataclass(frozen=True)
class Drawn:
    chains: np.ndarray  # [chain, draw, d]
    sampler: str
    effective_samples: float

    @property
    def flat(self) -> np.ndarray:
        return self.chains.reshape(-1, self.chains.shape[-1])


@dataclass(frozen=True)
class Truncated(Drawn):
    chart: Chart  # around the draws
    bound: Bound  # in that chart
    log_volume: float  # of the bound, within the prior's limits
    boundary_mass: float  # the share of the draws near the edge of the round's own proposal
    contraction: float  # the most by which that proposal is wider than the posterior

    @property
    def pressed(self) -> bool:
        """Whether the round's proposal may have cut the posterior."""
        return self.boundary_mass > MOST_BOUNDARY_MASS


def truncate(
    network: Trained, catalogue: np.ndarray, sampling: Sampling, observer: Observer
) -> Truncated:
    posterior, options = network.posterior.on(sampling.device), sampling.options
    proposal, rng = posterior.proposal, stream(sampling.seed, "truncation")
    if not sampling.last:
        posterior.estimator.least_weight = _STRAY
    drawn = sample(posterior, catalogue, sampling, network.candidates, rng, observer)
    samples = rng.permutation(drawn.flat)
    mass = proposal.boundary_mass(samples)
    prior = proposal.prior
    periodic = np.union1d(proposal.chart.indices, prior.periodic)
    chart = Chart.around(samples, periodic, prior.lower, prior.upper)
    bound = bound_for(chart.unwrap(samples), options, sampling.k, mass > MOST_BOUNDARY_MASS)
    return Truncated(
        **vars(drawn),
        chart=chart,
        bound=bound,
        boundary_mass=mass,
        contraction=contraction(proposal, samples, rng),
        log_volume=Proposal(prior, bound, None, chart).log_volume(rng),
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
        posterior.describe(partition(catalogue, k, rng)),
        posterior.estimator.exact_proposal,
    )
    wrap = posterior.proposal.chart.wrap
    by_emcee = (last and not exact) or options.sampler == "emcee"
    count = max((20 * options.walkers if by_emcee else options.samples) // k, 200)
    if last and not by_emcee:
        count *= 3  # Few of the draws that are kept then repeat.
    with observer.progress("sampling") as report:
        draws = draw(posterior, subsets, count, candidates, rng, report)
        if not by_emcee:
            enough = _ENOUGH_TO_BOUND if exact and not last else math.inf
            chains = _independent(posterior, subsets, draws, options, candidates, enough, rng)
            if chains is not None:
                return Drawn(wrap(chains), "ancestral", distinct_samples(chains))
            observer.say("importance sampling's effective sample size is too low: running emcee")
        limits = options.walkers, options.effective_samples, options.max_steps
        chains = fuzzy_chains(posterior, subsets, draws, *limits, rng, report)
    return Drawn(wrap(chains), "emcee", ChainHealth.of(chains).effective_samples)


def _independent(
    posterior: Posterior,
    subsets: Sets,
    draws: WeightedDraws,
    options: Truncation,
    candidates: int,
    enough: float,
    rng: np.random.Generator,
) -> np.ndarray | None:
    """Enough effective samples from `draws` and more like them, or None if emcee must do it.

    If the options' number is out of reach, `enough` will do.
    """
    count, size = draws.theta.shape[1], max(options.samples, 2 * options.effective_samples)
    for passes in range(1, _MOST_PASSES + 1):
        chains = draws.mixture(size - size % _CHAINS, rng).reshape(_CHAINS, size // _CHAINS, -1)
        effective = distinct_samples(chains)
        if effective >= options.effective_samples:
            return chains
        if passes == _MOST_PASSES or effective / passes * 2 * _MOST_PASSES < min(
            options.effective_samples, enough
        ):
            break
        more = draw(posterior, subsets, count, candidates, rng)
        draws = WeightedDraws(
            np.concatenate([draws.theta, more.theta], 1),
            np.concatenate([draws.log_weights, more.log_weights], 1),
        )
    return chains if effective >= enough else None
