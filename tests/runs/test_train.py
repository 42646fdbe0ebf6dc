import json

import numpy as np
import pytest
import xarray
from getdist import loadMCSamples
from scipy import stats

from star.io.posterior import read_posterior
from star.store.folder import Run

pytestmark = pytest.mark.usefixtures("blank_figures")


def chains(folder):
    return read_posterior(folder / "posterior.nc")[0].chains


def cached(folder):
    return {p.name: p.stat().st_mtime_ns for p in (folder / "cache").glob("*-*.nc")}


def test_the_posterior_matches_the_exact_one_on_a_grid(toy_run):
    d = Run.open(toy_run).catalogue()[:, 0]
    mu, sigma = np.meshgrid(np.linspace(-1, 1, 400), np.linspace(0, 1, 200))
    spread = np.hypot(sigma, 0.2)
    log_l = sum(stats.norm.logpdf(x, mu, spread) for x in d) - 200 * stats.norm.cdf(mu / spread)
    weights = np.exp(log_l - log_l.max())
    for ours, grid in zip(chains(toy_run).reshape(-1, 2).T, (mu, sigma), strict=True):
        mean = np.average(grid, weights=weights)
        sd = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
        assert abs(ours.mean() - mean) < 0.2 * sd
        assert 0.9 < ours.std() / sd < 1.15


def test_other_tools_read_the_results(toy_run):
    summary = json.loads((toy_run / "summary.json").read_text())
    with xarray.open_dataset(toy_run / "posterior.nc", group="posterior") as posterior:
        assert posterior["mu"].dims == ("chain", "draw")
        assert float(posterior["mu"].mean()) == pytest.approx(summary["parameters"]["mu"]["mean"])
    getdist = loadMCSamples(str(toy_run / "chains" / "posterior"), no_cache=True)
    assert getdist.std("sigma") == pytest.approx(summary["parameters"]["sigma"]["sd"], rel=1e-3)
    assert summary["effective_samples"] >= 4000
    assert summary["warnings"] == []
    assert [r["stage"] for r in summary["rounds"]] == ["k5", "k1", "k1"]
    assert (toy_run / "corner.png").read_bytes().startswith(b"\x89PNG")


def test_stopping_truncating_and_going_on_computes_nothing_twice(star, tiny, tiny_run, tmp_path):
    folder = f"run_dir={tmp_path}"
    assert star("train", *tiny, folder, "stage=k5")[0] == 0
    first = cached(tmp_path)
    kinds = sorted(name.partition("-")[0] for name in first)
    assert kinds == ["embedding", "network", "orders", "pairs", "truncation"]
    assert star("truncate", folder, "stage=k5")[0] == 0
    assert cached(tmp_path) == first
    assert star("train", *tiny, folder)[0] == 0
    finished = cached(tmp_path)
    assert first.items() < finished.items()
    np.testing.assert_array_equal(chains(tmp_path), chains(tiny_run))
    for again in ([], ["stage=k5"]):
        assert star("train", *tiny, folder, *again)[0] == 0
        assert cached(tmp_path) == finished
        np.testing.assert_array_equal(chains(tmp_path), chains(tiny_run))
    assert not (tmp_path / "previous").exists()


def test_later_stages_go_on_from_a_redone_truncation(star, tiny, run_copy):
    folder, before = f"run_dir={run_copy}", Run.open(run_copy).rounds
    assert star("truncate", folder, "stage=k5", "truncation.enlarge=1")[0] == 0
    (redone,) = Run.open(run_copy).rounds
    assert redone["files"]["network"] == before[0]["files"]["network"]
    assert redone["log_volume"] < before[0]["log_volume"]
    assert star("train", *tiny, folder)[0] == 0
    after = Run.open(run_copy).rounds
    assert after[0]["files"] == redone["files"]
    assert after[1]["files"]["examples"] != before[1]["files"]["examples"]


def test_a_changed_setting_is_named_and_the_earlier_result_is_kept(star, tiny, tiny_run, run_copy):
    code, output = star("train", *tiny, f"run_dir={run_copy}", "last_round.epochs=1")
    assert code == 0
    assert output.count("network reused") == 2
    assert "training again, because this changed: training.epochs" in output
    assert not np.array_equal(chains(run_copy)[:, :5], chains(tiny_run)[:, :5])
    earlier = Run.open(run_copy / "previous" / "1").require_finished()
    np.testing.assert_array_equal(chains(earlier.folder), chains(tiny_run))
    np.testing.assert_array_equal(earlier.samples(earlier.rounds[-1]).chains, chains(tiny_run))


def test_an_edited_data_file_is_never_given_stale_results(star, tiny, tmp_path):
    data, means = tmp_path / "my data (é), v2.csv", []
    for mu in (0.0, 0.5):
        assert star("simulate", "simulator=toy", f"out={data}", f"truth.mu={mu}")[0] == 0
        code, output = star("train", *tiny, f"run_dir={tmp_path}", f"data={data}", "stage=k5")
        assert code == 0, output
        means.append(chains(tmp_path)[..., 0].mean())
    assert "network reused" in output
    assert "this changed: the catalogue" in output
    assert means[1] > means[0] + 0.2


def test_another_seed_gives_other_draws(star, tiny, tiny_run, tmp_path):
    assert star("train", *tiny, f"run_dir={tmp_path}", "stage=k5", "seed=1")[0] == 0
    assert cached(tmp_path).keys().isdisjoint(cached(tiny_run))
    assert Run.open(tmp_path).manifest["catalogue"] == Run.open(tiny_run).manifest["catalogue"]


def test_emcee_throughout_with_an_automatic_schedule_and_one_group(star, tiny, tmp_path):
    changes = "truncation=emcee", "schedule.auto=true", "schedule.k=[3,1]", "groups=[[sigma,mu]]"
    code, output = star("train", *tiny, f"run_dir={tmp_path}", *changes, "stage=k3")
    assert code == 0, output
    rounds = Run.open(tmp_path).rounds
    assert 2 <= len(rounds) < 5
    assert {(r["k"], r["sampler"], *r["group_losses"]) for r in rounds} == {
        (3, "emcee", "sigma+mu")
    }


def test_an_unconverged_chain_stops_the_run(star, tiny, tmp_path):
    code, output = star(
        "train", *tiny, f"run_dir={tmp_path}", "truncation=emcee", "truncation.max_steps=30"
    )
    assert code == 2
    assert "has not converged" in output
    assert not (tmp_path / "posterior.nc").exists()
