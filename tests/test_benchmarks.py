"""The benchmarks' own instruments, since every published figure passes through them."""

import importlib
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import kstest, norm

from star.compute import workers
from star.store.fingerprint import simulator_digest


@pytest.fixture
def benchmark(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    return importlib.import_module


def banana(seed, across=0.0):
    """Its thin direction, along which it is moved by `across` widths, is 1/200 of its extent."""
    a, b = np.random.default_rng(seed).normal(size=(2, 6000))
    return np.column_stack([a, a + 0.2 * a**2 + 0.005 * (b + across)])


@pytest.mark.parametrize("across", [0.0, 1.0])
def test_the_two_sample_score_reaches_the_best_possible_in_a_thin_direction(benchmark, across):
    score = benchmark("judging").two_sample_score(banana(0, across), banana(1))
    assert score == pytest.approx(norm.cdf(across / 2), abs=0.02)


def test_errors_are_in_exact_standard_deviations(benchmark):
    exact = benchmark("judging").Exact(np.empty(0), np.array([1.0, 0.0]), np.array([2.0, 4.0]))
    errors = exact.errors(np.array([[0.0, -3.0], [4.0, 1.0]]))
    assert errors == {"shift": [0.5, -0.25], "width": [1.0, 0.5]}


def test_the_peers_histogram_shares_out_the_observed_catalogue_evenly(benchmark):
    z, noise = np.random.default_rng(0).normal(size=(2, 64_000))
    observed = np.column_stack([z, 2 * z + noise])
    histogram = benchmark("peer_inputs").EqualCountHistogram.of(observed, (4, 4))
    np.testing.assert_allclose(histogram(observed) ** 2, 4000, rtol=0.03)
    assert histogram(np.array([[-99.0, -99.0], [99.0, 99.0]])).tolist() == [1, *[0] * 14, 1]


@pytest.fixture
def populations(benchmark):
    return benchmark("population_models").POPULATIONS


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
    ],
)
def test_a_population_follows_its_likelihood(populations, name):
    assert abs(mean_score(populations[name], populations[name].truth)).max() < 4


def test_the_mean_score_sees_a_pulse_that_is_a_twentieth_too_strong(populations):
    pulse = populations["Pulse"]
    assert abs(mean_score(pulse, pulse.truth | {"pulsed": 315})).max() > 4


@pytest.mark.parametrize("name", ["Occurrence", "TwoMoons", "Idle"])
def test_a_closed_form_posterior_ranks_the_truth_uniformly(populations, name):
    model, rng, ranks = populations[name], np.random.default_rng(0), []
    for truth in rng.uniform(*model.limits(), (150, len(model.prior))):
        draws = model.posterior(model.simulate(model.named(truth), rng), 100, rng)
        ranks.append((draws < truth).mean(0))
    assert kstest(ranks, "uniform").pvalue.min() > 0.001 / len(model.prior)


def test_calls_are_counted_in_every_process_and_leave_the_digest(benchmark, populations, tmp_path):
    counted = benchmark("counting").Counted(populations["Idle"].simulate, tmp_path)
    before = simulator_digest(counted.simulate)
    call = partial(counted.simulate, {"a": 0.0}, np.random.default_rng(0))
    workers.restart()  # Older processes would not find the benchmarks' modules.
    for count in (1, 2):
        list(workers.in_parallel([call] * 20, count))
    workers.restart()
    assert (counted.calls(), simulator_digest(counted.simulate)) == (40, before)


def test_a_lopsided_pair_of_modes_misses_only_the_targets_that_see_it(benchmark, populations):
    table, rng = benchmark("population_table"), np.random.default_rng(0)
    draws, exact = rng.normal([-1, 1.5, 0.7], 0.03, (2, 1500, 3))
    exact[::2] = exact[::2, [1, 0, 2]]
    row = table.scores(populations["TwoPeaks"], draws, exact) | {"seconds": 100}
    met = table.targets_met(populations["TwoPeaks"], row)
    assert {key for key in met if not met[key]} == {"two_sample", "mode_share"}


def test_a_pulse_across_the_wrap_is_compared_in_one_piece(populations):
    draws = np.array([[5.0, 0.1], [5.0, 2 * np.pi - 0.1]])
    np.testing.assert_allclose(populations["Pulse"].unwrap(draws), [[5, 0.1], [5, -0.1]])


@pytest.mark.parametrize(
    "script", ["accuracy", "headline", "peer_emcee", "peers", "populations", "speed"]
)
def test_a_script_imports_and_says_how_it_works(benchmark, script):
    assert benchmark(script).__doc__
