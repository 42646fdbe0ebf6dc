"""The classifier between two models, on Gaussian statistics whose ratio has a closed form."""

import numpy as np
import pytest
from scipy.stats import norm

from star.core.comparison.evidence import Described
from star.core.comparison.polynomials import Polynomials
from star.core.comparison.ratio import Simulated, log_ratio
from star.core.runtime import Workers

NOISE = 10  # further features, of which all but the last say nothing


def described(x):
    """The first feature follows a parameter. The others are there only to be found."""
    return Described([x[:, 1:]] * 2, [x[:, :1]] * 2, x[:, :0], np.full(len(x), 100))


def model(run, seed, count=2000, calls=None, prior=2.0, mean=0.0, sd=1.0):
    """Its last feature has that `mean` and `sd`."""
    rng = np.random.default_rng([seed, run])
    theta, x = rng.normal(0, prior, (count, 1)), rng.normal(size=(count, 1 + NOISE))
    x[:, 0], x[:, -1] = x[:, 0] + theta[:, 0], mean + sd * x[:, -1]
    return Simulated(run, described(x), theta, np.zeros(count, int), calls or count)


def ratio(a, b, first=0.0, last=0.0):
    own = np.array([[first, *np.random.default_rng(9).normal(size=NOISE - 1), last]])
    return log_ratio(a, b, described(own), np.empty(0), 0, Workers())


@pytest.mark.parametrize(
    "other, last, exact",
    [
        ({}, 0.0, 0.0),
        ({"prior": 0.3}, 0.0, np.log(1.09 / 5) / 2),
        ({"mean": 2.0}, 0.2, norm.logpdf(0.2) - norm.logpdf(0.2, 2)),
        ({"sd": 3.0}, 0.3, norm.logpdf(0.3) - norm.logpdf(0.3, 0, 3)),
        ({"count": 1000, "calls": 3000}, 0.0, np.log(3)),  # Failed calls are impossible outcomes.
    ],
)
def test_it_finds_a_difference_in_a_parameter_a_mean_or_a_variance(other, last, exact):
    found = ratio(model(0, 0), model(1, 0, **other), last=last)
    assert not found.bound and 0 < found.error < 0.3
    assert abs(found.value - exact) < 3 * found.error + 0.02


@pytest.mark.parametrize("place", [1.0, 2.0, 4.0])
def test_it_follows_a_ratio_that_is_far_from_quadratic(place):
    a, b = model(0, 0, 4000, prior=4.0), model(1, 0, 4000, prior=0.01)
    b.theta[:] += np.random.default_rng(0).choice([-4, 4], b.theta.shape)
    b.sets.summaries[0][:] += b.theta
    found = ratio(a, b, first=place)
    exact = norm.logpdf(place, 0, 17**0.5) - np.log(norm.pdf(place, [-4, 4]).mean())
    assert not found.bound and abs(found.value - exact) < 3 * found.error + 0.05


def test_a_model_that_never_comes_near_gives_a_true_bound_from_either_side():
    a, b = model(0, 0), model(1, 0, mean=12.0)
    found, swapped = ratio(a, b), ratio(b, a)
    assert (found.bound, swapped.bound) == (1, -1)
    assert 4 < found.value < np.log(2000) and 4 < -swapped.value < np.log(2000)


@pytest.mark.parametrize("place", [{"first": 40.0}, {"last": 7.0}])
def test_a_catalogue_that_neither_makes_has_no_ratio(place):
    assert ratio(model(0, 0), model(1, 0, mean=14.0), **place) is None


@pytest.mark.parametrize("columns", [1, 2, 5, 30])
def test_the_polynomials_are_sums_over_objects_and_hold_the_plain_moments(columns):
    x = np.random.default_rng(0).normal(5, 2, (9000, columns))
    polynomials = Polynomials.fit(x)
    whole = polynomials(x)
    np.testing.assert_allclose(whole, polynomials(x[:100]) + polynomials(x[100:]), atol=0.1)
    u = polynomials.columns(x) @ polynomials.unmixing.T
    np.testing.assert_allclose(
        whole[polynomials.blocks == 1], (u.T @ u)[np.tril_indices(columns)], atol=0.1
    )
