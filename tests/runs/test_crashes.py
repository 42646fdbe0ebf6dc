import csv
import errno
import os
import pickle
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import torch

from star.compute import lightning_fit
from star.io import arrays
from star.store.entries import exclusive
from star.store.folder import Run

FIXTURES = Path(__file__).parents[1] / "fixtures"
pytestmark = pytest.mark.usefixtures("blank_figures")


def wait_for(folder, pattern, process):
    while not list(folder.glob(pattern)):
        assert process.returncode is None, process.output
        time.sleep(0.01)


def survivors(children):
    alive = psutil.wait_procs(children, timeout=10)[1]
    return [child for child in alive if child.status() != psutil.STATUS_ZOMBIE]


def same_posterior(a, b):
    return np.array_equal(Run.open(a).posterior().chains, Run.open(b).posterior().chains)


def test_kills_and_ctrl_c_lose_nothing_and_leave_no_process(star, fork, tmp_path):
    overrides = "experiment=tiny", "logger=csv", "schedule.rounds=[1,0]"
    overrides += "training.epochs=6", "last_round.epochs=20"
    calm, folder = tmp_path / "calm", tmp_path / "run"
    assert star("train", *overrides, "workers=1", f"run_dir={calm}")[0] == 0
    # The last round's first network. Two on its halves follow, and then the three together.
    last = sorted(calm.glob("cache/network-*.nc"), key=os.path.getmtime)[-4]
    for pattern, number, workers in [
        ("cache/embedding-*.nc", signal.SIGKILL, 2),
        ("cache/network-*.checkpoint.nc", signal.SIGINT, 2),
        (f"cache/{last.stem}.checkpoint.nc", signal.SIGKILL, 1),
    ]:
        process = fork("star", "train", *overrides, f"workers={workers}", f"run_dir={folder}")
        wait_for(folder, pattern, process)
        children = psutil.Process(process.pid).children(recursive=True)
        os.kill(process.pid, number)
        assert process.wait(10) not in (0, None)
        assert (children or workers == 1) and survivors(children) == []
        assert ("repeat the same command" in process.output) == (number == signal.SIGINT)
    assert "going on from epoch" in star("train", *overrides, "workers=1", f"run_dir={folder}")[1]
    assert same_posterior(folder, calm)
    curves = [
        [(row["round"], row["epoch"], row["val/loss"]) for row in csv.DictReader(lines)]
        for lines in ((f / "metrics.csv").read_text().splitlines() for f in (folder, calm))
    ]
    assert len(curves[0]) > 6 and curves[0] == curves[1]


def test_a_full_disk_in_mid_training_is_survived(star, tiny, tiny_run, tmp_path, monkeypatch):
    written = []

    def no_space(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    def fill_up(path, stored):
        written.append(arrays.write_arrays(path, stored))
        if len(written) == 2:
            monkeypatch.setattr(arrays.netCDF4, "Dataset", no_space)

    monkeypatch.setattr(lightning_fit, "write_arrays", fill_up)
    code, output = star("train", *tiny, f"run_dir={tmp_path}")
    assert code == 2 and "No space left on device. Finished work is kept" in output
    monkeypatch.undo()
    code, output = star("train", *tiny, f"run_dir={tmp_path}")
    assert "network reused" in output and "going on from epoch 1" in output
    assert same_posterior(tmp_path, tiny_run)


def test_too_little_disk_stops_the_run_before_it_simulates(star, tiny, tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=2e6))
    code, output = star("train", *tiny, f"run_dir={tmp_path}")
    assert code == 2 and "GB of disk" in output
    assert list(tmp_path.glob("cache/*/*.nc")) == []


