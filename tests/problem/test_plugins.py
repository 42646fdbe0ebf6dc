"""A user's own simulator, outside the checkout."""

import importlib
import os
import re
import shlex
import shutil
import sys
import textwrap
from collections import deque
from pathlib import Path

import numpy as np
import pandas
import pytest
from scipy import stats
from scipy.interpolate import CubicSpline

import star as package
from star.compute import workers
from star.errors import CatalogueError, ConfigError, SimulatorError
from star.inputs.problem import Problem
from star.problem.plugins import FunctionSimulator, build
from star.problem.priors.prior import Prior
from star.problem.simulator import simulate
from star.store.fingerprint import simulator_digest

TUTORIAL = (Path(__file__).parents[2] / "docs" / "tutorial.md").read_text(encoding="utf-8")
ONE_ROUND = ["schedule.k=[1]", "schedule.rounds=0", "network.feature_steps=100"]
ONE_ROUND += ["last_round.examples=3000", "last_round.epochs=12"]
PRIOR = {"a": {"uniform": [0, 1]}}


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", TUTORIAL, re.DOTALL)


def wrapped(function):
    return FunctionSimulator(function, Prior(PRIOR), ["x", "y"], {})


@pytest.fixture
def cold_workers(monkeypatch):
    """They import only what their tasks need, for runs that fail before they need PyTorch."""
    monkeypatch.setattr("star.api.warmed", lambda settings: workers.stopped_on_error())


@pytest.mark.usefixtures("posterior_only")
def test_the_tutorial(star, tmp_path, monkeypatch):
    (tmp_path / "cluster" / "simulator").mkdir(parents=True)
    (model,), (config,), (commands,) = blocks("python"), blocks("yaml"), blocks("sh")
    (tmp_path / "cluster" / "stars.py").write_text(model)
    (tmp_path / "cluster" / "simulator" / "stars.yaml").write_text(config)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    for line in commands.splitlines():
        _, command, *arguments = shlex.split(line)
        if command != "validate":  # A notebook validates a user's simulator.
            arguments += ONE_ROUND * (command == "train")
            code, output = star(command, *arguments, "workers=1", "logger=none")
            assert code == 0, output
    assert "Not drawn" not in (tmp_path / "runs/stars/report.html").read_text(encoding="utf-8")
    posterior = package.load("runs/stars")
    for name, truth in {"size": 2000, "slope": 1.35, "scatter": 0.2}.items():
        assert abs(posterior[name].mean() - truth) < 3.5 * posterior[name].std()
    assert posterior["slope"].std() < 0.1


def test_a_simulator_with_no_survey_size_is_partitioned():
    simulator = wrapped(lambda theta, rng: rng.random((1000, 2)))
    sizes = [len(simulate(simulator, {"a": 0.5}, 0.2, seed)) for seed in range(1000)]
    assert np.mean(sizes) == pytest.approx(200, abs=1.5)
    assert np.var(sizes) == pytest.approx(stats.binom.var(1000, 0.2), rel=0.15)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda theta, rng: theta["b"], "raised KeyError"),
        (lambda theta, rng: np.ones((2, 5)), r"shape \(2, 5\)"),
        (lambda theta, rng: None, "raised TypeError"),
        (lambda theta, rng: [[1, np.nan]], "nan in column y"),
        (lambda theta, rng: np.ma.masked_less([[1.0, 2.0]], 2), "masked values"),
    ],
)
def test_a_failing_simulator_is_reported_with_its_parameters_and_seed(function, cause):
    with pytest.raises(SimulatorError, match=rf"{cause}.*'a': 0\.25.*default_rng\(77\)"):
        simulate(wrapped(function), {"a": 0.25}, 1, 77)


@pytest.mark.usefixtures("cold_workers")
def test_a_rare_failure_in_a_worker_can_be_repeated(tmp_path):
    def fragile(theta, rng):
        x = rng.normal(theta["a"], 1, 100)
        return np.where(x[0] > 3.8, np.nan, x)

    settings = {"workers": 2, "schedule.k": [1], "training.examples": 6000}
    with pytest.raises(SimulatorError) as caught:
        package.infer(fragile, np.linspace(-2, 3, 100), PRIOR, run_dir=tmp_path, settings=settings)
    value, seed = re.search(r"'a': (\S+)\}.*default_rng\((\d+)\)", str(caught.value)).groups()
    assert np.isnan(fragile({"a": float(value)}, np.random.default_rng(int(seed)))).all()


@pytest.mark.parametrize("edited", ["model.py", "physics.py", "table.txt", None])
def test_editing_a_simulator_or_what_it_uses_changes_its_digest(tmp_path, monkeypatch, edited):
    files = {
        "model.py": "from physics import scale\ndef run(theta, rng, table): return scale(1)\n",
        "physics.py": "def scale(x): return x * 1\n",
        "table.txt": "1",
    }
    monkeypatch.syspath_prepend(tmp_path)
    digests = []
    for change in (None, edited):
        for name, text in files.items():
            (tmp_path / name).write_text(text.replace("1", "2") if name == change else text)
        shutil.rmtree(tmp_path / "__pycache__", ignore_errors=True)
        options = {"table": str(tmp_path / "table.txt")}
        digests.append(
            simulator_digest(
                FunctionSimulator(__import__("model").run, Prior(PRIOR), ["x"], options)
            )
        )
        del sys.modules["model"], sys.modules["physics"]
    assert (digests[0] == digests[1]) == (edited is None)


