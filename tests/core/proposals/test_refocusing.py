"""A focus divided out around a moved posterior. An exact Gaussian takes the network's place."""

import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import chi

from star.core.proposals.bound import Bound
from star.core.proposals.focus import Focus
from star.core.proposals.gaussian_focus import GaussianFocus, GaussianMode
from star.core.proposals.proposal import MOST_BOUNDARY_MASS, Proposal
from star.core.proposals.refocusing import refocused, untrained_share
from star.core.proposals.transport import TransportMap
from star.problem.priors.prior import Prior

DRAWS = 20_000


def applied(d, shift, sd=1.0, stray=0.0, examples=20_000, tighter=1, old=False):
    """Draws and weights for a likelihood N(shift, sd²), if the run's own was N(0, 1).

    The network also draws the share `stray` of each parameter from its proposal instead. An `old`
    focus is that of formats 1 to 3.
    """
    rng, prior = (
        np.random.default_rng(d),
        Prior({f"p{i}": {"uniform": [-99, 99]} for i in range(d)}),
    )
    own = rng.normal(size=(DRAWS, d))
    bound = Bound.around(own, 0.9995, 1.4 * 1.35, 1000)
    reach = 1.15 * chi.ppf(0.999, d)
    part = GaussianMode(TransportMap.fit(own), 2.2 * tighter, reach, tighter * reach)
    focus = GaussianFocus((part,), np.arange(d)) if old else Focus.around(own, 2.2, 1.4, prior)
    proposal = Proposal(prior, bound, focus)
    centre = shift * np.eye(d)[0]
    variance = 1 / (sd**-2 + part.width**-2)
    theta = rng.normal(centre * variance / sd**2, variance**0.5, (DRAWS, d))
    theta = np.where(rng.random(theta.shape) < stray, rng.normal(0, part.width, theta.shape), theta)
    moved = refocused(proposal, theta, np.where(proposal.contains(theta), 0, -np.inf))
    share = untrained_share(moved, theta, moved.log_correction(theta), examples)
    return (
        theta,
        softmax(moved.log_correction(theta)),
        softmax(proposal.log_correction(theta)),
        share,
    )


def moments(x, weights):
    return weights @ x, np.sqrt(weights @ (x - weights @ x) ** 2)


@pytest.mark.parametrize(("d", "shift", "sd"), [(1, 0, 1), (1, 3, 1), (2, 1, 1.4), (7, -4.5, 1)])
@pytest.mark.parametrize("old", [False, True])
def test_an_accepted_posterior_is_exact(d, shift, sd, old):
    theta, weights, unmoved, share = applied(d, shift, sd, old=old)
    assert share <= MOST_BOUNDARY_MASS
    assert moments(theta[:, 0], weights) == pytest.approx((shift, sd), abs=0.06)
    if abs(shift) >= 3 + (not old):  # The run's own edge would have pulled it back.
        assert abs(unmoved @ theta[:, 0] - shift) > 0.1


def test_a_tightened_focus_is_divided_out_in_full():
    theta, weights, _, share = applied(2, 1.2, sd=0.5, stray=0.001, tighter=0.5, old=True)
    assert share <= MOST_BOUNDARY_MASS
    assert moments(theta[:, 0], weights) == pytest.approx((1.2, 0.5), abs=0.03)


@pytest.mark.parametrize("old", [False, True])
def test_stray_draws_are_not_blown_up(old):
    theta, weights, _, share = applied(7, 3, stray=0.002, old=old)
    assert share <= MOST_BOUNDARY_MASS
    assert moments(theta[:, 0], weights) == pytest.approx((3, 1), abs=0.06)


@pytest.mark.parametrize(("d", "shift", "examples"), [(1, 5, 20_000), (7, 8, 20_000), (1, 3, 200)])
@pytest.mark.parametrize("old", [False, True])
def test_a_posterior_at_the_bound_or_among_few_examples_is_not_accepted(d, shift, examples, old):
    assert applied(d, shift, examples=examples, old=old)[3] > MOST_BOUNDARY_MASS
