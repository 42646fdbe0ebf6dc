import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import KDTree
from scipy.stats import skew

from star.simulators.resampling import Resampler

OPEN = np.array([[-np.inf, np.inf]] * 3)


def draws(resampler, s, count=40_000, seed=0, group=0):
    return resampler.draw(np.full(count, group), np.full(count, s), np.random.default_rng(seed)).T


@settings(max_examples=8)
@given(st.integers(0, 2**32), st.floats(0, 3))
def test_draws_have_the_mean_and_covariance_of_their_position_even_at_an_end(seed, at):
    rng = np.random.default_rng(seed)
    s, slope, mixing = rng.uniform(0, 3, 30_000), rng.normal(0, 2, 3), rng.normal(size=(3, 3))
    y = s[:, None] * slope + (rng.exponential(size=(len(s), 3)) - 1) @ mixing
    other = s[:50], y[:50] + 100
    drawn = draws(Resampler([other, (s, y)], OPEN), at, group=1)
    scale = np.sqrt(np.diag(mixing.T @ mixing))
    assert (abs(drawn.mean(0) - at * slope) < 0.1 * scale).all()
    assert (abs(np.cov(drawn.T) - mixing.T @ mixing) < 0.15 * np.outer(scale, scale)).all()


def test_a_skewed_column_stays_skewed_and_within_its_limits():
    rng = np.random.default_rng(0)
    s, y = rng.uniform(0, 1, 5000), rng.gamma(4, size=(5000, 3))
    limits = np.array([[1.0, 9.0], *OPEN[1:]])
    kept = (y[:, 0] > 1) & (y[:, 0] < 9)
    drawn = draws(Resampler([(s[kept], y[kept])], limits), 0.5)
    assert 1 < drawn[:, 0].min() < drawn[:, 0].max() < 9
    assert drawn[:, 0].std() == pytest.approx(y[kept, 0].std(), rel=0.04)
    assert skew(drawn[:, 1]) == pytest.approx(1, abs=0.25)


def test_beyond_the_rows_a_trend_is_held_and_not_extended():
    s = np.linspace(0, 1, 500)
    resampler = Resampler([(s, np.column_stack([s, s, np.ones(500)]))], OPEN)
    np.testing.assert_allclose(draws(resampler, -30, 100).mean(0), [0, 0, 1], atol=0.01)
    np.testing.assert_allclose(draws(resampler, 30, 100).mean(0), [1, 1, 1], atol=0.06)


def test_the_values_that_turn_up_do_not_tell_the_position():
    """The rows' distribution is the same everywhere, so any skill comes from their being few."""
    rng = np.random.default_rng(0)
    s, y = np.sort(rng.uniform(0, 3, 6000)), rng.normal(size=(6000, 3))
    resampler = Resampler([(s, y)], OPEN)

    def nearest_rows(at, count, seed):
        return y[np.searchsorted(s, at) + np.random.default_rng(seed).integers(-60, 60, count)]

    def skill(draw):
        tree = KDTree(np.concatenate([draw(1.5, 20_000, 1), draw(1.55, 20_000, 2)]))
        votes = tree.query(draw(1.55, 3000, 3), 15)[1] >= 20_000
        return np.mean(votes.mean(1) > 0.5)

    assert skill(nearest_rows) > 0.8
    assert skill(lambda *given: draws(resampler, *given)) == pytest.approx(0.5, abs=0.03)
