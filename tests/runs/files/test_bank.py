"""`simulator=files`, on Poisson(rate) draws of N(mu, 1), whose posterior has a closed form."""

import csv
import json

import numpy as np
import pytest
from scipy import stats

from star.result import load

PRIOR = "+prior={mu:{normal:[0,0.3]},rate:{uniform:[20,400]}}"
QUICK = "logger=none", "workers=1", "network.feature_steps=20", "truncation.samples=4000"
pytestmark = pytest.mark.usefixtures("posterior_only", "brief_sharpness")


def save(path, mu, rate, rng):
    x = rng.normal(mu, 1, rng.poisson(rate))
    path.write_text("".join(["x\n", *(f"{value:.4f}\n" for value in x)]))


def campaign(folder, theta):
    """The arguments for a table of `theta` with its catalogues, and data made at (0.3, 100)."""
    rng = np.random.default_rng(0)
    save(folder / "data.csv", 0.3, 100, rng)
    for row, (mu, rate) in enumerate(theta):
        save(folder / f"sim{row}.csv", mu, rate, rng)
    lines = [f"{rate:.5f},sim{row}.csv,{mu:.5f}\n" for row, (mu, rate) in enumerate(theta)]
    (folder / "table.csv").write_text("".join(["rate,file,mu\n", *lines]))
    paths = f"simulator.table={folder / 'table.csv'}", f"data={folder / 'data.csv'}"
    return "simulator=files", "simulator.columns=[x]", PRIOR, *paths, *QUICK


def answer(table, skip=0):
    rows, rng = list(csv.DictReader(table.read_text().splitlines())), np.random.default_rng(1)
    for row in rows[skip:]:
        save(table.parent / row["file"], float(row["mu"]), float(row["rate"]), rng)
    return rows


def assert_exact(folder):
    x, found = np.loadtxt(folder / "data.csv", skiprows=1), load(folder / "run")
    precision = len(x) + 0.3**-2
    exact = {
        "mu": stats.norm(x.sum() / precision, precision**-0.5),
        "rate": stats.gamma(len(x) + 1),
    }
    for name, truth in exact.items():
        assert found[name].mean() == pytest.approx(truth.mean(), abs=0.25 * truth.std())
        width, error = (found.summary()[name][key] / truth.std() for key in ("sd", "sd_error"))
        assert 0.9 - error < width < 1.2 and error < 0.1  # It has some 1,000 examples.


@pytest.mark.slow
def test_a_latin_hypercube_in_a_narrower_box_is_enough_by_itself(star, tmp_path):
    """The prior on mu is not the table's, and moves the posterior by a third of its width."""
    unit, run = stats.qmc.LatinHypercube(2, seed=0).random(4800), f"run_dir={tmp_path / 'run'}"
    arguments = campaign(tmp_path, stats.qmc.scale(unit, [-0.1, 60], [0.8, 150]))
    code, output = star("train", run, *arguments)
    assert code == 2 and "cannot have been drawn from the prior: mu runs only from" in output
    box = "simulator.drawn_from={latin_hypercube:{mu:[-0.1,0.8],rate:[60,150]}}"
    code, output = star("train", run, box, *arguments)
    assert code == 0 and not (tmp_path / "run/simulate").exists(), output
    assert_exact(tmp_path)

    code, output = star("validate", run, "simulations=400")
    assert code == 2 and "simulate/1/parameters.csv" in output, output
    asked = answer(tmp_path / "run/simulate/1/parameters.csv")
    code, output = star("validate", run, "simulations=400")
    validation = json.loads((tmp_path / "run/validation.json").read_text())
    assert code == 0 and validation["test_sets"] == 400 >= len(asked), output
    assert star("report", run)[0] == 0
    assert "simulated beforehand" in (tmp_path / "run/report.html").read_text()


@pytest.mark.slow
def test_too_few_near_the_data_are_made_up_by_a_table_that_is_asked_for(star, tmp_path):
    rng, run = np.random.default_rng(1), tmp_path / "run"
    theta = np.column_stack([rng.normal(0, 0.3, 400), rng.uniform(20, 400, 400)])
    command = "train", f"run_dir={run}", "simulations=1200", *campaign(tmp_path, theta)
    (run / "simulate/1").mkdir(parents=True)
    (run / "simulate/1/parameters.csv").write_text("mine")
    code, output = star(*command)
    assert code == 2 and "Too few catalogues lie near the data" in output, output
    assert (run / "simulate/1/parameters.csv").read_text() == "mine"
    assert not (run / "posterior.nc").exists()

    rows = answer(run / "simulate/2/parameters.csv", skip=1)
    code, output = star(*command)
    assert code == 2 and f"1 of the {len(rows):,} catalogues" in output, output
    assert rows[0]["file"] in output and "network reused" in output and len(rows) <= 1200

    # The table that was asked for outlives a change that makes the first round again.
    answer(run / "simulate/2/parameters.csv")
    save(tmp_path / "sim7.csv", *theta[7], rng)
    code, output = star(*command)
    assert code == 0 and "because this changed: the table or its files" in output, output
    assert json.loads((run / "summary.json").read_text())["calls"] == len(rows)
    assert_exact(tmp_path)


def test_a_posterior_that_the_box_cuts_is_never_the_result(star, tmp_path):
    theta = np.random.default_rng(2).uniform([0.25, 60], [0.8, 150], (700, 2))
    box, run = "simulator.drawn_from={mu:[0.25,0.8],rate:[60,150]}", tmp_path / "run"
    code, output = star("train", f"run_dir={run}", box, *campaign(tmp_path, theta))
    assert code == 2 and "mu reaches beyond simulator.drawn_from" in output, output
    asked = np.loadtxt(run / "simulate/1/parameters.csv", delimiter=",", skiprows=1, usecols=0)
    assert np.mean(asked < 0.15) > 0.1 and not (run / "posterior.nc").exists()


def test_a_table_one_row_out_of_step_is_said_to_inform_nothing(star, tmp_path):
    rng, run = np.random.default_rng(0), f"run_dir={tmp_path / 'run'}"
    theta = np.column_stack([rng.normal(0, 0.3, 900), rng.uniform(20, 400, 900)])
    arguments, table = campaign(tmp_path, theta), tmp_path / "table.csv"
    lines = [f"{rate},sim{(row + 1) % 900}.csv,{mu}\n" for row, (mu, rate) in enumerate(theta)]
    table.write_text("".join(["rate,file,mu\n", *lines]))
    code, output = star("train", run, *arguments)
    assert "No parameter is informed" in " ".join(output.split()), (code, output)
