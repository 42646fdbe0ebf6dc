"""Checks that must see what the user gets."""

from unittest import mock

import numpy as np
import pytest

from star.checks.calibration import check_coverage, check_ranks
from star.checks.chains import check_sampler
from star.checks.check import Check
from star.checks.doubts import empty_shares, uninformed, with_limits
from star.checks.held_out import HeldOut
from star.core.proposals.bound import Bound
from star.core.proposals.focus import Focus
from star.core.proposals.proposal import Proposal
from star.core.sampling.ancestral import WeightedDraws
from star.problem.priors.prior import Prior
from star.samples import Samples

PRIOR = Prior({"a": {"uniform": [-50, 50]}, "b": {"uniform": [-50, 50]}})


def calibration(seed, d=2, divided=1.0, scale=1.0):
    """Whether a perfect network for x ~ N(θ, scale²) passes, with and without its correction.

    The correction is raised to the power `divided`.
    """
    rng, prior = (
        np.random.default_rng(seed),
        Prior({f"p{i}": {"uniform": [-50, 50]} for i in range(d)}),
    )
    earlier = rng.normal(size=(8000, d))
    bound, focus = Bound.around(earlier, 0.9995, 3, 1000), Focus.around(earlier, 1.5, 2, prior)
    proposal = Proposal(prior, bound, focus).core
    truth = proposal.sample(1000, rng)
    x = truth + rng.normal(0, scale, truth.shape)
    draws = x[:, None] + rng.normal(0, scale, (1000, 200, d))
    trained = np.where(proposal.contains(draws), proposal.log_kept(draws), -np.inf)
    tests = HeldOut(WeightedDraws(draws, trained), np.zeros(1000), np.ones(1000, bool))
    shared, exact = (truth, draws, tests.draws.weights, rng), Focus.log_correction
    with mock.patch.object(Focus, "log_correction", lambda *given: divided * exact(*given)):
        corrected = tests.corrected(proposal, truth)
    checks = check_ranks(prior.names, *shared, corrected), check_coverage(*shared, corrected)
    return all(check.passed for check in checks), check_ranks(prior.names, *shared).passed


@pytest.mark.parametrize("seed", range(2))
def test_calibration_sees_a_fault_in_the_correction(seed):
    assert calibration(seed) == (True, True)
    assert calibration(seed, divided=0.01) == (False, True)


def test_fifty_points_repeated_are_fifty_samples():
    rng = np.random.default_rng(0)
    chains = rng.normal(size=(50, 2))[rng.integers(50, size=(4, 5000))]
    for weights in (None, np.full(50, 0.02)):
        check = check_sampler(Samples(PRIOR.names, chains), weights)
        assert not check.passed and check.number == pytest.approx(50, rel=0.01)


@pytest.mark.parametrize(("centre", "piled"), [(50, True), (45, False)])
def test_a_misfit_names_the_limit_that_the_posterior_piles_up_at(centre, piled):
    draws = np.random.default_rng(0).normal([centre, 0], 1, (1, 8000, 2))
    posterior = Samples(PRIOR.names, draws[:, draws[0, :, 0] < 50])
    fit = Check("misspecification", False, 0, "", "It does not fit.", "Mend the simulator.")
    finding = with_limits(fit, PRIOR, posterior).finding
    assert finding.startswith("The posterior piles up at the prior's limit a = 50") == piled


def test_a_posterior_that_only_ties_two_parameters_together_is_informed():
    rng = np.random.default_rng(0)
    draws = PRIOR.sample(20_000, rng)
    assert "No parameter is informed" in uninformed(PRIOR, draws)
    draws[:, 1] = (draws[:, 0] + rng.normal(size=20_000)).clip(-50, 50)
    assert uninformed(PRIOR, draws) is None


@pytest.mark.parametrize(
    "alpha, counts, named",
    [
        (0.5, [40, 30, 0], "f[2] piles"),
        (0.5, [0, 30, 9], "f[0] piles"),
        (0.5, [9, 9, 9], None),
        (1, [40, 30, 0], None),
    ],
)
def test_a_share_that_lies_on_a_pole_of_its_prior_is_named(alpha, counts, named):
    draws = np.random.default_rng(0).dirichlet(alpha + np.array(counts), 4000)[:, :2]
    doubt = empty_shares(Prior({"f": {"dirichlet": [alpha] * 3}}), draws)
    assert named in doubt if named else doubt is None
