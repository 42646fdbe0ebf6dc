"""What a run costs in calls, as the simulator itself counts them."""

import json
import sys
from types import ModuleType

import numpy as np
import pytest
from scipy import stats

import star as package
from star.core.pairs import LoadedPairs
from star.errors import ConfigError
from star.io.arrays import read_arrays
from star.store.folder import Run
from star.store.shards import StoredShard

PRIOR = {"a": {"uniform": [-2, 2]}, "b": {"uniform": [-2, 2]}}
DATA = np.random.default_rng(0).normal([0.3, -0.5], 1, (40, 2))
QUICK = {"workers": 1, "logger": "none", "network.feature_steps": 8, "truncation.samples": 3000}
QUICK |= {"truncation.effective_samples": 300}
BRIEF = QUICK | {"training.epochs": 2, "schedule.rounds": 1}
STATED = BRIEF | {"training.examples": 500, "last_round.examples": 500}
pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("blank_figures"),
]


def simulate(theta, rng):
    """Its count is kept in a module with no file, which is no part of its fingerprint."""
    sys.modules["tally"].calls += 1
    return rng.normal([theta["a"], theta["b"]], 1, (40, 2))


@pytest.fixture
def tally(monkeypatch):
    monkeypatch.setitem(sys.modules, "tally", module := ModuleType("tally"))
    module.calls = 0
    return module


def infer(tally, folder, settings):
    """The posterior's draws, and the calls that they took."""
    before = tally.calls
    draws = package.infer(simulate, DATA, PRIOR, run_dir=folder, settings=settings).flat
    return draws, tally.calls - before


def test_a_budget_is_kept_and_what_it_bought_is_used_again(tally, tmp_path):
    with pytest.raises(ConfigError, match=r"The least that would do is (\d+)") as refusal:
        infer(tally, tmp_path, BRIEF | {"simulations": 100})
    assert tally.calls == 0
    least = int(str(refusal.value).split()[-1])
    settings = BRIEF | {"simulations": least + 400}
    _, calls = infer(tally, tmp_path, settings)
    assert 0.8 * (least + 400) < calls <= least + 400
    assert json.loads((tmp_path / "summary.json").read_text())["calls"] == calls

    changes = {"groups": ["b", "a"], "network.widths": [16], "network.feature_steps": 12}
    assert infer(tally, tmp_path, settings | changes)[1] <= calls / 5
    assert (tmp_path / "previous/1/posterior.nc").exists()


@pytest.mark.usefixtures("brief_sharpness")
@pytest.mark.slow
def test_the_cap_on_disk_holds_and_so_do_both_budgets(star, tally, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "counted", sys.modules[__name__])
    np.savetxt(tmp_path / "data.csv", DATA, delimiter=",", header="x,y", comments="")
    (tmp_path / "simulator").mkdir()
    config = {"simulator": {"_target_": "counted.simulate", "columns": ["x", "y"]}, "prior": PRIOR}
    (tmp_path / "simulator/own.yaml").write_text(f"# @package _global_\n{json.dumps(config)}")
    run, settings = tmp_path / "run", BRIEF | {"simulations": 1200, "keep_gb": 1e-4}
    arguments = "--config-dir", tmp_path, "simulator=own", f"data={tmp_path / 'data.csv'}"
    keys = (f"{key}={value}" for key, value in settings.items())
    code, output = star("train", *arguments, f"run_dir={run}", *keys)
    assert code == 0 and 900 < tally.calls <= 1200, output
    assert 0 < sum(path.stat().st_size for path in run.rglob("*.pack")) <= 1e5

    tally.calls = 0
    code, output = star("validate", f"run_dir={run}", "simulations=400")
    validation = json.loads((run / "validation.json").read_text())
    assert code in (0, 1) and 350 < tally.calls == validation["calls"] <= 400, output
    (check,) = (check for check in validation["checks"] if check["name"] == "calibration")
    shift = check["details"]["tolerance"]["shift"]
    assert 2 < shift * validation["test_sets"] ** 0.5 < 5 and f"above {shift:.2f} σ" in output


@pytest.mark.slow
def test_keeping_changes_no_draw_and_subsets_stay_on_their_call_s_side(tally, tmp_path):
    settings = STATED | {"schedule.k": [4, 1], "schedule.rounds": [1, 0]}
    kept, fewer = infer(tally, tmp_path / "kept", settings | {"keep": True})
    unkept, more = infer(tally, tmp_path / "unkept", settings | {"keep": False})
    assert np.array_equal(kept, unkept) and fewer < more
    assert not list((tmp_path / "unkept").rglob("*.pack"))

    run = Run.open(tmp_path / "kept")
    record = run.rounds[0]
    folder = run.cache / record["files"]["examples"]
    theta = LoadedPairs.of(
        [StoredShard(folder, p.name) for p in sorted(folder.glob("shard-*"))]
    ).theta
    training, validation = ({*part[:, 0]} for part in np.split(theta, [record["examples"]]))
    assert validation and not training & validation
    calls = len(read_arrays(run.cache / record["files"]["orders"]).arrays["theta"])
    assert len(theta) == 4 * calls == 4 * len(training | validation)


@pytest.mark.usefixtures("posterior_only")
@pytest.mark.slow
def test_failures_that_count_as_impossible_give_a_hard_edge():
    def fragile(theta, rng):
        if theta["a"] > 0.35:
            raise OverflowError
        return rng.normal(theta["a"], 1, 40)

    settings = QUICK | {"failures": "impossible", "schedule.rounds": 1, "last_round.examples": 6000}
    prior = {"a": {"uniform": [-1, 1]}}
    found = package.infer(fragile, DATA[:, 0], prior, run_dir=None, settings=settings)["a"]
    mean, sd = DATA[:, 0].mean(), 40**-0.5
    exact = stats.truncnorm((-1 - mean) / sd, (0.35 - mean) / sd, mean, sd)
    assert stats.norm.sf(0.35, mean, sd) > 0.2 and np.mean(found > 0.36) < 0.002
    assert found.mean() == pytest.approx(exact.mean(), abs=0.3 * exact.std())
    assert found.std() == pytest.approx(exact.std(), rel=0.15)
    assert stats.kstest(found, exact.cdf).statistic < 0.08
