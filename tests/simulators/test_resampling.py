import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import KDTree
from scipy.stats import skew

from star.simulators.resampling import Resampler


def one_group(s, y, **options):
    return Resampler(y, np.zeros(len(s), int), s, 0.4, **options)


def draws(resampler, s, count=40_000, seed=0, group=0, weights=None, covariate=None):
    """With no bootstrap."""
    ones, rng = np.ones(len(resampler.groups), np.float32), np.random.default_rng(seed)
    objects = np.full(count, group), np.full(count, float(s))
    covariates = None if covariate is None else np.full((count, 1), float(covariate))
    weights = np.ones(len(ones)) if weights is None else weights
    return resampler.draw(weights, ones, rng, *objects, covariates)[0].T


@settings(max_examples=8)
@given(st.integers(0, 2**32), st.floats(0, 3))
def test_draws_have_the_mean_and_covariance_of_their_position_even_at_an_end(seed, at):
    rng = np.random.default_rng(seed)
    s, slope, mixing = rng.uniform(0, 3, 40_000), rng.normal(0, 2, 3), rng.normal(size=(3, 3))
    y = s[:, None] * slope + (rng.exponential(size=(len(s), 3)) - 1) @ mixing
    groups = np.minimum(np.arange(len(s)) // 50, 1)
    drawn = draws(Resampler(y + 100 * (groups == 0)[:, None], groups, s, 0.4), at, group=1)
    scale = np.sqrt(np.diag(mixing.T @ mixing))
    assert (abs(drawn.mean(0) - at * slope) < 0.1 * scale).all()
    assert (abs(np.cov(drawn.T) - mixing.T @ mixing) < 0.2 * np.outer(scale, scale)).all()


@settings(max_examples=8)
@given(st.integers(0, 2**32))
def test_draws_have_the_weighted_moments_of_even_a_few_rows(seed):
    rng = np.random.default_rng(seed)
    y = rng.normal(size=(60, 2))
    weights = np.exp(y @ rng.normal(size=2))
    drawn = draws(one_group(np.zeros(60), y), 0, weights=weights)
    np.testing.assert_allclose(drawn.mean(0), np.average(y, 0, weights), atol=0.03)
    np.testing.assert_allclose(np.cov(drawn.T), np.cov(y.T, aweights=weights, ddof=0), atol=0.06)


def test_a_skewed_column_stays_skewed_and_within_its_limits():
    rng = np.random.default_rng(0)
    s, y = rng.uniform(0, 1, 5000), rng.gamma(4, size=(5000, 3))
    limits = np.array([[1.0, 9.0], *[[-np.inf, np.inf]] * 2])
    kept = (y[:, 0] > 1) & (y[:, 0] < 9)
    drawn = draws(one_group(s[kept], y[kept], limits=limits), 0.5)
    assert 1 < drawn[:, 0].min() < drawn[:, 0].max() < 9
    assert drawn[:, 0].std() == pytest.approx(y[kept, 0].std(), rel=0.04)
    assert skew(drawn[:, 1]) == pytest.approx(1, abs=0.25)


def test_what_a_whole_column_explains_keeps_its_shape():
    rng = np.random.default_rng(0)
    dust = rng.exponential(size=(100, 1))
    y = dust + rng.normal(0, 0.3, (100, 3))
    blurred, whole = (skew(draws(one_group(np.zeros(100), y, whole=w), 0)) for w in (None, dust))
    np.testing.assert_allclose(whole, skew(y), rtol=0.06)
    assert (blurred < 0.87 * skew(y)).all()


def test_beyond_the_rows_a_trend_is_held_and_not_extended():
    s = np.linspace(0, 1, 500)
    resampler = one_group(s, np.column_stack([s, s, np.ones(500)]))
    np.testing.assert_allclose(draws(resampler, -30, 100).mean(0), [0, 0, 1], atol=0.01)
    np.testing.assert_allclose(draws(resampler, 30, 100).mean(0), [1, 1, 1], atol=0.06)


def test_a_covariate_is_followed_or_else_reported():
    rng = np.random.default_rng(0)
    s, mass = rng.uniform(0, 1, 4000), rng.normal(0, 1, 4000)
    y, groups = rng.normal(0.5 * mass + s, 1)[:, None], np.zeros(500, int)
    followed, ignored = one_group(s, y, covariates=mass[:, None]), one_group(s, y)
    assert draws(followed, 0.5, covariate=1).mean() == pytest.approx(1, abs=0.07)
    heavier, alike = rng.normal(0.7, 1, 500), rng.normal(0, 1, 500)
    assert ignored.unmatched(mass, groups, heavier) == [0]
    assert followed.unmatched(mass, groups, heavier) == []
    assert ignored.unmatched(mass, groups, alike) == []
    assert ignored.unmatched(rng.permutation(mass), groups, heavier) == []


def test_the_values_that_turn_up_do_not_tell_the_position():
    """The rows' distribution is the same everywhere, so any skill comes from their being few."""
    rng = np.random.default_rng(0)
    s, y = np.sort(rng.uniform(0, 3, 6000)), rng.normal(size=(6000, 3))
    resampler = one_group(s, y)

    def nearest_rows(at, count, seed):
        return y[np.searchsorted(s, at) + np.random.default_rng(seed).integers(-60, 60, count)]

    def skill(draw):
        tree = KDTree(np.concatenate([draw(1.5, 20_000, 1), draw(1.55, 20_000, 2)]))
        votes = tree.query(draw(1.55, 3000, 3), 15)[1] >= 20_000
        return np.mean(votes.mean(1) > 0.5)

    assert skill(nearest_rows) > 0.8
    assert skill(lambda *given: draws(resampler, *given)) == pytest.approx(0.5, abs=0.03)
