"""Columns that are copied from the catalogue instead of modelled."""

import pickle
import sys
from types import ModuleType

import numpy as np
import pandas
import pytest
from hypothesis import given as for_any
from hypothesis import strategies as st
from scipy import stats

import star as package
from star.checks.plausibility import outline, require_plausible
from star.core.requests import Requests
from star.errors import CatalogueError, ConfigError, SimulatorError
from star.inputs.problem import Problem
from star.problem.plugins import build, is_built_in, wrap
from star.problem.priors.prior import Prior
from star.problem.simulator import given_columns, mock, scales, simulate
from star.simulators.cosmology import Cosmology
from star.simulators.hubble_diagram import HubbleDiagram

PRIOR = Prior({"a": {"uniform": [-1, 1]}})
COLUMNS, GIVEN = ["x", "y", "error"], ["x", "error"]
X, ERROR = np.linspace(1, 3, 60), np.tile([0.5, 1.0, 3.0], 20)
CATALOGUE = np.column_stack([X, np.random.default_rng(0).normal(0.3 * X, ERROR), ERROR])


def wrapped(function, catalogue=CATALOGUE):
    return wrap(function, PRIOR, COLUMNS, {}, GIVEN, catalogue)


def line(theta, given, rng):
    return rng.normal(theta["a"] * given["x"], given["error"])


FORMS = {
    "one column": lambda theta, given, rng: theta["a"] * given["x"],
    "by name": lambda theta, given, rng: {"spare": given["error"], "y": theta["a"] * given["x"]},
    "some given": lambda theta, given, rng: {"y": theta["a"] * given["x"], "x": given["x"]},
    "a frame": lambda theta, given, rng: pandas.DataFrame({"y": theta["a"] * given["x"], **given}),
    "rows": lambda theta, rows, rng: theta["a"] * X[rows, None],
    "whole": lambda theta, rng: np.column_stack([X.astype("f4"), theta["a"] * X, ERROR]),
    "whole, with a fraction": lambda theta, fraction, rng: theta["a"] * X * fraction,
}


@pytest.mark.parametrize("form", FORMS)
@for_any(st.sampled_from([1, 0.5, 0.02, 1e-9]), st.integers(0, 2**32))
def test_every_subset_is_made_of_the_catalogues_own_rows(form, fraction, seed):
    simulator = wrapped(FORMS[form])
    objects = simulate(simulator, {"a": 0.5}, fraction, seed)
    rows = np.searchsorted(X, objects[:, 0])
    assert np.array_equal(objects, np.column_stack([X, 0.5 * X, ERROR])[rows])
    assert len(set(rows)) == len(rows) and (fraction < 1 or len(rows) == len(X))
    assert given_columns(simulator) == ("x", "error")
    assert scales(simulator) == (not form.startswith("whole"))


@pytest.mark.parametrize("form", ["one column", "whole"])
def test_a_subset_keeps_each_row_by_chance_whatever_the_parameters(form):
    simulator = wrapped(FORMS[form])
    low, high = ([simulate(simulator, {"a": a}, 0.2, s)[:, 0] for s in range(500)] for a in (0, 1))
    assert all(map(np.array_equal, low, high))
    assert stats.chisquare(np.unique(np.concatenate(low), return_counts=True)[1]).pvalue > 0.01
    assert np.mean([len(x) for x in low]) == pytest.approx(12, abs=0.5)
    assert np.var([len(x) for x in low]) == pytest.approx(stats.binom.var(60, 0.2), rel=0.2)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda theta, given, rng: given["x"][1:], "59 rows instead of one for each of 60"),
        (lambda theta, given, rng: np.ones((60, 2)), r"shape \(60, 2\) instead of \(60, 1\)"),
        (lambda theta, given, rng: {"y": X, "x": X + 0.01}, "row 1 of the given column x"),
        (lambda theta, given, rng: {"y": X, "x": X * np.nan}, "row 1 of the given column x"),
        (lambda theta, given, rng: {"x": X, "error": ERROR}, "without y"),
        (lambda theta, rng: CATALOGUE[::-1], "unchanged and in order"),
        (lambda theta, given, rng: np.ma.masked_less(X, 2), "masked values"),
        (lambda theta, given, rng: given["x"].sort(), "read-only"),
    ],
)
def test_a_simulator_that_does_not_respect_them_is_stopped(function, cause):
    with pytest.raises(SimulatorError, match=cause):
        simulate(wrapped(function), {"a": 0.5}, 1, 0)


class Line:
    columns, given = COLUMNS, GIVEN

    def __init__(self, prior):
        pass

    def simulate(self, theta, given, rng):
        return line(theta, given, rng)


@pytest.fixture
def config(monkeypatch):
    module = ModuleType("users_lines")
    module.line, module.Line = line, Line
    monkeypatch.setitem(sys.modules, "users_lines", module)
    return {"_target_": "users_lines.line", "columns": COLUMNS, "given": GIVEN}


def test_a_config_and_a_class_declare_them_alike(config):
    function, model = (
        build(c, PRIOR, CATALOGUE) for c in (config, {"_target_": "users_lines.Line"})
    )
    expected = simulate(wrapped(line), {"a": 0.5}, 0.5, 3)
    for simulator in (function, model):
        assert np.array_equal(simulate(simulator, {"a": 0.5}, 0.5, 3), expected)
        assert not is_built_in(simulator)


