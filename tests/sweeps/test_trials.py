import json
import re
import shlex
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from wandb.proto.wandb_internal_pb2 import Record

from star.store.folder import Run

SWEEPS = Path(__file__).parents[2] / "sweep"
QUICK = "logger=none", "workers=1", "sweep.test_sets=100"
pytestmark = pytest.mark.usefixtures("posterior_only")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """One folder for most sweeps here, so that they share their earlier rounds."""
    return tmp_path_factory.mktemp("sweeps")


def ranking(folder, name="sweep-*"):
    (path,) = folder.glob(f"sweeps/{name}/ranking.json")
    return json.loads(path.read_text())["trials"]


def wandb_records(path):
    """A `.wandb` file is a log of 32 KiB blocks, each holding fragments with 7-byte headers."""
    data, position, pending = path.read_bytes(), 7, b""
    while position + 7 <= len(data):
        if -position % 32768 in range(1, 7):
            position += -position % 32768
            continue
        _, length, kind = struct.unpack_from("<IHB", data, position)
        pending += data[position + 7 : position + 7 + length]
        position += 7 + length
        if kind in (1, 4):
            yield Record.FromString(pending)
            pending = b""


def as_dict(items):
    return {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in items}


@pytest.mark.parametrize(
    ("name", "trials"),
    [
        ("group_order", 2),
        ("optuna", 2),
        pytest.param("widths", 4, marks=pytest.mark.slow),
        pytest.param("schedule", 3, marks=pytest.mark.slow),
    ],
)
def test_the_ready_sweeps(star, folder, name, trials):
    code, output = star("train", "-cd", SWEEPS, "-cn", f"{name}_small", f"run_dir={folder}", *QUICK)
    assert code == 0, output
    rows = ranking(folder, name)
    assert [row["rank"] for row in rows] == list(range(1, trials + 1))
    assert [row["score"] for row in rows] == sorted((row["score"] for row in rows), reverse=True)
    assert all(0 < row["score_error"] < 1 for row in rows)
    runs = [Run.open(folder / "sweeps" / name / row["trial"]) for row in rows]
    simulations = {run.rounds[-1]["files"]["examples"] for run in runs}
    assert len(simulations) == (1 if name in ("widths", "group_order") else trials)
    assert all((row["validation_loss"] is not None) == (name == "widths") for row in rows)
    best = shlex.split(re.search("^Best: (.*)", output, re.MULTILINE)[1])
    shown = yaml.safe_load(star("train", "experiment=tiny", *best, "--cfg", "job")[1])
    assert shown["schedule"]["k"] == runs[0].settings.schedule.k
    assert shown["last_round"]["widths"] == runs[0].settings.last_round.widths


def test_the_wandb_sweep_file_starts_a_trial(star, tmp_path):
    sweep = yaml.safe_load((SWEEPS / "wandb.yaml").read_text())
    fixed = [w.replace("=sweep", f"={SWEEPS}") for w in sweep["command"] if not w.startswith("$")]
    drawn = [
        f"{key}={p['values'][-1] if 'values' in p else p['max']}"
        for key, p in sweep["parameters"].items()
    ]
    small = "experiment=tiny", "logger.mode=offline", "workers=1", "sweep.test_sets=100", "stage=k5"
    code, output = star("train", *fixed, *drawn, *small, f"run_dir={tmp_path}")
    assert code == 0, output
    (log,) = tmp_path.glob("sweeps/wandb/*/wandb/offline-run-*/*.wandb")
    summary = {k: v for r in wandb_records(log) for k, v in as_dict(r.summary.update).items()}
    assert summary[sweep["metric"]["name"]] == ranking(tmp_path, "wandb")[0]["score"]


def test_a_failed_trial_is_listed_and_a_sweep_resumes_with_one_wandb_run_each(star, tmp_path):
    command = (
        "train",
        "-m",
        "experiment=tiny",
        f"run_dir={tmp_path}",
        "workers=1",
        "sweep.test_sets=100",
    )
    for _ in range(2):
        code, output = star(*command, "last_round.epochs=0,1,3")
        assert code == 0, output
    assert output.count("finished already") == 2
    *sound, failed = ranking(tmp_path)
    assert failed["overrides"] == ["last_round.epochs=0"] and "last_round.epochs" in failed["error"]
    groups = set()
    for row in sound:
        (trial,) = tmp_path.glob(f"sweeps/*/{row['trial']}")
        (log,) = trial.glob("wandb/offline-run-*/*.wandb")
        records, run = list(wandb_records(log)), Run.open(trial)
        started = next(record.run for record in records if record.HasField("run"))
        groups.add(started.run_group)
        assert (
            as_dict(started.config.update)["last_round"] == run.manifest["settings"]["last_round"]
        )
        history = [as_dict(record.history.item) for record in records if record.HasField("history")]
        assert [entry["_step"] for entry in history] == list(range(len(history)))
        epochs = [entry for entry in history if "val/loss" in entry]
        assert [e["round"] for e in epochs] == [
            r["round"] for r in run.rounds for _ in range(r["epochs"])
        ]
        assert all(
            e["val/loss"] == pytest.approx(e["val/loss_mu"] + e["val/loss_sigma"]) for e in epochs
        )
        assert [e["bound/log_volume"] for e in history if "seconds/training" in e] == [
            r["log_volume"] for r in run.rounds
        ]
        assert not any(record.HasField("artifact") for record in records)
        files = [log.parent / "files" / file.path for r in records for file in r.files.files]
        assert all(path.resolve(strict=True).is_relative_to(log.parent.resolve()) for path in files)
        media = {path.suffix: path for path in files if "media" in path.parts}
        assert set(media) == {".png", ".html"}
        mean = run.posterior().summary()["mu"]["mean"]
        assert f"<td>mu</td><td>{mean:.6g}</td>" in media[".html"].read_text()
    assert groups == {trial.parent.name}


@pytest.mark.slow
def test_parallel_trials_share_their_simulations(tmp_path):
    command = [sys.executable, "-m", "star", "train", "-m", "experiment=tiny", "stage=k5", *QUICK]
    parallel = ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2", "training.epochs=1,2"]
    result = subprocess.run(
        [*command, *parallel, f"run_dir={tmp_path}"], capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    assert len(list(tmp_path.glob("cache/examples-*"))) == 1
    assert result.stderr.count("reusing 6 of 6 shards") == 1
    assert np.isfinite([row["score"] for row in ranking(tmp_path)]).sum() == 2
