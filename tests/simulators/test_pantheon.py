"""The experiment on the release's own files, and the benchmarks' variant of its simulator."""

import importlib
import json
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture(autouse=True)
def benchmarks(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")


def test_the_error_bar_is_that_of_the_standardised_magnitude():
    trap = importlib.import_module("pantheon_trap")
    root = np.array([[3e-6, 0, 0], [-0.1, 0.3, 0], [-0.02, 0.005, 0.02]])
    x0, x1, c = root @ np.random.default_rng(0).normal(size=(3, 100_000))
    m, cov = -2.5 * np.log10(1e-4 + x0), root @ root.T
    table = dict(mBERR=m.std(), x1ERR=x1.std(), cERR=c.std(), x0=1e-4, COV_x1_c=cov[1, 2])
    table |= dict(COV_x1_x0=cov[0, 1], COV_c_x0=cov[0, 2])
    brute = np.std(m + trap.ALPHA * x1 - trap.BETA * c)
    assert trap.error_bar(table) == pytest.approx(brute, rel=0.01)


def test_the_benchmark_has_every_case_that_it_lists():
    script = importlib.import_module("pantheon")
    listed = [line.split()[0] for line in script.__doc__.splitlines() if line.startswith("    ")]
    assert listed == list(script.CASES)


def test_the_experiment_keeps_what_the_library_covers(star, shared):
    folder = shared / "data" / "pantheon"
    code, output = star(
        "inspect",
        "experiment=pantheon",
        f"data={folder}/data_fitres/Ancillary_C11.FITRES.gz",
        f"simulator.library={folder}/sim_fitres/*C11*",
        "simulator._target_=pantheon_trap.WithErrorBar",
        "+simulator.cuts.FITPROB=[0,1]",
    )
    assert code == 0, output
    assert "dropped 15 objects of survey 100" in output and "small" not in output
    described = json.loads(output[output.index("{") :])
    assert 1020 <= described["rows"] <= 1030
    assert list(described["columns"])[-2:] == ["mu_err", "mB"]
