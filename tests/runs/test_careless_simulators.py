"""Simulators as people really write them. Only one test here trains anything."""

import errno
import json
import pickle
import random
import sys
from functools import partial

import numpy as np
import pytest
import torch
from numpy.random import normal
from scipy.stats import norm

import star as package
from star.compute import pickling, workers
from star.compute.dispatch import Processes
from star.core.requests import Requests
from star.errors import MachineError, SimulatorError
from star.problem import global_generators
from star.problem.simulator import simulate
from star.runs.preflight import preflight

PRIOR = {"a": {"uniform": [-1, 1]}}
DATA = np.random.default_rng(0).normal(0.3, 1, 60)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def problem_of(stated):
    def problem_of(model, catalogue=DATA, **settings):
        return stated(model, catalogue, PRIOR, run_dir=None, settings={"workers": 1} | settings)

    return problem_of


def test_global_generators_repeat_also_in_a_copy_and_are_given_back(problem_of):
    frozen, draw, gauss, family = norm(), normal, random.gauss, norm

    def model(theta, rng):
        own = np.random.normal(), random.random(), torch.rand(1).item(), np.random.random()
        return [*own, frozen.rvs(), draw(), gauss(0, 1), family.rvs()]

    np.random.normal()  # It keeps a second deviate.
    before = global_generators.states()
    simulator = problem_of(model)[0].simulator
    copy = pickle.loads(pickle.dumps(pickling.Sent(simulator)))
    here, there = ([simulate(s, {"a": 0}, 1, seed) for seed in range(9)] for s in (simulator, copy))
    assert np.array_equal(here, there) and len(np.unique(np.float32(here))) == 9 * 8
    assert global_generators.states() == before


@pytest.mark.parametrize("own", [False, True])
def test_work_is_reused_only_where_an_edit_would_be_seen(problem_of, tmp_path, own):
    folder = str(tmp_path)

    def model(theta, rng):
        with open(f"{folder}/zero_point") as file:
            generator = np.random.default_rng() if own else np.random
            return generator.normal(theta["a"] + float(file.read()), 1, 60)

    keys = []
    for zero_point in "001":
        (tmp_path / "zero_point").write_text(zero_point)
        problem, settings = problem_of(model)
        keys.append(problem.reuse_key(settings))
    assert (keys[0] == keys[1], keys[1] == keys[2]) == (not own, False)
    doubts = preflight(problem, settings, Processes(1))[1]
    assert ["no stored work is reused" in doubt for doubt in doubts] == [True] * own


def test_a_generator_that_workers_would_copy_is_refused_but_fresh_entropy_is_not(
    problem_of, monkeypatch
):
    def in_copies(tasks, count, here):
        return (pickle.loads(pickling.dumps(task))() for task in tasks)

    own = np.random.default_rng(0)
    monkeypatch.setattr(workers, "in_parallel", in_copies)
    with pytest.raises(SimulatorError, match="generator of its own"):
        preflight(*problem_of(lambda theta, rng: own.normal(theta["a"], 1, 60)), Processes(2))
    fresh = problem_of(lambda theta, rng: np.random.default_rng().normal(theta["a"], 1, 9))
    assert len(preflight(*fresh, Processes(2))[1]) == 1


@pytest.mark.parametrize("form", [lambda x: x, lambda x: x[:, None], lambda x: {"x": x}])
def test_a_buffer_that_is_also_the_catalogue_is_copied(problem_of, form):
    buffer = DATA.copy()

    def model(theta, rng):
        buffer[:] = rng.normal(theta.pop("a"), 1, 60)
        return form(buffer)

    problem, theta = problem_of(model, form(buffer))[0], {"a": 0.0}
    first, second = (simulate(problem.simulator, theta, 1, seed) for seed in (0, 1))
    assert np.array_equal(problem.catalogue[:, 0], DATA) and (first != second).all()


def failing(problem_of, fault, may_fail):
    def model(theta, rng):
        return fault() if theta["a"] > 2 else rng.normal(size=60)

    requests = Requests.none(problem_of(model)[0].simulator, may_fail=may_fail)
    return list(requests.at(np.array([[3.0]]), np.array([7])).outcomes())


def throw(error):
    raise error


def test_an_exit_is_a_failure_like_any_other(problem_of):
    with pytest.raises(SimulatorError, match=r"sys.exit\(\) .*'a': 3.0.*default_rng\(7\)"):
        failing(problem_of, sys.exit, may_fail=False)
    assert failing(problem_of, sys.exit, may_fail=True) == [None]


@pytest.mark.parametrize("may_fail", [False, True])
@pytest.mark.parametrize("error", [MemoryError(), OSError(errno.ENOSPC, "No space left")])
def test_a_lack_of_memory_or_disk_never_counts_as_impossible(problem_of, error, may_fail):
    with pytest.raises(MachineError, match=r"default_rng\(7\)$"):
        failing(problem_of, partial(throw, error), may_fail)


@pytest.mark.usefixtures("posterior_only")
def test_warnings_stay_with_the_result_and_further_checks_come_out_of_the_budget(tmp_path):
    def model(theta, rng):
        latent = norm(theta["a"], 1).rvs(60, random_state=0)
        return {"x": rng.permutation(rng.normal(latent, 0.05))}

    settings = {"workers": 1, "logger": "none", "network.feature_steps": 8, "simulations": 820}
    settings |= {"truncation.samples": 1000, "truncation.effective_samples": 100}
    settings |= {"training.epochs": 2, "schedule.rounds": 1, "drop_missing": True}
    table = {"x": [*model({"a": 0.3}, np.random.default_rng(1))["x"], np.nan], "unused": [0] * 61}
    result = package.infer(model, table, PRIOR, run_dir=tmp_path, settings=settings)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["warnings"] == result.warnings == package.load(tmp_path).warnings
    for text in ("fixed seed", "dropped 1 of 61", "does not return unused"):
        assert sum(text in warning for warning in result.warnings) == 1
    assert summary["calls"] <= 820
    applied = result.apply(table).warnings
    assert all(any(text in warning for warning in applied) for text in ("fixed seed", "dropped 1"))
