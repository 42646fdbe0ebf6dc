import numpy as np
import pytest

from star.core.regression import select


def test_selection_keeps_the_true_terms_and_gives_their_least_squares_fit():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(2000, 30))
    y = x[:, 3] - 0.3 * x[:, 17] + x[:, 20] + rng.normal(size=2000)
    costs = np.where(np.arange(30) == 20, np.inf, 16.0)
    found, variance = select(x.T @ x, y @ x, y @ y, 2000, costs)
    fit, residual, *_ = np.linalg.lstsq(x[:, [3, 17]], y)
    assert np.flatnonzero(found).tolist() == [3, 17]
    np.testing.assert_allclose([*found[[3, 17]], variance], [*fit, residual[0] / 1998])


def test_selection_finds_terms_that_help_only_together():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(2000, 10))
    x[:, 1] = x[:, 0] + 0.1 * x[:, 1]
    y = 10 * (x[:, 1] - x[:, 0]) + 0.2 * rng.normal(size=2000)
    alone = np.square(y @ x[:, :2]) / np.square(x[:, :2]).sum(0) / y.var()
    costs = np.full(10, 2 * alone.max())
    found, variance = select(x.T @ x, y @ x, y @ y, 2000, costs)
    np.testing.assert_allclose(found, [-10, 10, *[0] * 8], atol=0.2)
    assert variance == pytest.approx(0.04, rel=0.1)
