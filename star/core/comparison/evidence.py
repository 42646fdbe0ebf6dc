"""The ratio of two models' evidences for one catalogue.

A run simulates from its proposal  p̃(θ) = p(θ) T(θ) 1[θ ∈ B] / C,  not from its prior. A classifier
between two runs' simulations therefore gives the ratio of  Z̃ = ∫ p(D | θ) p̃(θ) dθ,  and exactly

Z = Z̃ C / E[T | D],

where the mean is over the run's posterior, which its bound holds.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from star.core.comparison.polynomials import Polynomials
from star.core.density import log_prior_total
from star.core.embeddings.context import cartesian
from star.core.ensemble import member_draws
from star.core.estimation import Trained
from star.core.integration import Integrand
from star.core.posterior import Posterior
from star.core.proposals.proposal import Proposal
from star.core.requests import Features
from star.problem.structure import Structure
from star.seeding import stream

_PROPOSAL_DRAWS = 5000


class Estimate(NamedTuple):
    """With a `bound` of 1 the true value is at least `value`, and with −1 at most that."""

    value: float
    error: float
    bound: int = 0

    def negated(self) -> "Estimate":
        return Estimate(-self.value, self.error, -self.bound)

    def plus(self, other: "Estimate") -> "Estimate":
        """Of two that are independent, and are no bounds in opposite directions."""
        error = float(np.hypot(self.error, other.error))
        return Estimate(self.value + other.value, error, self.bound or other.bound)


def log_correction(network: Trained, catalogue: np.ndarray, draws: np.ndarray) -> Estimate:
    """ln Z − ln Z̃, from the posterior `draws` [n, d] of `catalogue`."""
    proposal = network.posterior.proposal
    if proposal.bound is None:
        return Estimate(0.0, 0.0)
    log_mean = logsumexp(proposal.log_kept(draws)) - np.log(len(draws))
    means = [
        logsumexp(proposal.log_kept(each.theta[0]), b=each.weights[0])
        for each in member_draws(network, catalogue, 0)
        if each.weights.any()
    ]
    error = float(np.std(means, ddof=1)) if len(means) > 1 else 0.0
    return log_share(proposal).plus(Estimate(-float(log_mean), error))


def log_share(proposal: Proposal) -> Estimate:
    """ln C: the share of the prior's draws that `proposal` keeps."""
    prior, chart = proposal.prior, proposal.chart

    def log_density(x: np.ndarray) -> np.ndarray:
        inside, log_p = proposal.contains(x), np.full(len(x), -np.inf)
        log_p[inside] = prior.log_prob(chart.wrap(x[inside])) + proposal.log_kept(x[inside])
        return log_p

    draws = chart.unwrap(proposal.sample(_PROPOSAL_DRAWS, stream(0, "proposal's integral")))
    kept = Integrand(log_density, draws, chart.limits(prior.lower, prior.upper))
    return Estimate(*kept.log_total).plus(Estimate(*log_prior_total(prior)).negated())


class Described(NamedTuple):
    """Catalogues as every run sees them. The lists go by run."""

    pooled: list[np.ndarray]  # [set, feature]
    summaries: list[np.ndarray]  # [set, summary]
    polynomials: np.ndarray  # [set, term]
    sizes: np.ndarray  # [set]


@dataclass(frozen=True)
class JointFeatures:
    """A catalogue as one vector: each run's `features` and size of it, and then `polynomials`."""

    features: Sequence[Features]
    orders: Sequence[np.ndarray]  # for each run, where its columns are among the catalogue's
    structure: Structure  # of the first run
    polynomials: Polynomials

    def for_run(self, number: int) -> "JointFeatures":
        """The same for catalogues whose columns are in that run's order."""
        back = np.argsort(self.orders[number])
        return replace(self, orders=[back[order] for order in self.orders])

    def __call__(self, catalogue: np.ndarray) -> np.ndarray:
        own = [_in_order(catalogue, order) for order in self.orders]
        parts = [np.append(f(x), f.count(x)) for f, x in zip(self.features, own, strict=True)]
        parts.append(self.polynomials(cartesian(self.structure, own[0]).values))
        return np.nan_to_num(np.concatenate(parts)).clip(-1e30, 1e30).astype(np.float32)

    def described(self, vectors: np.ndarray, models: Sequence[Posterior]) -> Described:
        *own, polynomials = np.split(vectors, np.cumsum([len(f) + 1 for f in self.features]), 1)
        pooled, sizes = [x[:, :-1] for x in own], [x[:, -1].astype(int) for x in own]
        summaries = [m.summaries(x, n) for m, x, n in zip(models, pooled, sizes, strict=True)]
        return Described(pooled, list(map(np.nan_to_num, summaries)), polynomials, sizes[0])


def _in_order(catalogue: np.ndarray, order: np.ndarray) -> np.ndarray:
    return catalogue if (np.diff(order) > 0).all() else catalogue[:, order]
