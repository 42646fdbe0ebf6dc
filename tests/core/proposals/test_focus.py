import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import softmax

from star.core.proposals.bound import Bound
from star.core.proposals.focus import Focus
from star.core.proposals.guard import Guard
from star.core.proposals.modes import split_modes
from star.core.proposals.overdispersion import overdispersed
from star.core.proposals.proposal import Proposal, contraction
from star.io.arrays import Stored
from star.problem.priors.prior import Prior
from star.store.formats import proposal_arrays, stored_proposal


def proposal_around(samples, prior):
    bound = Bound.around(samples, 0.9995, 2.0, 1000)
    return Proposal(prior, bound, Focus.around(samples, 2.2, 1.4, prior))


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
    np.testing.assert_allclose(stats.iqr(theta[:, :5], 0, scale="normal"), 2.2e-3, rtol=0.1)
    assert Focus.around(prior.sample(20_000, rng), 2.2, 1.4, prior) is None


def test_a_few_stray_draws_do_not_undo_the_focus():
    rng = np.random.default_rng(0)
    samples = rng.permutation(np.vstack([rng.normal(0, 0.01, (20_000, 3)), box(3).sample(60, rng)]))
    assert (abs(proposal_around(samples, box(3)).sample(2000, rng)) < 0.07).all(1).mean() > 0.3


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


NORMAL = stats.norm()
SHAPES = {  # Each has the weights of its parts.
    "Gaussian": {NORMAL: 1},
    "exponential": {stats.expon(): 1},
    "lognormal": {stats.lognorm(0.75): 1},
    "Student": {stats.t(3): 1},
    "2 % five times wider": {NORMAL: 0.98, stats.norm(0, 5): 0.02},
    "2 % ten times wider": {NORMAL: 0.98, stats.norm(0, 10): 0.02},
    "3 % in a flat tail": {NORMAL: 0.97, stats.uniform(0, 20): 0.03},
}


def drawn(shape, n, d, rng):
    """The first parameter has that shape, at even quantiles: a heavy tail's width is noisy."""
    counts = {part: round(share * n) for part, share in SHAPES[shape].items()}
    first = np.hstack([part.ppf((np.arange(m) + 0.5) / m) for part, m in counts.items()])
    return np.column_stack([rng.permutation(first), rng.normal(size=(n, d - 1))])


def true_sd(shape):
    mean, square = (sum(w * p.moment(n) for p, w in SHAPES[shape].items()) for n in (1, 2))
    return np.sqrt(square - mean**2)


def perfectly_learnt(earlier, exact, enlarge=1.4):
    """The draws of a network that has learnt exact × T, and whether the guard fires on them."""
    prior = Prior({f"p{i}": {"uniform": [-1000, 1000]} for i in range(exact.shape[1])})
    bound = Bound.around(earlier, 0.9995, 1.35 * enlarge, 1000)
    proposal = Proposal(prior, bound, Focus.around(earlier, 2.2, enlarge, prior))
    weights = softmax(proposal.log_kept(exact) + proposal.log_correction(exact))
    assert np.ptp(weights[weights > 0]) < 1e-9 * weights.max()  # T is divided out exactly.
    return exact[weights > 0], Guard.of(proposal, exact[weights > 0]).fired


@pytest.mark.parametrize("d", [1, 5])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_perfect_network_gives_the_true_width_or_the_guard_fires(shape, d):
    rng = np.random.default_rng(0)
    found, fired = perfectly_learnt(drawn(shape, 20_000, d, rng), drawn(shape, 100_000, d, rng))
    assert fired or found[:, 0].std() == pytest.approx(true_sd(shape), rel=0.03)
    assert not (fired and shape in ("Gaussian", "exponential", "3 % in a flat tail"))


@pytest.mark.parametrize("d", [1, 5])
@pytest.mark.parametrize(("scale", "shift"), [(0.6, 0), (0.5, 0), (0.3, 0), (1, 2), (1, 4)])
def test_the_same_after_a_round_that_was_too_narrow_or_misplaced(scale, shift, d):
    rng = np.random.default_rng(0)
    earlier = rng.normal(size=(20_000, d))
    earlier[:, 0] = scale * earlier[:, 0] + shift
    found, fired = perfectly_learnt(earlier, rng.normal(size=(50_000, d)))
    assert fired or (found[:, 0].mean(), found[:, 0].std()) == pytest.approx((0, 1), abs=0.03)


def test_a_tail_that_sets_the_width_fires_the_guard_and_its_advice_works():
    rng = np.random.default_rng(0)
    earlier, exact = rng.normal(size=(20_000, 1)), drawn("2 % five times wider", 50_000, 1, rng)
    assert perfectly_learnt(earlier, exact)[1]
    found, fired = perfectly_learnt(earlier, exact, enlarge=6)
    assert not fired and found.std() == pytest.approx(exact.std(), rel=0.01)


def test_a_tail_gets_draws_and_magnifies_no_error_by_much():
    rng = np.random.default_rng(0)
    samples = 0.01 * drawn("3 % in a flat tail", 20_000, 1, rng)
    proposal = proposal_around(samples, box(1))
    assert np.mean(proposal.sample(5000, rng) > 0.1) > 0.1
    assert np.ptp(proposal.log_correction(samples)) == pytest.approx(np.log(10), abs=0.25)


def test_draws_of_a_curved_focus_have_the_density_that_is_divided_out():
    rng = np.random.default_rng(0)
    z = rng.standard_t(4, (20_000, 2))
    samples = 0.02 * np.column_stack([z[:, 0], z[:, 1] + 0.5 * z[:, 0] ** 2])
    proposal = proposal_around(samples.clip(-1, 1), box(2))
    theta, flat = proposal.sample(300_000, rng), box(2).sample(1_000_000, rng)
    cells = [[-0.2, -0.05, 0.05, 0.2], [-0.15, 0, 0.1, 0.3]]
    weighted = np.histogram2d(*theta.T, cells, weights=np.exp(proposal.log_correction(theta)))[0]
    even = np.histogram2d(*flat[np.isfinite(proposal.log_correction(flat))].T, cells)[0]
    np.testing.assert_allclose(weighted / weighted.sum(), even / even.sum(), rtol=0.12)