@pytest.mark.parametrize(
    ("given", "catalogue", "cause"),
    [
        (GIVEN, None, "data: "),
        (["z"], CATALOGUE, "simulator.given: z is not one of the columns x, y, error"),
        ("x", CATALOGUE, "simulator.given: must be a list"),
        (["x", "x"], CATALOGUE, "more than once"),
        (COLUMNS, CATALOGUE, "none is left to model"),
        (None, CATALOGUE, "simulator.given: it takes an argument"),
    ],
)
def test_a_wrong_declaration_is_refused(config, given, catalogue, cause):
    with pytest.raises(ConfigError, match=cause):
        build(config | {"given": given}, PRIOR, catalogue)


def test_the_survey_is_the_catalogue(tmp_path):
    with pytest.raises(ConfigError, match="survey_fraction: must be 1"):
        mock(wrapped(line), {"a": 0.5}, 0.5, 0)
    keywords = {"columns": COLUMNS, "given": GIVEN, "settings": {"survey_fraction": 2}}
    with pytest.raises(ConfigError, match="survey_fraction: must be 1"):
        package.infer(line, CATALOGUE, PRIOR.spec, run_dir=None, **keywords)


def test_only_the_given_values_decide_whether_simulations_are_reused():
    def digest(shift):
        simulator = wrapped(lambda theta, given, rng: given["x"], CATALOGUE + shift)
        return Problem(simulator, CATALOGUE + shift, None).simulator_digest

    assert digest(0) == digest(np.array([0, 1, 0])) != digest(np.array([0, 0, 1e-12]))


def test_plausibility_judges_the_modelled_columns():
    rng = np.random.default_rng(0)
    simulator = wrapped(line)
    outlines = list(
        map(outline, Requests.none(simulator).alike(simulator.prior.sample(400, rng), rng))
    )
    require_plausible(simulator, CATALOGUE, 1, outlines)
    with pytest.raises(CatalogueError, match="Column y"):
        require_plausible(simulator, CATALOGUE + np.array([0, 50, 0]), 1, outlines)


@pytest.mark.parametrize("fraction", [1, 0.3])
def test_a_hubble_diagram_gives_the_mock_that_its_seed_always_gave(fraction):
    theta, rng = {"M0": -19.3, "Om0": 0.3}, np.random.default_rng(1)
    kept = rng.random(len(X)) < fraction
    m = rng.normal(-19.3 + Cosmology.of(theta).distance_modulus(X[kept]), ERROR[kept])
    simulator = pickle.loads(pickle.dumps(HubbleDiagram(PRIOR, CATALOGUE[:, [0, 2, 1]])))
    objects = simulator.simulate(theta, fraction, np.random.default_rng(1))
    assert np.array_equal(objects, np.column_stack([X[kept], ERROR[kept], m]))
    assert is_built_in(simulator) and given_columns(simulator) == ("z_hat", "m_err")


@pytest.mark.usefixtures("posterior_only")
@pytest.mark.slow
def test_the_posterior_of_a_slope_from_a_frame_in_another_order():
    def named(theta, given, rng):
        return {"y": line(theta, given, rng)}

    precision = np.sum(X**2 / ERROR**2)
    mean, sd = np.sum(X * CATALOGUE[:, 1] / ERROR**2) / precision, precision**-0.5
    frame = pandas.DataFrame(CATALOGUE, columns=COLUMNS)[["y", "error", "x"]]
    settings = {
        **{
            "schedule.k": [3, 1],
            "schedule.rounds": [1, 0],
            "workers": 1,
            "network.feature_steps": 200,
        },
        **{"training.examples": 800, "last_round.examples": 2900},
        **{"truncation.samples": 3000, "truncation.effective_samples": 1000},
    }
    keywords = {"given": GIVEN, "run_dir": None, "settings": settings}
    posterior = package.infer(named, frame, PRIOR.spec, **keywords)
    assert posterior["a"].mean() == pytest.approx(mean, abs=0.35 * sd)
    assert posterior["a"].std() == pytest.approx(sd, rel=0.2)


@pytest.mark.usefixtures("posterior_only")
def test_placeholders_with_enormous_error_bars_move_nothing_and_are_no_misfit(tmp_path):
    placeholders = np.column_stack([X[::3], np.full(20, 0.5), np.geomspace(50, 500, 20)])
    catalogue = np.vstack([CATALOGUE, placeholders])
    settings = {"schedule.k": [1], "schedule.rounds": 0, "workers": 1}
    settings |= {"network.feature_steps": 80, "last_round.examples": 800, "tolerance": 1}
    keywords = {"columns": COLUMNS, "given": GIVEN, "run_dir": tmp_path, "settings": settings}
    assert not package.infer(line, catalogue, PRIOR.spec, **keywords).warnings
    stored, other = package.load(tmp_path), catalogue.copy()
    other[60:, 1] = -30
    assert np.array_equal(stored.apply(catalogue).chains, stored.apply(other).chains)
