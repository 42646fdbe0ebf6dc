"""The last round's posterior, and its numerical error.

Beside the network F of all the pairs, two more are fitted, compression included: A to one half of
the pairs and B to the other. The posterior is the mixture ½ F + ¼ A + ¼ B, so that whatever they
disagree on goes into its width.

Their disagreement also measures the error. What F owes to its own simulations is the mean of what A
and B owe to theirs, so A = F + e and B = F − e, where e scatters as F's error does. What a network
owes to its seed is independent among the three. Either way, the variance of a statistic over the
three estimates its squared error.

One catalogue gives that variance only one or two degrees of freedom. So it is also taken over the
validation sets nearest the proposal's centre, which counts for three times as much.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor, nn

from star.core.embeddings.embedding import Summaries
from star.core.estimation import Errors, Trained
from star.core.estimators.ratio import RatioEstimator
from star.core.pairs import LoadedPairs
from star.core.posterior import Posterior
from star.core.proposals.proposal import Proposal
from star.core.sampling.ancestral import WeightedDraws, draw
from star.core.sets import Sets
from star.core.training_set import TrainingSet
from star.seeding import stream

_SETS, _DRAWS, _OWN_DRAWS = 32, 600, 12_000
_OWN_WEIGHT = 0.25
_OUTLYING = 10  # times the median. A set beyond it lies at the bound, as the user's may not.
_SHARES = 0.5, 0.25, 0.25


def combine(whole: Trained, halves: Sequence[Trained], pairs: TrainingSet) -> Trained:
    """One network of the three, which knows its errors for catalogues near the centre."""
    members = [network.posterior for network in (whole, *halves)]
    data, proposal = LoadedPairs.of(pairs.shards[pairs.training_shards :]), pairs.proposal
    rows = np.sort(np.argsort(-proposal.log_kept(data.theta), kind="stable")[:_SETS])
    objects = data.objects(rows) if members[0].estimator.reads == "objects" else None
    sets = [member.sets(data.pooled[rows], data.sizes[rows], objects) for member in members]
    draws = _common_draws(members, sets, _DRAWS, whole.candidates, pairs.seed)
    return mixed(whole, members, _disagreement(draws, proposal))


def mixed(whole: Trained, members: Sequence[Posterior], errors: Errors) -> Trained:
    lengths = [len(member.summaries) for member in members]
    estimator = _Ensemble([member.estimator for member in members], lengths)
    summaries = _Concatenated(tuple(member.summaries for member in members))
    posterior = replace(members[0], estimator=estimator, summaries=summaries)
    return replace(whole, posterior=posterior, members=tuple(members), errors=errors)


def member_draws(network: Trained, catalogue: np.ndarray, seed: int) -> list[WeightedDraws]:
    """From each member's posterior of `catalogue`."""
    sets = [member.describe([catalogue]) for member in network.members]
    count = _OWN_DRAWS // min(network.candidates, 4)
    return _common_draws(network.members, sets, count, network.candidates, seed)


def resampled(draws: Sequence[WeightedDraws], seed: int) -> list[np.ndarray]:
    """Those of `member_draws`, with equal weights. With one `seed`, run and checks agree."""
    rng = stream(seed, "resampled")
    return [each.mixture(_OWN_DRAWS, rng) for each in draws if each.weights.any()]


def errors_for(network: Trained, draws: Sequence[WeightedDraws], samples: float) -> Errors | None:
    """Of the posterior with those `member_draws`, if it is given as so many effective `samples`."""
    if network.errors is None:
        return None
    own = _disagreement(draws, network.posterior.proposal)
    squares = _OWN_WEIGHT * np.square(own) + (1 - _OWN_WEIGHT) * np.square(network.errors)
    return Errors(*np.sqrt(squares + np.array([[1], [0.5], [1]]) / samples))


def _common_draws(
    members: Sequence[Posterior], sets: Sequence[Sets], count: int, candidates: int, seed: int
) -> list[WeightedDraws]:
    """All draw with the same random numbers, so that the noise of sampling mostly cancels."""
    pairs = zip(members, sets, strict=True)
    return [draw(member, own, count, candidates, stream(seed, "errors")) for member, own in pairs]


