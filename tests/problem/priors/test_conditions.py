"""Constraints, nuisance parameters and derived ones."""

import json
import math

import numpy as np
import pandas
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from star.config.composition import compose
from star.config.prior import configured_prior, with_derived
from star.core.support import SupportBounds
from star.core.whitening import Whitening
from star.errors import ConfigError
from star.problem.priors.expressions import evaluate, names_in, traced
from star.problem.priors.prior import Prior
from star.problem.simulator import simulate
from star.samples import Samples
from star.settings import Settings, checked
from star.store.fingerprint import simulator_digest

UNIT = {name: {"uniform": [0, 1]} for name in "abc"}
PAIR = {"multivariate_normal": {"names": ["a", "b"], "mean": [0, 1], "cov": [[1, 0.8], [0.8, 1]]}}


def settings_of(**overrides):
    return compose(overrides, {}, {"prior": UNIT, "simulator": {}})


def test_an_order_gives_the_order_statistics_and_joins_the_blocks():
    prior = Prior(UNIT, constraints=["a < c"])
    theta = prior.sample(4000, np.random.default_rng(0))
    for x, exact in zip(theta.T, [(1, 2), (1, 1), (2, 1)], strict=True):
        assert stats.kstest(x, stats.beta(*exact).cdf).pvalue > 0.001
    assert [block.tolist() for block in prior.blocks] == [[0, 2], [1]]
    assert prior.log_prob(np.array([[0.1, 0.5, 0.2], [0.2, 0.5, 0.1]])).tolist() == [0, -np.inf]
    assert prior.broken({"a": 0.2, "b": 0.5, "c": 0.1}) == ["a < c"]


def test_only_a_linear_constraint_on_one_parameter_becomes_a_limit():
    texts = ["0.25 < a <= c", "a + 2*b > c", "b*b < 0.4", "abs(b - 0.5) < 0.4"]
    prior = Prior(UNIT, {"c": 0.75}, texts)
    assert (prior.lower.tolist(), prior.upper.tolist()) == ([0.25, 0], [0.75, 1])


def test_a_constraint_bounds_the_support_of_the_last_of_its_parameters():
    prior, order = Prior(UNIT, constraints=["a^2 + c^2 < 1", "b > a"]), np.array([2, 0, 1])
    theta = prior.sample(200, np.random.default_rng(0))[:, order]
    frame, (c, a, _) = Whitening.fit(theta), theta.T
    u = frame.forward(theta)
    support = SupportBounds(prior, order, frame, prior.conditions)
    low, high = theta + (support(u, slice(0, 3)) - u) * np.diag(frame.factor)
    assert np.isinf([low[:, 0], high[:, 0], high[:, 2]]).all()
    assert low[:, 2] == pytest.approx(a, abs=1e-3)
    assert high[:, 1] == pytest.approx(np.sqrt(1 - c**2), abs=1e-3)
    assert low[:, 1] == pytest.approx(-high[:, 1], abs=2e-3)


def test_nuisance_draws_follow_their_priors_whatever_the_simulator_draws():
    exact = {
        "u": stats.uniform(1, 2),
        "g": stats.gamma(3),
        "h": stats.gamma(0.5),
        "n": stats.halfnorm(0, 2),
        "l": stats.loguniform(1, 9),
    }
    spec = exact | {"n": {"normal": [0, 2], "lower": 0}, "l": {"log_uniform": [1, 9]}}
    spec |= {"k": stats.poisson(2), "j": torch.distributions.Categorical(torch.tensor([0.2, 0.8]))}
    prior = Prior(UNIT | spec, constraints=["b < c"], nuisance=[*spec, "b", "c"])
    calls = [prior.completed({"a": 0.5}, seed) for seed in range(600)]
    drawn = {name: [call[name] for call in calls] for name in calls[0]}
    assert prior.names == ("a",) and calls[7] == prior.completed({"a": 0.5}, 7)
    for name, distribution in (exact | {"b": stats.beta(1, 2), "c": stats.beta(2, 1)}).items():
        assert stats.kstest(drawn[name], distribution.cdf).pvalue > 0.001
    assert {type(x) for x in drawn["k"] + drawn["j"]} == {int}
    assert [np.mean(drawn["k"]), np.mean(drawn["j"])] == pytest.approx([2, 0.8], rel=0.1)
    own = [np.random.default_rng(seed).random() for seed in range(600)]
    assert abs(np.corrcoef([own, *(drawn[name] for name in exact)])[0, 1:]).max() < 0.15
    mock = prior.completed({"a": 0.5, "c": 0.01, "g": 7.0}, 0)
    assert (mock["c"], mock["g"]) == (0.01, 7.0) and mock["b"] < 0.01


