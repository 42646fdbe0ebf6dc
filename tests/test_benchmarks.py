"""The benchmarks' own instruments, since every published figure passes through them."""

from functools import partial

import numpy as np
import pytest
from scipy.stats import kstest, multivariate_normal, norm

from benchmarks.peers.inputs import EqualCountHistogram
from benchmarks.populations import POPULATIONS
from benchmarks.scoreboard import problems
from benchmarks.scoreboard.__main__ import main as scoreboard
from benchmarks.scoreboard.counting import Counted
from benchmarks.scoreboard.problems import PopulationProblem
from benchmarks.scoreboard.rows import Results
from benchmarks.scoreboard.table import scatter
from benchmarks.scores import Exact, two_sample_score
from benchmarks.shifts import first_order_shift
from star.compute import workers
from star.store.fingerprint import simulator_digest


def banana(seed, across=0.0):
    """Its thin direction, along which it is moved by `across` widths, is 1/200 of its extent."""
    a, b = np.random.default_rng(seed).normal(size=(2, 2000))
    return np.column_stack([a, a + 0.2 * a**2 + 0.005 * (b + across)])


@pytest.mark.parametrize("across", [0.0, 1.0])
def test_the_two_sample_score_reaches_the_best_possible_in_a_thin_direction(across):
    score = two_sample_score(banana(0, across), banana(1))
    assert score == pytest.approx(norm.cdf(across / 2), abs=0.03)


def test_errors_are_in_exact_standard_deviations():
    exact = Exact(np.empty(0), np.array([1.0, 0.0]), np.array([2.0, 4.0]))
    errors = exact.errors(np.array([[0.0, -3.0], [4.0, 1.0]]))
    assert errors == {"shift": [0.5, -0.25], "width": [1.0, 0.5]}


def test_a_shift_is_read_from_a_few_ratios_of_densities():
    cov = [[4, 1.8], [1.8, 1]]
    ours, exact = multivariate_normal([1, 0], cov), multivariate_normal([0.4, 0.1], cov)
    draws = ours.rvs(50_000, random_state=0)
    log_ratio = exact.logpdf(draws[:20]) - ours.logpdf(draws[:20]) + 7
    assert first_order_shift(draws, draws[:20], log_ratio) == pytest.approx([0.3, -0.1], abs=0.01)


def test_the_peers_histogram_shares_out_the_observed_catalogue_evenly():
    z, noise = np.random.default_rng(0).normal(size=(2, 64_000))
    observed = np.column_stack([z, 2 * z + noise])
    histogram = EqualCountHistogram.of(observed, (4, 4))
    np.testing.assert_allclose(histogram(observed) ** 2, 4000, rtol=0.03)
    assert histogram(np.array([[-99.0, -99.0], [99.0, 99.0]])).tolist() == [1, *[0] * 14, 1]


def mean_score(model, simulated_at):
    """The log-likelihood's mean gradient at the truth, in standard errors."""
    rng, truth = np.random.default_rng(0), model.vector(model.truth)
    steps = np.diag(1e-6 * np.ptp(model.limits(), axis=0))
    points = [model.named(point) for point in (truth, *(truth + steps))]
    catalogues = (model.simulate(simulated_at, rng) for _ in range(150))
    values = np.array([[model.log_likelihood(p, each) for p in points] for each in catalogues])
    score = values[:, 1:] - values[:, :1]
    return score.mean(0) / score.std(0) * np.sqrt(len(score))


@pytest.mark.parametrize(
    "name",
    [
        "Schechter",
        "BlackHoles",
        "TwoPeaks",
        "Line",
        "Scaling",
        "ScalingReversed",
        "Slcp",
        "Clump",
        "Pulse",
        "Decades",
        "FaintLine",
        "Ephemeris",
        *("Siblings", "Transients", "Bursts", "Flows", "Stream", "Tripp"),
    ],
)
def test_a_population_follows_its_likelihood(name):
    assert abs(mean_score(POPULATIONS[name], POPULATIONS[name].truth)).max() < 4


def test_the_mean_score_sees_a_pulse_that_is_a_twentieth_too_strong():
    pulse = POPULATIONS["Pulse"]
    assert abs(mean_score(pulse, pulse.truth | {"pulsed": 315})).max() > 4


