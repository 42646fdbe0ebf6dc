"""What `star.infer` accepts and refuses, and how it composes its settings."""

import threading
from functools import partial

import numpy as np
import pandas
import pytest
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf
from scipy import stats

import star as package
from star.config import CONFIG_FOLDER
from star.errors import StarError
from star.problem.simulator import given_columns, simulate
from star.settings import Settings, checked

PRIOR = {"a": {"uniform": [0, 1]}}
GROUPS = ["network", "trainer", "truncation", "stage", "logger"]
OPTIONS = [(g, p.stem) for g in GROUPS for p in sorted((CONFIG_FOLDER / g).glob("*.yaml"))]
ENDLESS: list = []
ENDLESS.append(ENDLESS)
JUNK = [object(), 3.5, "text", b"bytes", stats.norm(), {1, 2}, [[1], [2, 3]], {(1, 2): 3}, 1j, len]


def model(theta, rng, scale=1.0):
    return np.full((3, 2), scale * theta["a"])


SOUND = {"simulate": model, "catalogue": np.ones((3, 2)), "prior": PRIOR}


@pytest.mark.parametrize("value", JUNK, ids=lambda value: type(value).__name__)
@pytest.mark.parametrize(
    "argument", [*SOUND, "columns", "given", "settings", "validate", "run_dir"]
)
def test_any_wrong_type_is_refused_under_the_arguments_name(stated, argument, value):
    value = 7 if (argument, value) == ("run_dir", "text") else value
    with pytest.raises(StarError, match=rf"^(The )?{argument}\b") as caught:
        stated(**SOUND | {argument: value})
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("argument", "value", "cause"),
    [
        ("simulate", lambda parameters, generator: [], "^simulate: .*theta="),
        ("simulate", lambda theta, rng, size: [], "^simulate: .*'size'"),
        ("simulate", lambda theta, rng, given: [], "given: it takes an argument"),
        ("simulate", dict, "^simulate: "),
        ("catalogue", None, "catalogue has shape"),
        ("catalogue", {}, "catalogue has no columns"),
        ("catalogue", np.ones((3, 2)) * 1j, "catalogue is not an array of numbers"),
        ("prior", {}, "^prior: no parameter"),
        ("prior", {"a": stats.poisson(3)}, "^prior.a: a discrete parameter.*nuisance"),
        ("prior", {"a": stats.wishart(3, np.eye(2))}, "^prior.a: .* of several numbers"),
        ("prior", {"a": {"uniform": stats.norm()}}, "^prior.a.uniform: "),
        ("prior", {"a": {"normal": [0, 1], "lower": np.nan}}, "^prior.a.normal: "),
        ("prior", {"a": {"multivariate_normal": np.eye(2)}}, "^prior.a.multivariate_normal: "),
        ("prior", {"a": (0, 1)}, "^prior.a: give exactly one"),
        ("prior", {1: PRIOR["a"]}, "^prior.1: a name is"),
        ("columns", "xy", "^columns: must be a list"),
        ("columns", ["x", "x"], "^columns: x is listed more than once"),
        ("columns", ["x"], "^columns: 1 names for 2"),
        ("given", ["x"], "^given: x is not one of the columns"),
        ("settings", {3: 1}, "^settings: its keys"),
        ("settings", {"seed": object()}, "^seed: must be numbers.*`settings`"),
        ("settings", {"schedule.k": ENDLESS}, "^schedule.k: holds itself"),
        ("settings", {"network": "polled"}, "^network: must be one of .*pooled"),
        ("settings", {"simulator.size": 3}, "^simulator.size: no such setting"),
        ("settings", {"simulator.columns": ["x"]}, "^settings: simulator.columns"),
        ("run_dir", __file__, "^run_dir: .* is not a folder"),
        ("run_dir", f"{__file__}/below", "^run_dir: .* is not a folder"),
        ("run_dir", "a\0b", "^run_dir: "),
        ("run_dir", "x" * 5000, "^run_dir: "),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_wrong_value_is_refused_with_its_cause(stated, argument, value, cause):
    with pytest.raises(StarError, match=cause):
        stated(**SOUND | {argument: value})


class Model:
    given = ("x",)

    def __call__(self, theta, rng):
        return model(theta, rng, 2.0)

    def simulate(self, theta, rng, fraction):
        return model(theta, rng, 2.0 * fraction)

    def conditional(self, theta, rng, given):
        return given["x"] * 2 * theta["a"]


@pytest.mark.parametrize(
    ("function", "settings"),
    [
        (partial(model, scale=2.0), {}),
        (Model(), {}),
        (Model().simulate, {}),
        (Model().conditional, {}),
        (model, {"simulator.scale": 2.0}),
    ],
)
@pytest.mark.parametrize("columns", [None, pandas.Index(["x", "y"])])
def test_any_callable_is_a_simulator(stated, function, settings, columns):
    catalogue = {"x": np.ones(3), "y": np.ones(3)}
    problem, _ = stated(function, catalogue, PRIOR, columns=columns, settings=settings)
    assert np.array_equal(simulate(problem.simulator, {"a": 0.5}, 1, 0), np.ones((3, 2)))
    assert bool(given_columns(problem.simulator)) == ("conditional" in repr(function))
    assert len(problem.simulator_digest) == 16


def test_a_simulator_that_cannot_reach_the_workers_is_refused(tmp_path):
    locked = partial(lambda theta, rng, lock: model(theta, rng), lock=threading.Lock())
    with pytest.raises(StarError, match="cannot be sent to another process"):
        package.infer(locked, np.ones((3, 2)), PRIOR, run_dir=tmp_path, settings={"workers": 2})


@pytest.mark.parametrize("choice", [{}, *({group: option} for group, option in OPTIONS)], ids=str)
def test_a_group_is_chosen_as_hydra_chooses_it(stated, choice):
    overrides = {"training.epochs": 7, "schedule.k": [50, 5, 1]} | choice
    typed = [f"{key}={value}" for key, value in ({"logger": "csv"} | overrides).items()]
    with initialize_config_dir(str(CONFIG_FOLDER), version_base=None):
        expected = checked(
            Settings,
            OmegaConf.to_object(compose("run", ["~simulator", *typed])) | {"simulator": {}},
        )
    _, settings = stated(**SOUND, settings=overrides)
    own = {"run_dir", "prior", "simulator"}
    assert settings.model_dump(exclude=own) == expected.model_dump(exclude=own)


def test_settings_may_be_nested_or_come_from_numpy_and_pandas(stated):
    prior = PRIOR | {"b": {"normal": np.array([0, 1])}}
    nested = {"training": {"epochs": np.int64(3)}, "schedule.k": np.array([2, 1])}
    _, got = stated(
        **SOUND | {"prior": prior}, settings=nested | {"fixed": pandas.Series({"b": 2})}
    )
    assert (got.training.epochs, got.schedule.k, got.fixed) == (3, [2, 1], {"b": 2})
