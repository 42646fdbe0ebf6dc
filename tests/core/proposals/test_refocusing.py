"""The focus divided out around a moved posterior, with an exact Gaussian in the network's place."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import softmax

from star.core.proposals.bound import Bound
from star.core.proposals.focus import FocusMixture
from star.core.proposals.proposal import MOST_BOUNDARY_MASS, Proposal
from star.core.proposals.refocusing import refocused, untrained_share
from star.problem.priors.prior import Prior

DRAWS = 20_000


def applied(d, shift, sd=1.0, stray=0.0, examples=20_000, tighter=1):
    """Draws and weights for a likelihood N(shift, sd²), if the run's own was N(0, 1).

    The network also leaves the share `stray` of its draws all over the training region.
    """
    rng, prior = (
        np.random.default_rng(d),
        Prior({f"p{i}": {"uniform": [-99, 99]} for i in range(d)}),
    )
    own = rng.normal(size=(DRAWS, d))
    bound = Bound.around(own, 0.9995, 1.4 * 1.35, 1000)
    proposal = Proposal(prior, bound, FocusMixture.around(own, 2.2, prior))
    proposal = replace(proposal, focus=proposal.focus.tightened(tighter))
    (part,), centre = proposal.focus.parts, shift * np.eye(d)[0]
    variance = 1 / (sd**-2 + part.width**-2)
    theta = rng.normal(centre * variance / sd**2, variance**0.5, (DRAWS, d))
    theta[: int(stray * DRAWS)] = rng.normal(0, part.width, (int(stray * DRAWS), d))
    moved = refocused(proposal, theta, proposal.log_correction(theta))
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
def test_an_accepted_posterior_is_exact(d, shift, sd):
    theta, weights, unmoved, share = applied(d, shift, sd)
    assert share <= MOST_BOUNDARY_MASS
    assert moments(theta[:, 0], weights) == pytest.approx((shift, sd), abs=0.06)
    if abs(shift) >= 3:  # The run's own edge would have pulled it back.
        assert abs(unmoved @ theta[:, 0] - shift) > 0.1


def test_a_tightened_focus_is_divided_out_in_full():
    theta, weights, _, share = applied(2, 1.2, sd=0.5, stray=0.001, tighter=0.5)
    assert share <= MOST_BOUNDARY_MASS
    assert moments(theta[:, 0], weights) == pytest.approx((1.2, 0.5), abs=0.03)


def test_stray_draws_are_not_blown_up():
    theta, weights, _, share = applied(7, 3, stray=0.002)
    assert share <= MOST_BOUNDARY_MASS
    assert moments(theta[:, 0], weights) == pytest.approx((3, 1), abs=0.06)


@pytest.mark.parametrize(("d", "shift", "examples"), [(1, 5, 20_000), (7, 8, 20_000), (1, 3, 200)])
def test_a_posterior_at_the_bound_or_among_few_examples_is_not_accepted(d, shift, examples):
    assert applied(d, shift, examples=examples)[3] > MOST_BOUNDARY_MASS