@pytest.mark.parametrize("name", ["Occurrence", "TwoMoons", "Idle"])
def test_a_closed_form_posterior_ranks_the_truth_uniformly(name):
    model, rng, ranks = POPULATIONS[name], np.random.default_rng(0), []
    for truth in rng.uniform(*model.limits(), (150, len(model.prior))):
        draws = model.posterior(model.simulate(model.named(truth), rng), 100, rng)
        ranks.append((draws < truth).mean(0))
    assert kstest(ranks, "uniform").pvalue.min() > 0.001 / len(model.prior)


def test_calls_are_counted_in_every_process_and_leave_the_digest(tmp_path):
    counted = Counted(POPULATIONS["Idle"].simulate, tmp_path)
    before = simulator_digest(counted.simulate)
    call = partial(counted.simulate, {"a": 0.0}, np.random.default_rng(0))
    for count in (1, 2):
        list(workers.in_parallel([call] * 20, count))
    assert (counted.calls(), simulator_digest(counted.simulate)) == (40, before)


def test_a_lopsided_pair_of_modes_misses_only_the_targets_that_see_it():
    rng = np.random.default_rng(0)
    draws, exact = rng.normal([-1, 1.5, 0.7], 0.03, (2, 1500, 3))
    exact[::2] = exact[::2, [1, 0, 2]]
    problem = PopulationProblem("TwoPeaks", np.empty((0, 1)), exact)
    assert problem.missed(problem.scores(draws) | {"seconds": 100}) == ["two_sample", "mode_share"]


def test_a_pulse_across_the_wrap_is_compared_in_one_piece():
    draws = np.array([[5.0, 0.1], [5.0, 2 * np.pi - 0.1]])
    np.testing.assert_allclose(POPULATIONS["Pulse"].unwrap(draws), [[5, 0.1], [5, -0.1]])


def test_a_posterior_twice_too_wide_and_shifted_gets_the_scores_of_a_normal():
    unit = norm.ppf((np.arange(20_000) + 0.5) / 20_000)[:, None]
    scores = Exact.of(3 * unit).scores(3 * (2 * unit + 0.5))
    below, above = norm.cdf((-1.96 - 0.5) / 2), norm.sf((1.96 - 0.5) / 2)
    expected = {"shift": 0.5, "width": 2, "interval": 2, "below": below, "above": above, "sd": 3}
    assert {key: value for key, (value,) in scores.items()} == pytest.approx(expected, abs=1e-3)


STAND_IN = """
import json
import numpy as np

StarError = ValueError

def infer(simulate, catalogue, prior, run_dir, columns, settings):
    rng = np.random.default_rng(0)
    for _ in range(settings["simulations"] // {saving}):
        simulate(dict.fromkeys(prior, 0.5), rng)
    run_dir.mkdir()
    summary = dict(rounds=[1, 2], parameters=dict.fromkeys(prior, dict(mean_error=0.01)))
    (run_dir / "summary.json").write_text(json.dumps(summary))
    draws = np.linspace(0.925, 1.025, 100) + 0.02 * settings["seed"]
    return dict.fromkeys(prior, draws % 1)
"""


def test_the_scoreboard_compares_two_checkouts_and_makes_no_row_twice(
    tmp_path, capsys, monkeypatch
):
    monkeypatch.setattr(problems, "boosted_two_sample_score", lambda ours, exact: 0.5)
    for name, saving in (("new", 4), ("old", 1)):
        (tmp_path / name / "star").mkdir(parents=True)
        (tmp_path / name / "star" / "__init__.py").write_text(STAND_IN.format(saving=saving))
    exact = np.tile(np.linspace(0.925, 1.025, 100)[:, None] % 1, 3)
    np.savez(tmp_path / "Ephemeris.npz", catalogue=np.zeros((1, 1)), samples=exact)
    words = ["Ephemeris", "simulations=8", f"--cases={tmp_path}", f"--runs={tmp_path}"]
    words += [f"--package={tmp_path / 'new'}"]

    scoreboard([*words, f"--against={tmp_path / 'old'}"])
    table = capsys.readouterr().out
    assert "| 2 (0.25×) | 2 |" in table and "25.0% across the wrap (exact 25.0%)" in table

    scoreboard([*words, "--seeds", "0", "1"])
    assert [row["calls"] for row in Results(tmp_path).rows()] == [8, 2, 2]
    rows = Results(tmp_path).rows()[1:]
    assert scatter(rows)[0] == pytest.approx(0.02 / np.sqrt(2) / 0.01)
    assert "Ephemeris: over 2 seeds, the means scatter by" in capsys.readouterr().out
