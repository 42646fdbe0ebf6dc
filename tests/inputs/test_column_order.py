"""A class's own columns meet those of its config, of a file and of a stored run."""

import sys
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas
import pytest

from star.errors import ConfigError, StoreError
from star.inputs.problem import configured_problem, stored_problem
from star.problem.plugins import build
from star.problem.priors.prior import Prior
from star.problem.simulator import given_columns, simulate
from star.store.folder import Run

FIXTURE = Path(__file__).parents[1] / "fixtures" / "format_1"
PRIOR, THETA = Prior({"a": {"uniform": [0, 1]}}), {"a": 0.5}
TARGET = {"_target_": "users_columns.Model"}
CATALOGUE = np.array([[1.0, 10, 100], [2, 20, 200]])


@pytest.fixture
def module(monkeypatch):
    class Model:
        columns, given = ("z", "x", "y"), ("x",)

        def __init__(self, prior):
            pass

        def simulate(self, theta, given, rng):
            return np.column_stack([100 * given["x"], 10 * given["x"]])

    module = ModuleType("users_columns")
    module.Model = Model
    monkeypatch.setitem(sys.modules, "users_columns", module)
    return module


def stored_run(folder):
    """One that was made when the columns were x, y, z."""
    manifest = Run.open(FIXTURE).manifest
    settings = manifest["settings"] | {"simulator": TARGET}
    run = Run(folder, manifest | {"settings": settings, "columns": ["x", "y", "z"]})
    run.save_catalogue(CATALOGUE)
    return run


def test_a_stored_run_keeps_the_order_that_it_was_trained_on(module, tmp_path):
    problem = stored_problem(stored_run(tmp_path))
    assert problem.simulator.columns == ("x", "y", "z")
    assert given_columns(problem.simulator) == ("x",)
    assert np.array_equal(problem.catalogue, CATALOGUE)
    assert np.array_equal(simulate(problem.simulator, THETA, 1, 0), CATALOGUE)


@pytest.mark.parametrize("columns", ["wxy", "xy", "xyzw"])
def test_a_stored_run_refuses_other_columns(module, tmp_path, columns):
    module.Model.columns = tuple(columns)
    with pytest.raises(StoreError, match=f"the simulator has columns {', '.join(columns)}"):
        stored_problem(stored_run(tmp_path))


@pytest.mark.parametrize("form", ["class", "frame"])
def test_a_file_and_a_config_in_other_orders_than_the_simulator(module, tmp_path, form):
    module.frame = lambda theta, rng: pandas.DataFrame(CATALOGUE, columns=list("xyz"))
    target = TARGET if form == "class" else {"_target_": "users_columns.frame"}
    (tmp_path / "data.csv").write_text("x,y,z\n1,10,100\n2,20,200\n")
    update = {"simulator": target | {"columns": list("yzx")}, "data": str(tmp_path / "data.csv")}
    settings = Run.open(FIXTURE).settings.model_copy(update=update | {"columns": {}})
    problem = configured_problem(settings)
    assert np.array_equal(simulate(problem.simulator, THETA, 1, 0), problem.catalogue)


def test_a_config_cannot_contradict_a_class(module):
    with pytest.raises(ConfigError, match=r"simulator\.columns: .* neither by name nor"):
        build(TARGET | {"columns": list("xyw")}, PRIOR, CATALOGUE)
    del module.Model.columns
    module.Model.__init__ = lambda self, prior: setattr(self, "columns", list("zxy"))
    with pytest.raises(ConfigError, match="in its own order, z, x, y"):
        build(TARGET | {"columns": list("xyz")}, PRIOR, CATALOGUE)
