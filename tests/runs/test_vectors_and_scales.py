"""A whole run with a vector whose elements are of very different sizes."""

import numpy as np
import pytest

import star
from star.config.composition import compose
from star.config.prior import configured_prior, truth_with_derived

ZERO, UNIT = np.array([0, 0, 1126259462]), np.array([1e40, 1e-50, 1e-3])
SETTINGS = {"workers": 1, "schedule.k": [1], "schedule.rounds": 0, "simulations": 600}


def simulate(theta, rng):
    return rng.normal(theta["x"], UNIT, (25, 3))


def test_the_posterior_is_the_exact_one_in_any_units():
    catalogue = simulate({"x": ZERO + UNIT}, np.random.default_rng(0))
    prior = {"x": {"uniform": [ZERO - UNIT, ZERO + 3 * UNIT]}}
    derived = {"ratio": lambda x: x[0] / x[1]}
    result = star.infer(
        simulate, catalogue, prior, run_dir=None, derived=derived, settings=SETTINGS
    )
    x = (result["x"] - ZERO) / UNIT
    assert x.mean(0) == pytest.approx(((catalogue - ZERO) / UNIT).mean(0), abs=0.15)
    assert x.std(0) == pytest.approx(0.2, rel=0.35)
    assert np.array_equal(result["ratio"], result["x[0]"] / result["x[1]"])


def test_the_networks_on_nodes_refuse_a_column_that_they_would_round_away():
    def times(theta, rng):
        return rng.normal(theta["t"], 0.01, 25)

    catalogue = times({"t": ZERO[2]}, np.random.default_rng(0))
    prior, settings = {"t": {"normal": [ZERO[2], 0.1]}}, {"workers": 1, "network": "paper"}
    with pytest.raises(star.StarError, match="single precision"):
        star.infer(times, catalogue, prior, run_dir=None, settings=settings)


def test_the_truth_takes_lists_and_gains_the_last_share_and_derived_vectors():
    prior = {"x": {"uniform": [0, 9], "shape": 3}, "w": {"dirichlet": [1, 1, 1]}}
    stated = {"run_dir": "", "simulator": {}, "prior": prior, "derived": {"y": "x[1:] * w[1:]"}}
    given = {"truth": {"x": 2, "w": np.array([0.25, 0.25, 0.5])}, "fixed": {"x": [None, 2]}}
    settings = compose(given, {}, stated)
    assert configured_prior(settings).names == ("x[0]", "x[2]", "w[0]", "w[1]")
    truth = truth_with_derived(settings.truth, settings)
    assert (truth["x[2]"], truth["w[2]"], truth["y[0]"], truth["y[1]"]) == (2, 0.5, 0.5, 1)
    with pytest.raises(star.StarError, match=r"truth: .* add up to 1"):
        configured_prior(compose({"truth": {"w": 0.5}}, {}, stated))
    with pytest.raises(star.StarError, match=r"element v\[0\] has no prior"):
        configured_prior(compose({"prior.v[1]": {"normal": [0, 1]}}, {}, stated))
