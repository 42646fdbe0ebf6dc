"""One run from YAML with every kind of prior, against its posterior in closed form."""

import json

import numpy as np
import pytest
import yaml
from getdist import loadMCSamples
from scipy import stats

from star.inputs.problem import stored_problem
from star.io.posterior import read_posterior
from star.store.folder import Run

pytestmark = pytest.mark.slow

MODEL = """
def simulate(theta, rng):
    offset = sum(theta[f"n{i}"] for i in range(50))
    means = [theta["x"] + offset, theta["a"], theta["b"]]
    return rng.normal(means, 1, (rng.poisson(10 * theta["rate"]), 3))
"""
SIZE, MEANS, OFFSET = 36, np.array([0.4, 0.05, -0.05]), 0.25
COV = 0.3**2 * np.array([[1, 0.8], [0.8, 1]])  # of the chain, once it is weighted


@pytest.fixture(scope="module")
def run(tmp_path_factory, star, without_sharpness):
    folder, rng = tmp_path_factory.mktemp("priors"), np.random.default_rng(0)
    wide = rng.multivariate_normal([0, 0], 2 * COV, 4000)
    weights = np.sqrt(stats.multivariate_normal([0, 0], COV).pdf(wide))
    np.savetxt(folder / "chain.txt", np.column_stack([weights, wide]), header="weight p q")
    noise = rng.normal(size=(SIZE, 3))
    np.savetxt(folder / "data.txt", MEANS + noise - noise.mean(0), header="u v w")
    hidden = {f"n{i}": {"normal": [0, OFFSET / 50**0.5]} for i in range(50)}
    prior = {"rate": {"gamma": [3]}, "a": {"normal": [0, 0.5]}, "b": {"Normal": [0, 0.5]}}
    prior["old"] = {"chain": str(folder / "chain.txt"), "names": {"x": "p", "y": "q"}}
    config = {
        "simulator": {"_target_": "all_priors.simulate", "columns": ["u", "v", "w"]},
        "prior": prior | hidden,
        "constraints": ["a < b"],
        "nuisance": list(hidden),
        "derived": {"gap": "b - a"},
        "schedule": {"k": [1], "rounds": 1},
        "network": {"feature_steps": 100},
        "training": {"examples": 1500},
        "last_round": {"examples": 9000, "epochs": 10},
    }
    (folder / "all_priors.py").write_text(MODEL)
    (folder / "simulator").mkdir()
    (folder / "simulator/own.yaml").write_text("# @package _global_\n" + yaml.safe_dump(config))
    place = "--config-dir", folder, f"run_dir={folder / 'run'}"
    options = "simulator=own", f"data={folder / 'data.txt'}", "logger=none", "workers=1"
    with without_sharpness():
        code, output = star("train", *place, *options)
    assert code == 0 and "gap" in output, output
    (folder / "chain.txt").unlink()
    code, output = star("report", *place)
    assert code == 0, output
    return Run.open(folder / "run")


def exact_draws():
    rng, n = np.random.default_rng(0), 100_000
    gain = COV[0] / (COV[0, 0] + 1 / SIZE + OFFSET**2)
    x, y = rng.multivariate_normal(gain * MEANS[0], COV - np.outer(gain, COV[0]), n).T
    precision = SIZE + 0.5**-2
    pairs = rng.normal(MEANS[1:] * SIZE / precision, precision**-0.5, (n, 2))
    a, b = pairs[pairs[:, 0] < pairs[:, 1]].T
    return {"rate": rng.gamma(3 + SIZE, 1 / 11, n), "x": x, "y": y, "a": a, "b": b, "gap": b - a}


def test_the_posterior_is_the_exact_one(run):
    posterior, exact = read_posterior(run.folder / "posterior.nc")[0], exact_draws()
    assert set(posterior.names) == set(exact) and posterior["gap"].min() > 0
    shifts = {n: (posterior[n].mean() - x.mean()) / x.std() for n, x in exact.items()}
    widths = {n: posterior[n].std() / x.std() for n, x in exact.items()}
    assert shifts == pytest.approx(dict.fromkeys(exact, 0), abs=0.25)
    assert widths == pytest.approx(dict.fromkeys(exact, 1), abs=0.15)
    assert np.mean(posterior["gap"] < 0.02) == pytest.approx(np.mean(exact["gap"] < 0.02), rel=0.25)


def test_derived_parameters_are_in_every_result(run):
    summary = json.loads((run.folder / "summary.json").read_text())["parameters"]
    assert summary["gap"]["mean"] == pytest.approx(summary["b"]["mean"] - summary["a"]["mean"])
    chains = loadMCSamples(str(run.folder / "chains" / "posterior"), no_cache=True)
    assert chains.getParamNames().getDerivedNames() == ["gap"]
    assert r"\mathrm{gap}" in (run.folder / "report.html").read_text()


def test_the_run_is_the_same_one_without_the_chains_file(run):
    assert stored_problem(run).simulator_digest == run.manifest["simulator"]