@pytest.mark.parametrize(
    "make",
    [
        lambda x: pandas.DataFrame({"a": [x, 5.0]}),
        lambda x: CubicSpline([0, 1, 2], [0, x, 0]),
        lambda x: range(x),
        lambda x: deque([x]),
    ],
)
def test_the_state_of_any_object_counts(make):
    def digest(table):
        return simulator_digest(wrapped(lambda theta, rng: table))

    assert digest(make(1)) == digest(make(1)) != digest(make(2))


def test_a_change_that_only_shows_in_the_catalogues_counts(monkeypatch):
    simulator, digests = wrapped(lambda theta, rng: [[float(os.environ["LIMIT"]), 0]]), []
    for limit in "112":
        monkeypatch.setenv("LIMIT", limit)
        digests.append(Problem(simulator, np.zeros((1, 2)), None).simulator_digest)
    assert digests[0] == digests[1] != digests[2]


@pytest.fixture
def module(tmp_path, monkeypatch):
    """Imports the given source from a file of the user's own."""

    def load(source):
        (tmp_path / "users_model.py").write_text(textwrap.dedent(source))
        monkeypatch.syspath_prepend(tmp_path)
        return importlib.import_module("users_model")

    yield load
    del sys.modules["users_model"]


@pytest.mark.usefixtures("cold_workers")
def test_workers_never_simulate_another_model_than_the_users_process(module, tmp_path):
    model = module("SPREAD = 1\ndef run(theta, rng): return rng.normal(theta['a'], SPREAD, 50)")
    model.SPREAD = 2
    with pytest.raises(SimulatorError, match="fresh process"):
        package.infer(model.run, np.zeros(50), PRIOR, run_dir=tmp_path, settings={"workers": 2})


def test_a_frozen_class_that_writes_into_its_catalogue_leaves_the_data_alone(module):
    module(
        """
        from dataclasses import dataclass

        @dataclass(frozen=True)
        class Model:
            prior: object
            catalogue: object

            def simulate(self, theta, rng, fraction):
                self.catalogue[:] = rng.random() + fraction
                return self.catalogue
        """
    )
    data, config = np.zeros((3, 1)), {"_target_": "users_model.Model", "columns": ["x"]}
    assert simulate(build(config, Prior(PRIOR), data), {"a": 0.5}, 7, 0).min() > 7
    assert not data.any()


def test_a_notebook_function_is_known_by_its_code_and_the_globals_it_reads():
    def digest(source, scale):
        namespace = {"__name__": "__main__", "scale": np.array([scale]), "unrelated": object()}
        exec(f"def run(theta, rng): return {source}", namespace)
        return simulator_digest(wrapped(namespace["run"]))

    assert digest("scale * 2", 1) == digest("scale * 2", 1)
    assert len({digest("scale * 2", 1), digest("scale * 3", 1), digest("scale * 2", 5)}) == 3


CELL = """
import functools
import astropy.units as u
from scipy import stats

SCALE, NOISE, SPEED = 1, stats.norm(0, 2), u.km / u.s

def shifted(function):
    @functools.wraps(function)
    def wrapper(x):
        return function(x) + 3
    return wrapper

@shifted
def helper(x):
    return x * SCALE * 4

class Survey:
    @functools.cached_property
    def depth(self):
        return 5

survey = Survey()
run = lambda theta, rng: helper(NOISE.rvs(9, rng).mean()) * survey.depth * (6 * SPEED).si.value
"""


def test_a_cell_counts_as_changed_only_if_it_or_what_it_uses_is_edited():
    def cell(source):
        exec(source, namespace := {"__name__": "__main__"})
        return namespace

    first = cell(CELL)
    before = simulator_digest(first["run"])
    first["run"]({}, np.random.default_rng(0))  # Fills the caches.
    first["mean"] = np.random.random()  # Shares its name with a method, and moves NumPy's state.
    assert before == simulator_digest(first["run"]) == simulator_digest(cell("\n" + CELL)["run"])
    edits = [*((digit, "7") for digit in "123456"), ("u.km", "u.pc")]
    edited = {simulator_digest(cell(CELL.replace(*edit))["run"]) for edit in edits}
    assert len(edited - {before}) == len(edits)


@pytest.mark.parametrize(
    ("catalogue", "settings", "error", "cause"),
    [
        ([[1.0, np.inf]], {}, CatalogueError, r"inf at \[0, 1\]"),
        ([["a"]], {}, CatalogueError, "not an array of numbers"),
        ([1.0], {"training.epoch": 3}, ConfigError, "training.epoch: no such"),
        ([1.0], {"trainig.epochs": 3}, ConfigError, "trainig.epochs: no such"),
    ],
)
@pytest.mark.usefixtures("cold_workers")
def test_infer_refuses_bad_input(catalogue, settings, error, cause):
    with pytest.raises(error, match=cause):
        package.infer(lambda theta, rng: [], catalogue, PRIOR, settings=settings)
