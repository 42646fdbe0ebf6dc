import numpy as np

from star.core.failures import Failures
from star.plots.rounds import failures_figure


def test_the_figure_shows_the_parameters_that_make_calls_fail():
    theta = np.random.default_rng(0).normal(size=(1000, 5))
    failed = (abs(theta[:, 3]) > 1.2) | (theta[:, 1] > 1.5)
    (panel,) = failures_figure({1: Failures.fit(theta, failed)}, "abcde", {"b": "B", "d": "D"}).axes
    assert (panel.get_xlabel(), panel.get_ylabel()) == ("$D$", "$B$")
    assert np.array_equal(panel.lines[1].get_xydata(), theta[failed][:, [3, 1]])
