import numpy as np
import pytest
from scipy import stats

from star.checks.held_out import HeldOut
from star.core.proposals.bound import Bound
from star.core.proposals.focus import Focus, ModeFocus
from star.core.proposals.proposal import Proposal
from star.core.sampling.ancestral import WeightedDraws
from star.problem.priors.prior import Prior
from star.sweeps.score import log_densities


def test_the_score_is_normalised_and_highest_for_the_true_posterior():
    """x ~ N(θ, 1) under a flat prior, scored under the common prior N(0, 1)."""
    rng = np.random.default_rng(0)
    focus = Focus((ModeFocus.around(rng.normal(size=(200_000, 1)), 1.0, 1.0),), np.arange(1))
    bound = Bound(np.zeros((1, 1)), np.full((1, 1, 1), 20.0))
    common = Proposal(Prior({"a": {"uniform": [-50, 50]}}), bound, focus).core
    truth = common.sample(5000, rng)
    x = truth + rng.normal(size=truth.shape)

    def score(width, constant=0.0):
        theta = x[:, None] + width * rng.normal(size=(len(x), 400, 1))
        draws = WeightedDraws(theta, np.full(theta.shape[:2], constant))
        log_prob = stats.norm.logpdf(truth, x, width)[:, 0] + constant
        return log_densities(HeldOut(draws, log_prob, np.ones(len(x), bool)), truth, common).mean()

    best = score(1.0)
    assert best == pytest.approx(-stats.norm(0, 0.5**0.5).entropy(), abs=0.04)
    assert score(1.0, constant=7.0) == pytest.approx(best, abs=0.005)
    assert max(score(0.7), score(1.5)) < best - 0.02