def test_damaged_files_are_named_and_rebuilt(star, tiny, tiny_run, run_copy):
    run = Run.open(run_copy)
    first, last = run.rounds[0]["files"], run.rounds[-1]["files"]
    names = first["truncation"], last["network"], f"{last['examples']}/shard-00000.nc"
    for path in [*(run.cache / name for name in names), run_copy / "posterior.nc"]:
        path.write_bytes(path.read_bytes()[:3000])
    code, output = star("validate", f"run_dir={run_copy}")
    assert code == 2 and "is damaged" in output and "rebuilds it" in output
    (run_copy / "run.json").write_text("{")
    code, output = star("train", *tiny, f"run_dir={run_copy}")
    assert code == 0 and output.count("it will be rebuilt") == 4
    assert same_posterior(run_copy, tiny_run)


def test_a_users_files_in_the_runs_folder_are_kept(star, tiny, tmp_path):
    for name in ("summary.json", "catalogue.nc"):
        (tmp_path / name).write_text("mine")
    assert star("train", *tiny, f"run_dir={tmp_path}", "stage=k5")[0] == 0
    assert [path.read_text() for path in tmp_path.glob("previous/1/*")] == ["mine"] * 2


def test_a_second_process_is_turned_away(star, tiny, run_copy):
    with exclusive(run_copy):
        for command in (["train", *tiny], ["truncate"]):
            code, output = star(*command, f"run_dir={run_copy}")
            assert code == 2 and "Another process is using" in output


@pytest.mark.parametrize("version", range(1, arrays.FORMAT_VERSION + 1))
@pytest.mark.usefixtures("brief_sharpness")
def test_a_run_of_each_format_opens_whole_with_no_unpickling(star, tmp_path, monkeypatch, version):
    released = FIXTURES / f"format_{version}"
    folder = Path(shutil.copytree(released, tmp_path / "run"))
    monkeypatch.syspath_prepend(FIXTURES)
    Run.open(folder).model().describe([Run.open(folder).catalogue()])  # numba unpickles its cache.
    monkeypatch.delattr(torch, "load")
    monkeypatch.delattr(pickle, "load")
    run = Run.open(folder).require_finished()
    assert run.posterior().summary() == arrays.read_json(folder / "summary.json")["parameters"]
    model, known = run.model(), arrays.read_json(released.with_suffix(".json"))
    log_prob = model.log_prob(np.array([known["theta"]]), model.describe([run.catalogue()]))
    np.testing.assert_allclose(log_prob[0], known["log_prob"], atol=1e-3)
    monkeypatch.undo()
    monkeypatch.syspath_prepend(FIXTURES)
    code, output = star("validate", f"run_dir={folder}", "simulations=400", "workers=1")
    validation = arrays.read_json(folder / "validation.json")
    assert code == (0 if validation["passed"] else 1), output
    checks = {check["name"]: check["passed"] for check in validation["checks"]}
    assert checks["agreement"] and {"calibration", "coverage", "misspecification"} <= set(checks)
    code, output = star("report", f"run_dir={folder}")
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert code == 0 and "Not validated" not in page and "Not drawn" not in page, output
    code, output = star("truncate", "truncation.enlarge=1.4", f"run_dir={folder}")
    assert code == 0, output


@pytest.mark.parametrize("target", ["os.system", "subprocess.run", "pathlib.Path"])
def test_a_colleagues_config_cannot_call_anything_but_a_simulator(star, run_copy, target):
    run = Run.open(run_copy)
    run.manifest["settings"]["simulator"] = {"_target_": target, "command": "true"}
    run.save()
    code, output = star("validate", f"run_dir={run_copy}")
    assert code == 2 and "neither a function" in output


def test_a_launchers_process_does_not_go_on_ignoring_sigterm():
    script = (
        "import os, signal; from star.cli import invocation, main\n"
        "signal.signal(signal.SIGTERM, signal.SIG_IGN)\n"
        "invocation.Invocation.of = lambda *_: os.kill(os.getpid(), signal.SIGTERM)\n"
        "main.Task('train', False).run(None)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 128 + signal.SIGTERM
