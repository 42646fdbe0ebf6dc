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
    ["problem"],
    ["core", "io"],
    ["checks", "compute", "config", "simulators"],
    ["baselines", "plots"],
    ["store"],
    ["inputs"],
    ["runs"],
    ["paper", "report", "sweeps"],
    ["cli"],
]
NEURAL = ["core", "checks", "compute", "runs", "sweeps"]
RANK = {folder: rank for rank, row in enumerate(ROWS) for folder in row}
ANYWHERE = ["star.store.fingerprint"]  # It digests values, and knows nothing of a run.
OUTSIDE_THE_CORE = [
    *("pathlib", "os", "shutil", "tempfile", "hashlib"),
    *("hydra", "omegaconf", "lightning", "pytorch_lightning", "wandb"),
    *("star.settings", "star.store", "star.io", "star.compute", "star.console"),
]


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def imports(folder):
    return [name for path in (ROOT / folder).rglob("*.py") for name in imported(path)]


def within(name, packages):
    return any(f"{name}.".startswith(f"{package}.") for package in packages)


def own(folder):
    return {name.split(".")[1] for name in imports(folder) if name.startswith("star.")}


@pytest.mark.parametrize("folder", RANK)
def test_no_import_from_below(folder):
    used = {
        name.split(".")[1]
        for name in imports(folder)
        if name.startswith("star.") and not within(name, ANYWHERE)
    }
    assert [name for name in used - {folder} if RANK.get(name, -1) >= RANK[folder]] == []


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


@pytest.mark.parametrize(
    ("module", "names"),
    [
        ("star.model.selection", "Drop Selection"),
        ("star.io.catalogue", "read_catalogue"),
        ("star.io.depths", "read_depths"),
        ("star.baselines.exact", "exact_posterior log_likelihood"),
        ("star.baselines.complete", "complete"),
        ("star.baselines.chi_square", "bias_corrected naive"),
        ("star.baselines.biases", "completeness magnitude_bias two_point_mean"),
        ("star.baselines.cancellation", "toy_cancellation supernova_cancellation"),
        ("star.baselines.fiducial_pull", "CorrectedFits pull_map"),
        ("star.paper.cancellation", "toy_cancellation supernova_cancellation"),
        ("star.paper.fiducial_pull", "CorrectedFits pull_map"),
        ("star.paper.figures", "figures"),
        ("star.plots.paper", "figures"),
    ],
)
def test_what_a_released_manual_imports_is_there(module, names):
    package, _, last = module.rpartition(".")
    exec(f"from {package} import {last}", {})
    exec(f"from {module} import {', '.join(names.split())}", found := {})
    assert all(callable(found[name]) for name in names.split())


def test_the_core_knows_no_files_settings_digests_or_frameworks():
    assert "star.core.bank.Bank" in imports("core")
    assert [name for name in imports("core") if within(name, OUTSIDE_THE_CORE)] == []


@pytest.mark.parametrize("folder", NEURAL)
def test_the_neural_path_knows_no_simulator_and_no_likelihood(folder):
    assert own(folder) & {"simulators", "baselines"} == set()


@pytest.mark.parametrize("folder", ["problem", "core", "checks", "simulators", "baselines"])
def test_the_mathematics_needs_no_framework(folder):
    packages = {name.split(".")[0] for name in imports(folder)}
    assert "numpy" in packages
    assert packages & {"hydra", "omegaconf", "lightning", "wandb"} == set()
