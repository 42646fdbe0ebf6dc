"""One catalogue's posterior as a density and as a likelihood, in all of its parameters or some.

With the parameters S named and the others R integrated out,

p(θ_S | D) = ∫ p(θ | D) dθ_R,        L(θ_S) = ∫ p(D | θ) p(θ_R | θ_S) dθ_R ∝ p(θ_S | D) / p(θ_S).
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from star.core.integration import Integrand, Marginal
from star.core.posterior import Posterior
from star.core.proposals.proposal import BOUNDARY
from star.problem.priors.prior import Prior
from star.seeding import stream

_PRIOR_DRAWS = 5000
_MOST_AT_EDGE = 0.25  # of what is integrated over. With more, the bound cuts a part of it off.


class Evaluated(NamedTuple):
    log_value: np.ndarray  # [n]
    untrained: np.ndarray  # [n]: where the value is −inf only because the network knows nothing
    at_edge: np.ndarray  # [n]: where it is finite, but close to that


class Density:
    """Of `model` for `catalogue`, under a `prior` that need not be the model's own.

    `draws` [n, d] follow it.
    """

    def __init__(
        self, model: Posterior, catalogue: np.ndarray, draws: np.ndarray, prior: Prior
    ) -> None:
        self._model, self._sets, self.prior = model, model.describe([catalogue]), prior
        self._chart, self._trained = model.proposal.chart, model.proposal.prior
        lower = np.maximum(prior.lower, self._trained.lower)
        limits = self._chart.limits(lower, np.minimum(prior.upper, self._trained.upper))
        self._posterior = Integrand(self._log_density, self._chart.unwrap(draws), limits)
        # In single precision, a point on a limit may fall outside it.
        self._inner_limits = limits + np.outer([1e-4, -1e-4], self._posterior.draws.std(0))
        self._marginal, self._prior_of = (
            cache(self._posterior.marginal),
            cache(self._prior_marginal),
        )

    def log_prob(self, kept: Sequence[int], values: np.ndarray) -> Evaluated:
        """The normalised density of the parameters number `kept`, at `values` [n, kept]."""
        log_posterior, log_prior, at_edge = self._evaluated(kept, values)
        untrained = np.isinf(log_posterior) & np.isfinite(log_prior)
        return Evaluated(log_posterior - self._posterior.log_total[0], untrained, at_edge)

    def log_likelihood(self, kept: Sequence[int], values: np.ndarray) -> Evaluated:
        """The same over the prior's. Nothing was simulated where the prior is 0."""
        log_posterior, log_prior, at_edge = self._evaluated(kept, values)
        known = np.isfinite(log_posterior) & np.isfinite(log_prior)
        log_ratio = log_posterior - self._posterior.log_total[0] - np.where(known, log_prior, 0)
        return Evaluated(np.where(known, log_ratio, -np.inf), ~known, at_edge)

    def _evaluated(
        self, kept: Sequence[int], values: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        theta, kept = np.zeros((len(values), len(self.prior.names))), list(kept)
        theta[:, kept] = values
        found = self._marginal(tuple(kept))(self._chart.unwrap(theta)[:, kept], self._is_at_edge)
        log_prior = self._prior_of(tuple(kept))(self._chart.wrap(theta)[:, kept]).log_value
        return found.log_value, log_prior, found.mean > _MOST_AT_EDGE

    def _is_at_edge(self, theta: np.ndarray) -> np.ndarray:
        return self._model.proposal.radius(theta) > BOUNDARY

    def _log_density(self, theta: np.ndarray) -> np.ndarray:
        log_p, wrapped = np.full(len(theta), -np.inf), self._chart.wrap(theta)
        with np.errstate(over="ignore", invalid="ignore"):  # The focus is a polynomial.
            inside = np.isfinite(self._model.log_correction(theta))
        if inside.any():
            points = theta[None, inside].clip(*self._inner_limits)
            log_p[inside] = self._model.log_prob(points, self._sets)[0]
        if self.prior is not self._trained:
            log_p[inside] += log_prior_ratio(self.prior, self._trained, wrapped[inside])
        return log_p

    def _prior_marginal(self, kept: tuple[int, ...]) -> Marginal:
        """Only the parameters that the prior ties to those `kept` need be integrated out."""
        tied = [i for block in self.prior.blocks if set(block) & set(kept) for i in block]
        return prior_part(self.prior, tied).marginal([tied.index(i) for i in kept])


def prior_part(prior: Prior, indices: Sequence[int]) -> Integrand:
    """Of whole independent blocks, with the others held at one point."""
    draws, indices = prior.sample(_PRIOR_DRAWS, stream(0, "prior's integral")), list(indices)

    def log_density(values: np.ndarray) -> np.ndarray:
        theta = np.repeat(draws[:1], len(values), 0)
        theta[:, indices] = values
        return prior.log_prob(theta)

    return Integrand(
        log_density, draws[:, indices], np.array([prior.lower, prior.upper])[:, indices]
    )


def log_prior_total(prior: Prior) -> tuple[float, float]:
    """ln of the integral of `Prior.log_prob`'s density, and its error."""
    parts = [prior_part(prior, list(block)) for block in prior.blocks]
    totals, errors = np.array([part.log_total for part in parts]).T
    held = parts[0].log_density(parts[0].draws[:1])[0]  # the same point for every block
    return float(held + (totals - held).sum()), float(np.linalg.norm(errors))


def log_prior_ratio(new: Prior, old: Prior, theta: np.ndarray) -> np.ndarray:
    """At `theta` [n, d] inside `old`, up to a constant. Both have their names in one order."""
    return new.log_prob(theta) - old.log_prob(theta)
