"""Periodic parameters: finding them, drawing round the circle, and summarising."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from star import StarError, infer
from star.circular import Chart
from star.core.proposals.bound import Bound
from star.core.proposals.box import box_of
from star.core.proposals.focus import Focus
from star.core.proposals.periodic import undeclared
from star.core.proposals.proposal import Proposal
from star.plots.corner import _unwrapped
from star.problem.plugins import FunctionSimulator
from star.problem.priors.prior import Prior
from star.samples import Samples

PRIOR = Prior({"phase": {"uniform": [0, 1]}, "b": {"uniform": [-1, 1]}})


def tilted(n, rng):
    """A phase at 0.99, correlated with b, and so with 31 % of its mass across the wrap."""
    return rng.multivariate_normal([0.99, 0], 0.02**2 * np.array([[1, 0.95], [0.95, 1]]), n)


@pytest.mark.parametrize(
    ("angle", "periodic"),
    [
        (lambda x: 2 * np.pi * x, True),
        (lambda x: 4 * x, False),
        (lambda x: 0, False),
        (lambda x: (x - 0.5) ** 2, False),  # The same at both limits, but by a mirror symmetry.
    ],
)
@pytest.mark.parametrize("rows", [1, 50])
def test_only_a_parameter_that_goes_round_is_found(angle, periodic, rows):
    def phases(theta, rng):
        return np.exp(1j * rng.normal(angle(theta["phase"]), 0.01, (rows, 1))).view(float)

    simulator = FunctionSimulator(phases, PRIOR, "xy", {})
    draws = tilted(5000, np.random.default_rng(0))
    assert undeclared(simulator, 1.0, draws[draws[:, 0] < 1], ()) == [0] * periodic


def test_a_proposal_from_one_side_goes_on_across_the_wrap():
    rng = np.random.default_rng(0)
    seen, exact = tilted(30_000, rng), tilted(50_000, rng)
    seen = seen[seen[:, 0] < 1]
    chart = Chart.around(seen, [0], PRIOR.lower, PRIOR.upper)
    bound, focus = Bound.around(seen, 0.9995, 1.89, 1000), Focus.around(seen, 2.2, 1.4, PRIOR)
    proposal = Proposal(PRIOR, bound, focus, chart)
    assert proposal.contains(chart.wrap(exact)).mean() > 0.999
    theta = proposal.sample(100_000, rng)
    assert np.isfinite(PRIOR.log_prob(theta)).all()
    likelihood = stats.multivariate_normal(exact.mean(0), np.cov(exact.T)).pdf(chart.unwrap(theta))
    weights = likelihood * np.exp(proposal.log_correction(theta))
    assert np.average(theta[:, 0] < 0.5, weights=weights) == pytest.approx(0.309, abs=0.015)


@given(st.floats(-3, 3), st.floats(0.01, 0.8))
def test_summaries_are_those_of_circular_statistics(centre, sd):
    draws = np.angle(np.exp(1j * np.random.default_rng(0).normal(centre, sd, (1, 4000, 1))))
    samples = Samples(("a",), draws, periods={"a": (-np.pi, np.pi)})
    row = samples.summary()["a"]
    assert row["mean"] == pytest.approx(stats.circmean(draws, np.pi, -np.pi), abs=0.02 * sd)
    assert row["sd"] == pytest.approx(stats.circstd(draws, np.pi, -np.pi), rel=0.02)
    assert np.ptp(row["interval_68"]) == pytest.approx(2 * sd, rel=0.06)


def test_a_plot_keeps_the_posterior_and_the_truth_in_one_piece():
    draws = tilted(2000, np.random.default_rng(0))
    samples = Samples(
        PRIOR.names,
        np.column_stack([draws[:, 0] % 1, draws[:, 1]])[None],
        periods={"phase": (0, 1)},
    )
    shown, prior, truth = _unwrapped({"": samples}, PRIOR, {"phase": 0.01})
    np.testing.assert_allclose(shown[""].flat, draws)
    assert truth == pytest.approx({"phase": 1.01}) and prior.upper[0] > 1.4 > PRIOR.upper[0]


@pytest.mark.parametrize("declared", [pytest.param(False, marks=pytest.mark.slow), True])
@pytest.mark.usefixtures("posterior_only")
def test_a_run_finds_the_mass_across_the_wrap(declared):
    def simulate(theta, rng):
        return np.exp(1j * rng.vonmises(2 * np.pi * theta["phase"], 2, (60, 1))).view(float)

    data = simulate({"phase": 0}, np.random.default_rng(0)).view(complex)
    data = (data * np.exp(-1j * (np.angle(data.sum()) + 0.05))).view(float)
    exact = stats.vonmises(2 * abs(data.view(complex).sum()), -0.05)
    settings = {"workers": 1, "network.feature_steps": 60, "training.examples": 800}
    settings |= {"last_round.examples": 2500, "truncation.samples": 4000}
    prior = {"phase": {"uniform": [0, 1], "periodic": declared}}
    found = infer(simulate, data, prior, run_dir=None, settings=settings)
    row = found.summary()["phase"]
    assert np.mean(found["phase"] < 0.5) == pytest.approx(exact.sf(0), abs=0.1)
    assert row["mean"] == pytest.approx(1 - 0.05 / (2 * np.pi), abs=0.3 * row["sd"])
    assert 2 * np.pi * row["sd"] == pytest.approx(exact.std(), rel=0.15)


@pytest.mark.parametrize(
    "entry", [{"normal": [0, 1], "periodic": True}, {"uniform": [0, 1], "periodic": 1}]
)
def test_a_period_needs_limits_and_a_flag(entry):
    with pytest.raises(StarError, match=r"prior\.a\.periodic: "):
        Prior({"a": entry})


def test_simulations_on_an_arc_stop_at_the_priors_limit_too():
    whole = Prior({"phase": {"uniform": [0, 1], "periodic": True}})
    assert box_of(Prior({"phase": {"uniform": [0, 0.5]}}), whole) == {"phase": [0, 0.5]}
    assert box_of(whole, whole) == {}
