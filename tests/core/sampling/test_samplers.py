import numpy as np
import pytest
import torch
from scipy import stats

from star.core.estimators.guided import GuidedEstimator
from star.core.posterior import Posterior
from star.core.proposals.proposal import Proposal
from star.core.sampling.ancestral import draw
from star.core.sampling.fuzzy import fuzzy_chains, partition
from star.core.sampling.mcmc import ChainHealth, run_chains
from star.core.sets import Sets
from star.core.whitening import Whitening
from star.errors import InferenceError
from star.problem.priors.prior import Prior


class Known(GuidedEstimator):
    """p(a, b) = N(a | s, 0.5²) N(b | a, 0.3²), with wrongly normalised factors."""

    def log_ratio(self, g, u, sets):
        a, b, s = u[..., 0], u[..., 1], sets.summaries[:, :1]
        return 3 * s + a - 2 * (a - s) ** 2 if g == 0 else -a - (b - a) ** 2 / 0.18


@pytest.fixture(scope="module")
def model():
    prior = Prior({"b": {"uniform": [-9, 9]}, "a": {"uniform": [-9, 9]}})
    frame = Whitening(np.zeros(2), np.eye(2))
    return Posterior(Known([1, 1]), np.array([1, 0]), frame, None, None, Proposal(prior))


@pytest.mark.parametrize("sampler", ["ancestral", "emcee"])
def test_the_fuzzy_posterior_weights_its_parts_equally(model, sampler):
    rng = np.random.default_rng(0)
    subsets = Sets(torch.ones(2), torch.tensor([[-1.0], [1.5]]).repeat(1, 5))
    draws = draw(model, subsets, 40_000, 8, rng)
    if sampler == "emcee":
        b, a = fuzzy_chains(model, subsets, draws, 64, 4000, 20_000, rng).reshape(-1, 2).T
    else:
        b, a = draws.mixture(8000, rng).T

    def mixture(x):
        return (stats.norm.cdf(x, -1, 0.5) + stats.norm.cdf(x, 1.5, 0.5)) / 2

    assert stats.kstest(a, mixture).statistic < 0.03
    assert np.std(b - a) == pytest.approx(0.3, rel=0.04)


def test_a_partition_uses_each_object_once_in_subsets_of_binomial_size():
    subsets = partition(np.arange(100_000)[:, None], 500, np.random.default_rng(0))
    np.testing.assert_array_equal(np.sort(np.concatenate(subsets)[:, 0]), np.arange(100_000))
    assert np.var([len(subset) for subset in subsets]) == pytest.approx(200, rel=0.2)


def gaussian(x):
    return -0.5 * np.square(x).sum(1)


def test_a_chains_health_does_not_depend_on_its_coordinates():
    chains = np.random.default_rng(0).normal(size=(256, 100, 2))
    chains[0, :, 0] = 3.5 + 0.1 * chains[0, :, 0]  # One walker lingers in the tail.
    assert ChainHealth.of(np.sinh(3 * chains)) == ChainHealth.of(chains)
    assert ChainHealth.of(chains).faults(4000) == []
    chains[:25, :, 0] += 3
    assert "R-hat" in ChainHealth.of(chains).faults(4000)[0]


def test_chains_have_the_right_spread_and_repeat_with_the_seed():
    start = np.random.default_rng(0).normal(size=(64, 3)) * 0.1
    chains = [run_chains(gaussian, start, 4000, 9000, np.random.default_rng(s)) for s in (1, 1, 2)]
    np.testing.assert_allclose(chains[0].std((0, 1)), 1, atol=0.04)
    assert np.array_equal(chains[0], chains[1])
    assert not np.array_equal(chains[0][:, :5], chains[2][:, :5])


@pytest.mark.parametrize(
    ("log_prob", "steps", "message"),
    [
        (gaussian, 60, "not converged"),
        (lambda x: np.full(len(x), -np.inf), 1000, "cannot start"),
        (lambda x: np.where(x[:, 0] == 0.123, 1e6, gaussian(x)), 1500, "1 stuck walkers"),
    ],
)
def test_a_chain_that_cannot_be_trusted_is_refused(log_prob, steps, message):
    rng = np.random.default_rng(0)
    start = rng.normal(size=(32, 2))
    start[0, 0] = 0.123
    with pytest.raises(InferenceError, match=message):
        run_chains(log_prob, start, 500, steps, rng)
