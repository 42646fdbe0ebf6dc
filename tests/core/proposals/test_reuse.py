"""Draws that are used again must be exact draws of the new proposal."""

import numpy as np
import pytest
from scipy import stats

from star.core.proposals.bound import Bound
from star.core.proposals.box import box_of, cut_to, reach
from star.core.proposals.focus import Focus
from star.core.proposals.proposal import Proposal
from star.core.proposals.reuse import Overlap, chances
from star.problem.priors.prior import Prior

PRIOR = Prior({"a": {"normal": [0, 1]}, "b": {"log_uniform": [0.1, 10]}})


def proposal(centre, sd, rng):
    focus = Focus.around(rng.normal(centre, sd, (4000, 2)), 2.2, 1.4, PRIOR)
    return Proposal(PRIOR, Bound(np.array([centre]), 6 * sd * np.eye(2)[None]), focus)


def agreement(draws, new, rng):
    """The least chance of so large a difference from direct draws, in any of three directions."""
    both = [np.column_stack([x, new.bound.radius(x)]) for x in (draws, new.sample(40_000, rng))]
    return stats.ks_2samp(*both).pvalue.min()


@pytest.mark.parametrize(("sd", "at_hand"), [(0.1, 20_000), (0.2, 4000), (0.06, 10_000)])
def test_old_and_new_draws_together_are_draws_of_the_new_proposal(sd, at_hand):
    rng = np.random.default_rng(0)
    new, old = proposal([0.5, 1.0], 0.1, rng), proposal([0.65, 1.1], sd, rng)
    theta, overlap = old.sample(at_hand, rng), Overlap.of(new, old, rng)
    draws, rows = overlap.merged(theta, 10_000, rng)
    used = rows[rows >= 0]
    assert (draws[rows >= 0] == theta[used]).all() and len(set(used)) == len(used) > 2000
    assert len(draws) - len(used) == pytest.approx(overlap.fresh(10_000, at_hand), abs=300)
    assert agreement(draws, new, rng) > 1e-3 > agreement(theta[used], new, rng)
    assert agreement(draws[:1000], new, rng) > 1e-3


def test_proposals_that_do_not_meet_share_nothing():
    rng = np.random.default_rng(0)
    assert Overlap.of(proposal([0, 1.0], 0.05, rng), proposal([1, 1.0], 0.05, rng), rng) is None


def test_thinning_turns_draws_of_another_prior_into_the_proposals():
    rng = np.random.default_rng(0)
    stated = Prior({"a": {"uniform": [0, 2]}, "b": {"uniform": [0.7, 2]}})
    old, whole = Proposal(stated), proposal([0.5, 1.0], 0.1, rng)
    cut = Proposal(cut_to(PRIOR, box_of(stated, PRIOR)), whole.bound, whole.focus)
    theta = old.sample(60_000, rng)
    kept = chances(cut, old, theta, cut.sample(8000, rng))
    assert kept.max() > 0.99 and agreement(theta[rng.random(len(theta)) < kept], cut, rng) > 1e-3
    assert not chances(whole, old, theta, whole.sample(8000, rng)).any()


def test_reach_is_the_share_near_or_beyond_a_side():
    samples = np.random.default_rng(0).normal(size=(50_000, 2))
    share, name = reach(samples, ["a", "b"], {"a": [-4, None], "b": [None, 2]})
    assert (share, name) == (pytest.approx(stats.norm.sf(1.5), rel=0.05), "b")