def _disagreement(draws: Sequence[WeightedDraws], proposal: Proposal) -> Errors:
    """The variance over the members is a covariance between two halves of their draws.

    The noise of sampling then adds nothing to it on average.
    """
    moments = np.array([[_moments(each, half, proposal) for each in draws] for half in (0, 1)])
    sound = (moments[:, :, 1] > 0).all((0, 1, 3))  # [set]
    if not sound.any():  # A member has no posterior inside the bound at all.
        return Errors(*np.ones((3, len(proposal.prior.names))))
    means, variances = moments[:, :, 0, sound], moments[:, :, 1, sound]

    def spread(x: np.ndarray) -> np.ndarray:
        """Of `x` [half, member, set, any]."""
        squares = (x - x.mean(1, keepdims=True)).prod(0).sum(0) / (len(draws) - 1)
        most = _OUTLYING * np.median(abs(squares), 0)
        return np.sqrt(squares.clip(-most, most).mean(0).clip(0))

    overall, within_modes = np.split(spread(means / np.sqrt(variances.mean((0, 1)))), 2)
    return Errors(overall, np.split(spread(np.log(variances) / 2), 2)[0], within_modes)


def _moments(draws: WeightedDraws, half: int, proposal: Proposal) -> np.ndarray:
    """[2, set, 2 d]: the mean and variance of θ, and of θ less its mode's centre."""
    x = draws.theta[:, half::2]
    weights = WeightedDraws(x, draws.log_weights[:, half::2]).weights[..., None]
    x = np.concatenate([x, x - proposal.centre(x)], -1)
    mean = (weights * x).sum(1)
    return np.array([mean, (weights * np.square(x - mean[:, None])).sum(1)])


@dataclass(frozen=True)
class _Concatenated:
    members: tuple[Summaries, ...]

    def __call__(self, pooled: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        return np.hstack([member(pooled, sizes) for member in self.members])

    def __len__(self) -> int:
        return sum(map(len, self.members))

    @property
    def fixed_size(self) -> int | None:
        return self.members[0].fixed_size

    def extremity(self, pooled: np.ndarray, size: int, d: int) -> float:
        return self.members[0].extremity(pooled, size, d)


class _Ensemble(RatioEstimator):
    """Its `members` share one whitening, and each reads its own `lengths` of the summaries."""

    def __init__(self, members: Sequence[RatioEstimator], lengths: Sequence[int]) -> None:
        first = members[0]
        super().__init__([len(first.factor)])
        self.members, self._lengths = nn.ModuleList(members), list(lengths)
        self.reads, self.exact_proposal = first.reads, first.exact_proposal
        self.factor, self.limits = first.factor, first.limits

    def log_conditional(self, g: int, u: Tensor, sets: Sets) -> Tensor:
        return _log_mixed([member.log_joint(u, own) for member, own in self._each(sets)])

    def log_proposal(self, u: Tensor, sets: Sets) -> Tensor:
        return _log_mixed([member.log_proposal(u, own) for member, own in self._each(sets)])

    def sample(self, u: Tensor, sets: Sets, rng: np.random.Generator) -> None:
        chosen = rng.choice(len(_SHARES), u.shape[1], p=_SHARES)
        for number, (member, own) in enumerate(self._each(sets)):
            if len(columns := np.flatnonzero(chosen == number)):
                member.sample(part := u[:, columns], own, rng)
                u[:, columns] = part

    def propose(self, u: Tensor, sets: Sets, which: slice, rng: np.random.Generator) -> Tensor:
        self.sample(u, sets, rng)
        return self.log_proposal(u, sets)

    def _each(self, sets: Sets) -> list[tuple[RatioEstimator, Sets]]:
        parts = zip(self.members, sets.summaries.split(self._lengths, 1), strict=True)
        return [(m, sets._replace(summaries=s)) for m, s in parts if isinstance(m, RatioEstimator)]


def _log_mixed(terms: list[Tensor]) -> Tensor:
    pairs = zip(terms, _SHARES, strict=True)
    return torch.stack([term + math.log(share) for term, share in pairs]).logsumexp(0)
