import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from star.core.proposals.bound import Bound
from star.core.proposals.focus import Focus
from star.core.proposals.proposal import Proposal
from star.core.proposals.transport import TransportMap
from star.errors import InferenceError
from star.problem.priors.prior import Prior

PRIOR = Prior({"a": {"normal": [0, 1]}, "b": {"uniform": [0, 3]}})
OVERLAPPING = Bound(
    np.array([[0.5, 0.3], [1.2, 0.8], [-2.0, 2.0]]),
    np.array([[[1.0, 0], [0.3, 0.6]], [[0.8, 0], [-0.4, 0.7]], [[0.3, 0], [0, 0.3]]]),
)


def banana(n, rng, d=5):
    x = rng.normal(size=(n, d))
    x[:, 1] = x[:, 0] ** 2 + 0.1 * x[:, 1]
    return 100 + x * 10.0 ** -np.arange(d)


@settings(max_examples=6)
@given(st.integers(0, 2**32), st.sampled_from([1.0, 100.0]))
def test_a_bound_holds_fresh_samples_of_a_curved_badly_scaled_posterior(seed, split_gain):
    rng = np.random.default_rng(seed)
    repeated = rng.permutation(np.repeat(banana(10_000, rng), 2, axis=0))
    bound = Bound.around(repeated, 0.9995, 1.3, split_gain)
    assert bound.contains(banana(50_000, rng)).mean() > 0.999
    assert not bound.contains(np.full((1, 5), 100.5)).any()


def test_separate_modes_get_separate_ellipsoids():
    rng = np.random.default_rng(0)
    samples = 0.001 * rng.normal(size=(9000, 3)) + rng.choice([-1, 1], (9000, 1))
    bound = Bound.around(samples, 0.999, 1.3, 100)
    assert bound.contains(np.array([[-1.0] * 3, [0.0] * 3, [1.0] * 3])).tolist() == [1, 0, 1]


@pytest.mark.parametrize(
    "spoil",
    [
        lambda x: x * [1, 0],
        lambda x: x[:, [0, 0]],
        lambda x: np.tile(x[:5], (200, 1)),
        lambda x: x * [1, np.nan],
    ],
)
def test_a_bound_that_cannot_be_built_is_refused(spoil):
    with pytest.raises(InferenceError, match="No bound can be built"):
        Bound.around(spoil(np.random.default_rng(0).normal(size=(1000, 2))), 0.999, 1.3, 100)


@pytest.mark.parametrize("scale", [0.3, 1.0, 6.0])
@pytest.mark.parametrize("focused", [False, True])
def test_the_proposal_matches_brute_force_rejection(scale, focused):
    rng = np.random.default_rng(0)
    bound, theta = OVERLAPPING.scaled(scale), PRIOR.sample(600_000, rng)
    focus = (
        Focus.around(rng.normal([0.8, 0.5], 0.2, (4000, 2)), 1.6, 1.4, PRIOR) if focused else None
    )
    pairs = zip(bound.centres, bound.factors, strict=True)
    kept = np.any([np.square(np.linalg.solve(f, (theta - c).T)).sum(0) <= 1 for c, f in pairs], 0)
    if focus:
        kept &= rng.random(len(theta)) < np.exp(focus.log_kept(theta))
    ours = Proposal(PRIOR, bound, focus).sample(20_000, rng)
    for direction in ([1, 0], [0, 1], [1, -1]):
        assert stats.ks_2samp(ours @ direction, theta[kept] @ direction).pvalue > 1e-3


def test_the_correction_undoes_the_focus():
    rng, bound = np.random.default_rng(0), Bound(np.array([[0.8, 1.0]]), 0.7 * np.eye(2)[None])
    proposal = Proposal(
        PRIOR, bound, Focus.around(rng.normal([0.8, 1], 0.2, (4000, 2)), 1.6, 1.4, PRIOR)
    )
    focused, plain = (
        proposal.sample(100_000, rng),
        Proposal(PRIOR, bound).sample(100_000, rng),
    )
    weights = np.exp(proposal.log_correction(focused))
    assert focused.std(0).max() < 0.85 * plain.std(0).min()
    np.testing.assert_allclose(np.average(focused, 0, weights), plain.mean(0), atol=0.01)
    np.testing.assert_allclose(np.cov(focused.T, aweights=weights), np.cov(plain.T), atol=0.004)


def test_the_volume_counts_overlaps_once_and_stops_at_the_priors_limits():
    rng = np.random.default_rng(0)
    area = 18 * OVERLAPPING.contains(rng.uniform([-3, 0], [3, 3], (400_000, 2))).mean()
    assert Proposal(PRIOR, OVERLAPPING).log_volume(rng) == pytest.approx(np.log(area), abs=0.02)


def test_a_bound_outside_the_prior_is_refused():
    outside = Bound(np.array([[0.0, -5.0]]), np.eye(2)[None])
    with pytest.raises(InferenceError, match="almost none of the prior"):
        Proposal(PRIOR, outside).sample(10, np.random.default_rng(0))


def test_the_transport_map_makes_a_banana_gaussian():
    theta = banana(200_000, np.random.default_rng(0), d=3)
    frame = TransportMap.fit(theta)
    z = frame.forward(theta)
    np.testing.assert_allclose(frame.inverse(z), theta, rtol=1e-10)
    assert stats.kstest(np.square(z[:3000]).sum(1), stats.chi2(3).cdf).pvalue > 1e-3
