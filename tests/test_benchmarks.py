"""The benchmarks' own instruments, since every published figure passes through them."""

import importlib
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm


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


@pytest.mark.parametrize("script", ["accuracy", "headline", "peer_emcee", "peers", "speed"])
def test_a_script_imports_and_says_how_it_works(benchmark, script):
    assert benchmark(script).__doc__
