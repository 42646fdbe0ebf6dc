"""A posterior under another prior, by weighting its draws with the new prior over the old."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import softmax

from star.config.prior import densities
from star.core.density import log_prior_ratio
from star.core.proposals.proposal import BOUNDARY, MOST_BOUNDARY_MASS
from star.core.sampling.ancestral import distinct_samples
from star.errors import ConfigError, InferenceError
from star.problem.priors.entries import names_of, parse
from star.problem.priors.prior import Prior
from star.problem.priors.shapes import expanded
from star.runs.analysis import Analysis
from star.samples import Samples
from star.seeding import stream
from star.vectors import listed

_FEWEST = 400  # effective draws, which give a mean to 0.05 σ
_NEAR_LIMIT = 0.25  # posterior standard deviations
_MOST_NEAR_LIMIT = 0.01  # of the draws. A Gaussian cut at 2 σ has twice that.
_RETRAIN = "Train with that prior instead"


def other_prior(old: Prior, entries: Mapping[str, Any]) -> Prior:
    """`old` with the `entries` in place of those that have the same parameters."""
    new = expanded(densities(entries))
    stated = [name for key, entry in new.items() for name in names_of(parse(key, entry))]
    for name in stated:
        if name not in (*old.names, *old.remainders):
            raise ConfigError(f"prior.{name}: was not inferred. Choose among {listed(old.names)}")
    spec = {}
    for key, entry in old.spec.items():
        own = names_of(parse(key, entry))
        if not set(own) & set(stated):
            spec[key] = entry
        elif not set(own) <= set(stated):
            raise ConfigError(f"prior: {listed(own)} have a joint prior, so give one for them all")
    return _InOrder(Prior(spec | new, old.fixed, old.constraints, old.nuisance), old)


class _InOrder(Prior):
    """`prior`, with its parameters in the order of those of `like`."""

    def __init__(self, prior: Prior, like: Prior) -> None:
        if set(prior.names) != set(like.names):
            raise ConfigError(f"prior: must leave the same parameters free, {listed(like.names)}")
        vars(self).update(vars(prior))
        self._prior, self._order = prior, np.array([prior.names.index(n) for n in like.names])
        self.names, self.periodic = like.names, like.periodic
        self.lower, self.upper = prior.lower[self._order], prior.upper[self._order]

    def log_prob(self, theta: np.ndarray) -> np.ndarray:
        return self._prior.log_prob(theta[..., np.argsort(self._order)])


def reweighted(samples: Samples, analysis: Analysis, new: Prior) -> tuple[Samples, list[str]]:
    """The inferred parameters among `samples` under `new`, and the reasons to doubt them."""
    draws, proposal = analysis.draws, analysis.model.proposal
    old, rng = analysis.other_prior or proposal.prior, stream(analysis.settings.seed, "reweight")
    log_weights = log_prior_ratio(new, old, draws)
    weights = softmax(np.maximum(log_weights, -1e300)) * np.isfinite(log_weights)
    merged = np.bincount(np.unique(draws, axis=0, return_inverse=True)[1].ravel(), weights)
    effective = 1 / np.square(merged).sum() if weights.any() else 0.0
    if effective < _FEWEST:
        raise InferenceError(
            f"Too few draws support that prior: they count for {effective:.0f} of {len(draws):,}, "
            f"and {_FEWEST} are needed. {_RETRAIN}"
        )
    if (edge := weights @ (proposal.radius(draws) > BOUNDARY)) > MOST_BOUNDARY_MASS:
        raise InferenceError(
            f"Too few draws support that prior: it pulls {edge:.1%} of the posterior to the edge "
            f"of the region that the network was trained on. {_RETRAIN}"
        )
    ticks = (np.arange(len(draws)) + rng.random()) / len(draws)
    chosen = draws[rng.permutation(np.searchsorted(weights.cumsum(), ticks * weights.sum()))]
    # The weights thin the simulations near the posterior as they thin its draws.
    thinning = max(distinct_samples(draws) / effective, 1)
    errors = {
        name: tuple(np.sqrt(thinning * np.square(samples.errors[name])).tolist())
        for name in old.names
        if samples.errors
    }
    chains = chosen.reshape(*samples.chains.shape[:2], -1)
    found = Samples(old.names, chains, periods=samples.periods, errors=errors)
    return found, _cut_off(chosen, old, new, samples.periods)


def _cut_off(draws: np.ndarray, old: Prior, new: Prior, periods: Mapping[str, Any]) -> list[str]:
    """The new posterior may go on where the old prior had ended."""
    doubts, sound = [], draws[np.isfinite(new.log_prob(draws))]
    for i, name in enumerate(old.names):
        for side in () if name in periods else (-1, 1):
            moved = sound.copy()
            moved[:, i] += side * _NEAR_LIMIT * sound[:, i].std()
            beyond = np.isinf(old.log_prob(moved)) & np.isfinite(new.log_prob(moved))
            if beyond.mean() > _MOST_NEAR_LIMIT:
                doubts.append(
                    f"The new prior allows values of {name} that the old one did not, and the "
                    f"posterior is cut off there. {_RETRAIN}."
                )
    return list(dict.fromkeys(doubts))
