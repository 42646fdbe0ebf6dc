"""Marginals and totals by importance sampling, against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from star.core.comparison.evidence import log_share
from star.core.density import log_prior_total
from star.core.integration import Integrand
from star.core.proposals.bound import Bound
from star.core.proposals.focus import Focus
from star.core.proposals.proposal import Proposal
from star.problem.priors.prior import Prior

ENDLESS = np.array([[-np.inf], [np.inf]])


@given(st.integers(0, 10**6), st.integers(2, 6))
def test_a_correlated_normal_in_any_units_has_its_marginal_and_total(seed, d):
    rng = np.random.default_rng(seed)
    scales, factor = 10.0 ** rng.integers(-20, 20, d), rng.normal(size=(d, d)) + 2 * np.eye(d)
    unit = stats.multivariate_normal(np.zeros(d), factor @ factor.T)
    draws = unit.rvs(600, rng) * scales
    integrand = Integrand(lambda x: unit.logpdf(x / scales), draws, ENDLESS.repeat(d, 1))
    assert integrand.log_total[0] == pytest.approx(np.log(scales).sum(), abs=0.01)
    x = np.sqrt(unit.cov[-1, -1]) * np.linspace(-3, 3, 7)
    found = integrand.marginal([d - 1])(x[:, None] * scales[-1]).log_value
    exact = stats.norm.logpdf(x, 0, np.sqrt(unit.cov[-1, -1])) + np.log(scales[:-1]).sum()
    np.testing.assert_allclose(found, exact, atol=0.1)


def test_a_thin_curved_density_is_integrated_up_to_a_limit():
    rng = np.random.default_rng(0)
    a = abs(rng.normal(size=5000))
    draws = np.column_stack([a, rng.normal(a**2, 0.05)])

    def log_density(x):
        return stats.halfnorm.logpdf(x[:, 0]) + stats.norm.logpdf(x[:, 1], x[:, 0] ** 2, 0.05)

    marginal = Integrand(log_density, draws, np.array([[0, -np.inf], [np.inf, np.inf]])).marginal(
        [0]
    )
    x = np.array([-1, 0, 0.01, 0.5, 1, 2, 2.5])
    np.testing.assert_allclose(marginal(x[:, None]).log_value, stats.halfnorm.logpdf(x), atol=0.1)


@pytest.mark.parametrize(
    "spec, constraints, total",
    [
        ({"a": {"uniform": [0, 3]}, "b": {"normal": [1, 2]}}, [], 3 * 2 * np.sqrt(2 * np.pi)),
        ({"a": {"log_uniform": [1e-10, 1e30]}}, [], np.log(1e40)),
        ({"a": {"normal": [0, 1], "lower": 1}}, [], np.sqrt(2 * np.pi) * stats.norm.sf(1)),
        ({k: {"uniform": [0, 2]} for k in "abc"}, ["a < b", "b < c"], 8 / 6),
    ],
)
def test_a_prior_is_normalised_with_its_limits_and_constraints(spec, constraints, total):
    found, error = log_prior_total(Prior(spec, constraints=constraints))
    assert found == pytest.approx(np.log(total), abs=0.02) and error < 0.02


def test_a_proposals_share_of_the_prior_is_that_of_brute_force():
    rng = np.random.default_rng(0)
    prior = Prior({"a": {"uniform": [0, 1]}, "b": {"normal": [0, 1]}, "idle": {"uniform": [0, 5]}})
    draws = rng.normal([0.03, 0.5, 2.5], [0.05, 0.1, 1.4], (8000, 3))
    draws = draws[np.isfinite(prior.log_prob(draws))]
    bound = Bound(np.array([[0.03, 0.5, 2.5]]), np.diag([0.3, 0.6, 6.0])[None])
    proposal = Proposal(prior, bound, Focus.around(draws, 2.0, 1.4, prior))
    theta = prior.sample(400_000, rng)
    exact = np.log(np.mean(proposal.contains(theta) * np.exp(proposal.log_kept(theta))))
    assert exact < -3 and log_share(proposal).value == pytest.approx(exact, abs=0.04)
