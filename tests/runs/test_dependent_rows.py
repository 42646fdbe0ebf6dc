"""Whole runs on rows that belong together, declared or not."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import star
from star.inputs.problem import stored_problem
from star.report.page import write_report
from star.runs.validation import validate
from star.store.folder import Run

ONE_ROUND = {"workers": 1, "schedule.k": [1], "schedule.rounds": 0, "logger": "none"}
ROUGH = ONE_ROUND | {"last_round.examples": 600, "network.feature_steps": 10, "tolerance": 1}
ROUGH |= {"last_round.epochs": 8, "truncation.samples": 4000}
SHARE = {"shared": {"uniform": [0.1, 0.9]}}
HOST = np.arange(40).repeat(4)


def siblings(theta, rng):
    """Every row is a unit normal, so single rows say nothing."""
    own, common = rng.standard_normal(160), rng.standard_normal(40)[HOST]
    x = np.sqrt(theta["shared"]) * common + np.sqrt(1 - theta["shared"]) * own
    return {"host": rng.integers(10**9, size=40)[HOST], "x": x}


def doubled(theta, rng):
    """Even times, of which some come in close pairs."""
    times, pairs = rng.random(200), rng.binomial(100, theta["shared"])
    times[:pairs] = (times[100 : 100 + pairs] + rng.normal(0, 1e-6, pairs)) % 1
    return {"time": times, "x": rng.standard_normal(200)}


def observed(simulate):
    return simulate({"shared": 0.5}, np.random.default_rng(0))


def assert_exact(posterior, grid, log_likelihood):
    weights = np.exp(log_likelihood - log_likelihood.max())
    mean, sd = np.average(grid, weights=weights), np.cov(grid, aweights=weights, ddof=0) ** 0.5
    assert posterior["shared"].mean() == pytest.approx(mean, abs=0.45 * sd)
    assert 0.9 * sd < posterior["shared"].std() < 1.25 * sd


@pytest.mark.usefixtures("posterior_only", "brief_sharpness")
def test_objects_give_the_exact_posterior_and_then_apply_validate_and_report(tmp_path):
    data = pd.DataFrame(observed(siblings))
    settings = ROUGH | {"last_round.examples": 2500, "network.feature_steps": 80}
    named = data.assign(host="NGC " + data.host.astype(str)).sample(frac=1, random_state=0)
    found = star.infer(siblings, named, SHARE, group_by="host", run_dir=tmp_path, settings=settings)
    grid, hosts = np.linspace(0.1, 0.9, 81), data.x.to_numpy().reshape(40, 4)
    exact = [stats.multivariate_normal(cov=s + (1 - s) * np.eye(4)).logpdf(hosts) for s in grid]
    assert_exact(found, grid, np.sum(exact, 1))
    assert_exact(found.apply(data), grid, np.sum(exact, 1))
    with pytest.raises(star.StarError, match="has 20 objects, but every training set had 40"):
        found.apply(data[:80])
    run = Run.open(tmp_path)
    problem, passed = stored_problem(run), {}
    shuffled = problem.catalogue.copy()  # One host takes a row from each of the others.
    shuffled[np.unique(shuffled[:, 0], return_index=True)[1], 0] = shuffled[0, 0]
    for name, catalogue in {"shuffled": shuffled, "sound": problem.catalogue}.items():
        checks = validate(run, replace(problem, catalogue=catalogue), run.settings, 200, 400)
        passed[name] = {check.name: check.passed for check in checks}["misspecification"]
    assert passed == {"sound": True, "shuffled": False}
    assert "Not drawn" not in write_report(run).read_text(encoding="utf-8")


@pytest.mark.usefixtures("posterior_only")
def test_neighbours_give_the_exact_posterior(tmp_path):
    data, settings = observed(doubled), ROUGH | {"last_round.examples": 1500}
    found = star.infer(
        doubled, data, SHARE, neighbours=["time"], run_dir=tmp_path, settings=settings
    )
    grid, pairs = np.linspace(0.1, 0.9, 401), np.sum(np.diff(np.sort(data["time"])) < 4e-6)
    for posterior in (found, star.load(tmp_path).apply(data)):
        assert_exact(posterior, grid, stats.binom.logpmf(pairs, 100, grid))


@pytest.mark.parametrize(
    ("simulate", "advice"), [(siblings, "group_by='host'"), (doubled, "neighbours=['time']")]
)
def test_undeclared_structure_is_named_with_the_argument_to_pass(simulate, advice):
    with pytest.warns(UserWarning):
        found = star.infer(simulate, observed(simulate), SHARE, run_dir=None, settings=ROUGH)
    assert any(f"Pass {advice} to" in warning for warning in found.warnings), found.warnings
