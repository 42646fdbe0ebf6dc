"""Each folder imports only from those above it, and the neural path never sees a likelihood."""

import ast
from pathlib import Path

import pytest

import star

ROOT = Path(star.__file__).parent
ROWS = [
    ["simulators"],
    ["networks"],
    ["inference"],
    ["baselines", "diagnostics"],
    ["io", "plots"],
    ["pipeline"],
    ["sweeps", "report"],
    ["cli"],
]
RANK = {folder: rank for rank, row in enumerate(ROWS) for folder in row}


def imports(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)
            elif isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)


def own(folder):
    return {name.split(".")[1] for name in imports(folder) if name.startswith("star.")}


@pytest.mark.parametrize("folder", RANK)
def test_no_import_from_below(folder):
    assert [name for name in own(folder) if RANK.get(name, -1) > RANK[folder]] == []


@pytest.mark.parametrize("folder", ["networks", "inference", "diagnostics", "pipeline", "sweeps"])
def test_the_neural_path_knows_no_simulator_and_no_likelihood(folder):
    assert own(folder) & {"simulators", "baselines"} == set()


@pytest.mark.parametrize("folder", ["simulators", "networks", "inference", "baselines"])
def test_the_mathematics_needs_no_framework(folder):
    packages = {name.split(".")[0] for name in imports(folder)}
    assert "numpy" in packages
    assert packages & {"hydra", "omegaconf", "lightning", "wandb"} == set()
