"""Each folder imports only from those above it, and the neural path never sees a likelihood."""

import ast
import importlib
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import star
from star.moved import MOVED

ROOT = Path(star.__file__).parent
ROWS = [
    ["model"],
    ["io"],
    ["simulators"],
    ["features"],
    ["networks"],
    ["inference"],
    ["baselines", "diagnostics"],
    ["plots"],
    ["runs", "compute"],
    ["training"],
    ["pipeline"],
    ["paper", "report", "sweeps"],
    ["cli"],
]
NEURAL = ["features", "networks", "inference", "diagnostics", "training", "pipeline", "sweeps"]
RANK = {folder: rank for rank, row in enumerate(ROWS) for folder in row}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def imports(folder):
    return [name for path in (ROOT / folder).rglob("*.py") for name in imported(path)]


def own(folder):
    return {name.split(".")[1] for name in imports(folder) if name.startswith("star.")}


@pytest.mark.parametrize("folder", RANK)
def test_no_import_from_below(folder):
    assert [name for name in own(folder) - {folder} if RANK.get(name, -1) >= RANK[folder]] == []


def test_every_folder_has_its_row():
    assert {path.parent.name for path in ROOT.glob("*/__init__.py")} == set(RANK)


def test_no_modules_import_each_other_in_a_circle():
    files = {
        ".".join(path.relative_to(ROOT.parent).with_suffix("").parts): path
        for path in ROOT.rglob("*.py")
    }
    needs = {
        name: {m for used in imported(path) for m in (used, used.rpartition(".")[0]) if m in files}
        for name, path in files.items()
    }
    assert "star.cli.invocation" in needs["star.cli.main"]
    TopologicalSorter(needs).prepare()


@pytest.mark.parametrize(("old", "new"), MOVED.items())
def test_a_released_import_path_gives_the_same_module(old, new):
    assert importlib.import_module(old) is importlib.import_module(new)


def test_what_the_released_manual_imports_is_there():
    from star.baselines.cancellation import toy_cancellation
    from star.plots.paper import figures

    from star.baselines import biases, fiducial_pull

    named = biases.completeness, fiducial_pull.pull_map, toy_cancellation, figures
    assert all(map(callable, named))


@pytest.mark.parametrize("folder", NEURAL)
def test_the_neural_path_knows_no_simulator_and_no_likelihood(folder):
    assert own(folder) & {"simulators", "baselines"} == set()


@pytest.mark.parametrize(
    "folder", ["model", "simulators", "features", "networks", "inference", "baselines"]
)
def test_the_mathematics_needs_no_framework(folder):
    packages = {name.split(".")[0] for name in imports(folder)}
    assert "numpy" in packages
    assert packages & {"hydra", "omegaconf", "lightning", "wandb"} == set()
