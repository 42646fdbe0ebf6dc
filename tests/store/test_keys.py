"""The cache's keys follow from the calls, so no change to a step's input or code goes unseen."""

import ast
import json
import sys
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pytest

import star
from star.core.runtime import Workers
from star.store import fingerprint, formats
from star.store.cache import DiskCache
from star.store.keys import Keys

ROOT = Path(star.__file__).parent
PRIOR = {"mu": {"uniform": [-2, 2]}}
SMALL = {"workers": 1, "logger": "none", "network.feature_steps": 10, "training.epochs": 2}
SMALL |= {
    "truncation.samples": 2000,
    "truncation.effective_samples": 200,
}
SMALL |= {"schedule.k": [1], "schedule.rounds": 1}


def simulate(theta, rng):
    return rng.normal(theta["mu"], 1, 40)


def run_in(folder, **settings):
    data = simulate({"mu": 0.3}, np.random.default_rng(0))
    settings = SMALL | {"training.examples": 500} | settings
    star.infer(simulate, data, PRIOR, run_dir=folder, settings=settings)
    return json.loads((folder / "run.json").read_text())


def test_the_imports_that_are_followed_are_those_that_python_would_parse():
    for path in ROOT.rglob("*.py"):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        tree.body = [
            n for n in tree.body if "TYPE_CHECKING" not in ast.dump(getattr(n, "test", ast.Pass()))
        ]
        names = set()
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom):
                assert not node.level
                names |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
            elif isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
        places = {n: ROOT.parent / n.replace(".", "/") for n in names if n.split(".")[0] == "star"}
        own = {n for n, p in places.items() if p.with_suffix(".py").exists() or p.is_dir()}
        module = ".".join(path.relative_to(ROOT.parent).with_suffix("").parts)
        assert fingerprint._imports(module) == own, module


def test_every_file_that_a_step_runs_is_in_its_key(tmp_path, monkeypatch):
    """By tracing the calls of a whole run. Only the services' code may be left out."""
    keyed, ran, stack = {}, {}, []
    digest, call = fingerprint.code_digest, DiskCache.__call__

    def noting(*modules):
        keyed.setdefault(stack[-1], set()).update(fingerprint.imported_by(*modules))
        return digest(*modules)

    def trace(frame, event, argument):
        ran.setdefault(stack[-1], set()).add(frame.f_globals.get("__name__", ""))

    def traced(self, kind, *arguments):
        stack.append(kind)
        sys.settrace(trace)
        try:
            return call(self, kind, *arguments)
        finally:
            stack.pop()
            sys.settrace(trace if stack else None)

    monkeypatch.setattr("star.store.keys.code_digest", noting)
    monkeypatch.setattr(DiskCache, "__call__", traced)
    monkeypatch.setattr("star.store.formats.decode", _untraced(formats.decode))
    monkeypatch.setattr("star.store.formats.encode", _untraced(formats.encode))
    monkeypatch.setattr(Keys, "inputs", _untraced(Keys.inputs))
    monkeypatch.setattr("star.runs.train._StoredExecution._check_space", lambda *_: None)
    monkeypatch.setattr("star.runs.execution.Execution._log", lambda *_: None)
    run_in(tmp_path, **{"last_round.examples": 500})
    assert {"proposal", "design", "embedding", "pairs", "network", "truncation"} <= set(ran)
    for kind, modules in ran.items():
        method = {name for name in modules if name.startswith("star.core.")}
        assert method - keyed[kind] == set(), kind
    assert "star.core.proposals.periodic" in keyed["proposal"]
    assert "star.core.estimators.mixture" not in keyed["embedding"] | keyed["pairs"]


def _untraced(function):
    def call(*arguments):
        trace = sys.gettrace()
        sys.settrace(None)
        try:
            return function(*arguments)
        finally:
            sys.settrace(trace)

    return call


@dataclass(frozen=True)
class Options:
    x: object
    note: str = field(default="", compare=False)


def step(options, workers):
    pass


def key(options, workers=None):
    return Keys().inputs("step", step, {"options": options, "workers": workers})


def test_a_key_has_every_value_but_those_marked_as_idle(monkeypatch):
    monkeypatch.setattr("star.store.keys.code_digest", lambda *modules: "")
    values = [1, 2, "1", None, [1], [[1]], {"a": 1}, {"b": 1}, np.ones(2), np.ones(2, "f4")]
    values += [Options(1), Options(2)]
    assert len({json.dumps(key(Options(value))) for value in values}) == len(values)
    assert key(Options(1, "a")) == key(Options(1, "b"), Workers())
    with pytest.raises(TypeError, match="No key can be derived"):
        key(Options(object()))
    with pytest.raises(TypeError, match="more than its arguments"):
        Keys().inputs("step", lambda: values, {})


@pytest.mark.slow
def test_a_round_that_stopped_early_is_reused_only_as_far_as_it_went(tmp_path):
    alone = {"schedule.rounds": 0, "training.examples": 7000, "last_round.examples": "auto"}
    alone |= {"last_round.epochs": 1}
    loose = run_in(tmp_path, tolerance=10, **alone)["rounds"][-1]
    shards = {path: path.stat().st_mtime_ns for path in tmp_path.glob("cache/examples-*/*.nc")}
    assert (loose["examples"], loose["ended_by"]) == (2500, "tolerance")
    cap = json.loads((tmp_path / "run.json").read_text())["settings"]["last_round"]["examples"]
    tight = run_in(tmp_path, tolerance=1e-4, **alone)
    record = tight["rounds"][-1]
    assert (record["examples"], record["ended_by"]) == (cap, "cap")
    assert record["files"]["examples"] == loose["files"]["examples"]
    assert shards and all(path.stat().st_mtime_ns == time for path, time in shards.items())
    stated = run_in(tmp_path, tolerance=10, **alone | {"last_round.examples": 3000})["rounds"][-1]
    assert (stated["examples"], stated["ended_by"]) == (3000, "tolerance")
