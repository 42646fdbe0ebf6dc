import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from star.core.proposals.bound import Bound
from star.core.proposals.focus import FocusMixture
from star.core.proposals.modes import split_modes
from star.core.proposals.overdispersion import overdispersed
from star.core.proposals.proposal import Proposal, contraction
from star.io.arrays import Stored
from star.problem.priors.prior import Prior
from star.store.formats import proposal_arrays, stored_proposal


def proposal_around(samples, prior):
    bound = Bound.around(samples, 0.9995, 2.0, 1000)
    return Proposal(prior, bound, FocusMixture.around(samples, 2.2, prior))


def box(d):
    return Prior({f"p{i}": {"uniform": [-1, 1]} for i in range(d)})


@given(st.integers(1, 25), st.floats(0.03, 0.5))
def test_two_modes_are_told_apart_whatever_their_weights(d, share):
    samples = np.random.default_rng(d).normal(size=(40_000, d))
    samples[: int(share * 40_000), -1] += 12
    assert min(map(len, split_modes(samples))) == pytest.approx(share * 40_000, abs=3)


@pytest.mark.parametrize("shape", [stats.norm(), stats.uniform(), stats.t(2), stats.lognorm(1.5)])
def test_one_mode_is_never_split(shape):
    assert len(split_modes(shape.rvs((20_000, 4), 0))) == 1


def test_every_mode_gets_draws_and_the_correction_undoes_that():
    rng, prior = np.random.default_rng(0), box(2)
    samples = np.vstack([rng.normal(-0.5, 0.01, (1000, 2)), rng.normal(0.5, 0.03, (9000, 2))])
    proposal = proposal_around(rng.permutation(samples), prior)
    theta = proposal.sample(100_000, rng)
    assert np.mean(theta[:, 0] < 0) == pytest.approx(0.5, abs=0.03)
    weights = np.exp(proposal.log_correction(theta))
    flat = [weights[(abs(theta - centre) < 0.02).all(1)].sum() for centre in (-0.5, 0.5)]
    assert flat[0] == pytest.approx(flat[1], rel=0.1)
    stored = stored_proposal(Stored(proposal_arrays(proposal), {}), prior).focus
    np.testing.assert_array_equal(stored.log_kept(theta), proposal.focus.log_kept(theta))


def test_idle_parameters_keep_their_priors_and_cost_nothing():
    idle = {f"n{i}": {"log_uniform": [1, 100]} for i in range(20)}
    rng, prior = np.random.default_rng(0), Prior(box(5).spec | idle)
    samples = prior.sample(20_000, rng)
    samples[:, :5] = rng.normal(0, 1e-3, (20_000, 5))
    proposal = proposal_around(samples, prior)
    theta = proposal.sample(5000, rng)
    assert proposal.focus.active.tolist() == [0, 1, 2, 3, 4]
    assert stats.kstest(theta[:, -1], stats.loguniform(1, 100).cdf).pvalue > 0.01
    np.testing.assert_allclose(theta[:, :5].std(0), 2.2e-3, rtol=0.08)
    assert FocusMixture.around(prior.sample(20_000, rng), 2.2, prior) is None


def test_a_few_stray_draws_do_not_undo_the_focus():
    rng = np.random.default_rng(0)
    samples = rng.permutation(np.vstack([rng.normal(0, 0.01, (20_000, 3)), box(3).sample(60, rng)]))
    assert proposal_around(samples, box(3)).sample(2000, rng).std() < 0.032


def test_the_contraction_is_that_of_the_best_measured_direction():
    rng = np.random.default_rng(0)
    samples = rng.normal(0, 0.05, (20_000, 3))
    proposal = proposal_around(samples, box(3))
    assert contraction(proposal, samples, rng) == pytest.approx(2.2, rel=0.07)
    assert contraction(proposal, samples * [1, 0.25, 1], rng) == pytest.approx(8.8, rel=0.07)


def test_overdispersed_draws_are_wider_than_the_proposal_and_within_the_prior():
    rng, prior = np.random.default_rng(0), box(24)
    proposal = proposal_around(rng.normal(0.8, 0.02, (20_000, 24)), prior)
    theta = overdispersed(proposal, 500, 5.0, rng)
    assert np.isfinite(prior.log_prob(theta)).all()
    assert theta.std() > 1.5 * proposal.sample(500, rng).std()