def test_a_correlated_nuisance_parameter_is_drawn_given_the_inferred_one():
    prior = Prior({"pair": PAIR}, nuisance=["a"])
    b = prior.sample(2000, np.random.default_rng(0))[:, 0]
    a = [prior.completed({"b": 3.0}, seed)["a"] for seed in range(500)]
    assert stats.kstest(b, stats.norm(1, 1).cdf).pvalue > 0.001
    assert stats.kstest(a, stats.norm(1.6, 0.6).cdf).pvalue > 0.001


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"constraints": ["a < d"]}, "constraints: .*d is not one of the parameters a, b, c"),
        ({"constraints": ["a <"]}, "constraints: .*not a formula"),
        ({"constraints": ["a + b"]}, "constraints: .*not an inequality"),
        ({"constraints": ["a == b"]}, "constraints: .*For an equality"),
        ({"constraints": ["a > b + 1"]}, "constraints: almost none"),
        ({"constraints": ["a > 0.5"], "fixed": {"a": 0}}, "constraints: .*at the fixed values"),
        ({"constraints": ["open('x') < a"]}, "constraints: .*not allowed"),
        ({"constraints": ["a.real < b"]}, "constraints: .*not allowed"),
        ({"constraints": ["a" + "+a" * 900 + "<b"]}, "constraints: "),
        ({"constraints": ["a < b"], "nuisance": ["b"]}, "nuisance: .*Infer b too"),
        ({"prior": {"p": PAIR | {"lower": [0, None]}}, "nuisance": ["a"]}, "nuisance: .*Infer a"),
        ({"nuisance": ["d"]}, "nuisance: d is not one of"),
        ({"nuisance": ["a", "b", "c"]}, "prior: no parameter is left free"),
        ({"derived": {"a": "b"}}, "derived.a: .*has that name"),
        ({"derived": {"d": "2 * c"}, "nuisance": ["c"]}, "derived.d: c is a nuisance"),
        ({"derived": {"d": "log(-a)"}}, "derived.d: .*not finite"),
        ({"derived": {"d": "9**9**9**9"}}, "derived.d: .*not finite"),
    ],
)
def test_a_wrong_condition_is_refused_by_its_cause(overrides, cause):
    with pytest.raises(ConfigError, match=f"^{cause}"):
        configured_prior(settings_of(**overrides))


@given(st.text("ab1.e+-*/^()<>=, []'_:fi", max_size=12))
def test_any_text_is_a_formula_or_is_refused_in_one_line(text):
    try:
        names_in("key", text, ["a", "b"])
    except ConfigError as error:
        assert "\n" not in str(error)
    else:
        assert evaluate(text, {"a": 1.0, "b": 2.0}).shape == ()


@pytest.mark.parametrize(
    "function",
    [
        lambda t: (-2) ** 2 * np.log10(t["a"]) / (1 - t["b"]) ** -0.5,
        lambda t: (t["a"] < t["b"]) & ~(np.float64(0.3) > abs(t["a"])),
        lambda t: np.where(t["a"] > 0.5, np.hypot(t["a"], 2), -t["b"] % 0.3),
    ],
)
def test_a_function_becomes_a_formula_with_the_same_values(function):
    values = dict(zip("ab", np.random.default_rng(0).random((2, 50)), strict=True))
    text = traced("key", function, ["a", "b"])
    assert names_in("key", text, ["a", "b"]) == {"a", "b"}
    assert evaluate(text, values) == pytest.approx(function(values).astype(float))


@pytest.mark.parametrize("function", [lambda a, b: 0 < a < b, lambda a: math.log(a), max])
def test_a_function_that_is_no_formula_is_refused_with_what_to_write(function):
    with pytest.raises(ConfigError, match=r"^key: .*write it as text"):
        traced("key", function, ["a", "b"])


def test_derived_parameters_use_fixed_and_earlier_ones_and_skip_what_is_not_finite(capsys):
    derived = {"d": "a^2 + c", "bad": "sqrt(a - 0.5)", "e": "d > 3.25"}
    settings = settings_of(derived=derived, fixed={"c": 3})
    samples = Samples(("a", "b"), np.random.default_rng(0).random((2, 50, 2)))
    extended = with_derived(with_derived(samples, settings), settings)
    assert extended.names == ("a", "b", "d", "e") and extended.chains.shape == (2, 50, 4)
    assert extended["d"] == pytest.approx(samples["a"] ** 2 + 3)
    assert (extended["e"] == (samples["a"] > 0.5)).all()
    assert "derived.bad is left out" in capsys.readouterr().err


def test_infer_stores_objects_and_functions_as_plain_settings(stated):
    chain = pandas.DataFrame(np.random.default_rng(0).normal(size=(300, 2)), columns=["c", "d"])
    problem, settings = stated(
        lambda theta, rng: np.full((3, 1), theta["n"]),
        np.ones((3, 1)),
        {"a": stats.gamma(3), "b": torch.distributions.Beta(2.0, 2.0), "old": chain},
        constraints=lambda a, b: a < b,
        nuisance={"n": stats.randint(5, 6)},
        derived={"e": lambda theta: theta["c"] + 1},
    )
    stored = checked(Settings, json.loads(settings.model_dump_json()))
    prior = configured_prior(stored)
    assert (prior.names, prior.nuisance) == (("a", "b", "c", "d"), ("n",))
    assert (stored.constraints, stored.derived) == (["(a < b)"], {"e": "(c + 1.0)"})
    assert simulator_digest(prior) == simulator_digest(problem.simulator.prior)
    assert (simulate(problem.simulator, {}, 1, 0) == 5).all()
