import json
import os
import socket
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import torch
import yaml

from star.io.arrays import read_arrays
from star.store.folder import Run

SMALL_DEEP_SET = "network.featuriser=[8]", "network.widths=[16]", "network.embedding=[8,4]"
SMALL_DEEP_SET += ("training.learning_rate=0.02", "training.batch_size=32")
SWEEP = "-m", "stage=k5", "sweep.test_sets=50"
FULL_DISK_ONCE = """
from star.cli.main import main
from star.compute.tracking import Tracker

def fail(*_):
    Tracker.epochs = sound
    raise OSError("no space left")

sound, Tracker.epochs = Tracker.epochs, fail
main()
"""
pytestmark = pytest.mark.usefixtures("posterior_only")


@pytest.fixture
def port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return str(probe.getsockname()[1])


@pytest.fixture
def followers(monkeypatch, fork, request):
    """The ranks that this process starts. They are forked, unless a test asks for "fresh" ones."""
    started, popen = [], subprocess.Popen

    def start(command, **options):
        if getattr(request, "param", None) == "fresh":
            started.append(popen(command, **options))
        else:
            words = [None if word == str(os.getpid()) else word for word in command[2:]]
            started.append(fork(*words, env=options["env"]))
        return started[-1]

    stand_in = SimpleNamespace(Popen=start, TimeoutExpired=subprocess.TimeoutExpired)
    monkeypatch.setattr("star.compute.launch.subprocess", stand_in)
    return started


def trials(folder):
    (path,) = folder.glob("sweeps/*/ranking.json")
    return json.loads(path.read_text())["trials"]


def shards(folder):
    run = Run.open(folder)
    paths = sorted((run.cache / run.rounds[0]["files"]["examples"]).glob("shard-*.nc"))
    return [read_arrays(path).arrays for path in paths]


@pytest.mark.slow
@pytest.mark.parametrize("network", ["conditioned", "paper"])
@pytest.mark.usefixtures("followers")
def test_two_ranks_run_a_whole_schedule(star, tiny, tmp_path, network):
    sizes = SMALL_DEEP_SET + ("schedule.rounds=[1,0]",) * (network == "conditioned")
    code, output = star(
        "train", *tiny, f"run_dir={tmp_path}", "trainer=ddp_cpu", f"network={network}", *sizes
    )
    assert code == 0, output
    assert output.count("Corner plot") == 1
    run = Run.open(tmp_path).require_finished()
    assert run.rounds[-1]["validation_loss"] < 4 * np.log(2) + 0.01
    assert run.posterior().flat.std(0).max() < 0.4


@pytest.mark.usefixtures("followers")
def test_workers_and_ranks_change_neither_the_simulations_nor_the_training(star, tiny, tmp_path):
    losses = []
    for name in ("workers=1", "workers=2", "trainer=ddp_cpu"):
        folder = tmp_path / name.replace("=", "_")
        overrides = "stage=k5", "training.examples=4000", "training.batch_size=250", name
        overrides += ("network=pooled",)  # The mixture's optimiser magnifies the ranks' rounding.
        code, output = star("train", *tiny, f"run_dir={folder}", *overrides)
        assert code == 0, output
        assert len(shards(folder)) == 6
        np.testing.assert_equal(shards(folder), shards(tmp_path / "workers_1"))
        losses.append(Run.open(folder).rounds[0]["validation_loss"])
    assert losses[1] == losses[0]
    assert losses[2] == pytest.approx(losses[0], abs=1e-3)


def test_each_trial_of_a_multirun_gives_all_ranks_its_own_settings(star, tiny, tmp_path, followers):
    sweep = *SWEEP, "trainer=ddp_cpu", "network=pooled", "network.widths=[4],[6]"
    code, output = star("train", *sweep, *tiny, f"run_dir={tmp_path}")
    assert code == 0, output
    models = [Run.open(path.parent).model() for path in tmp_path.glob("sweeps/*/*/run.json")]
    assert sorted(model.estimator.heads[0].from_set.out_features for model in models) == [4, 6]
    assert [follower.returncode for follower in followers] == [0, 0]


@pytest.mark.parametrize("followers", ["fresh"], indirect=True)
@pytest.mark.slow
def test_a_trial_that_fails_on_its_devices_does_not_end_the_sweep(star, tiny, tmp_path, followers):
    diverging = "trainer=ddp_cpu", "training.learning_rate=1e30", "trainer.num_nodes=2,1"
    code, output = star("train", *SWEEP, *tiny, f"run_dir={tmp_path}", *diverging)
    assert code == 2 and "Traceback" not in output
    assert "start several nodes" in output and "has diverged" in output
    assert [follower.returncode for follower in followers] == [0]


@pytest.mark.slow
def test_an_optuna_sweep_of_three_trials_under_torchrun(tiny, tmp_path, port):
    torchrun = "-m", "torch.distributed.run", "--nproc-per-node=2", "--master-addr=127.0.0.1"
    search = "hydra/sweeper=optuna", "hydra.sweeper.n_trials=3", "hydra.sweeper.n_jobs=1"
    search += "hydra.sweeper.direction=maximize", "training.learning_rate=interval(0.001,0.01)"
    train = "-m", "star", "train", *SWEEP, *search, *tiny, "trainer=ddp_cpu", f"run_dir={tmp_path}"
    command = [sys.executable, *torchrun, f"--master-port={port}", *train]
    result = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert result.returncode == 0 and "Traceback" not in result.stderr, result.stderr
    assert result.stdout.count("Best: ") == 1
    assert [trial["rank"] for trial in trials(tmp_path)] == [1, 2, 3]
    found = yaml.safe_load(Path(tmp_path, "hydra", "optimization_results.yaml").read_text())
    assert found["best_value"] == pytest.approx(trials(tmp_path)[0]["score"])


@pytest.mark.slow
def test_two_slurm_tasks_go_on_after_a_trial_that_fails_on_rank_0_alone(tiny, fork, tmp_path, port):
    """Rank 0 is a fresh process, since what it imports while it trains could hold the other up."""
    step = {"SLURM_NTASKS": "2", "SLURM_STEP_NUM_TASKS": "2", "SLURM_STEP_NODELIST": "127.0.0.1"}
    step |= {"MASTER_PORT": port, "GLOO_SOCKET_IFNAME": socket.if_nameindex()[0][1]}  # loopback
    sweep = *SWEEP, "trainer.num_nodes=2", "training.epochs=3,2", f"run_dir={tmp_path}", *tiny
    other = fork("star", "train", *sweep, env=os.environ | step | {"SLURM_PROCID": "1"})
    first = subprocess.run(
        [sys.executable, "-c", FULL_DISK_ONCE, "train", *sweep],
        env=os.environ | step | {"SLURM_PROCID": "0"},
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert (first.returncode, other.wait(200)) == (0, 0), (first.stderr, other.output)
    assert "Best: training.epochs=2" in first.stdout and other.output == ""
    assert [trial.get("error") for trial in trials(tmp_path)] == [None, "OSError: no space left"]


def test_launched_ranks_refuse_a_launcher(star, tiny, tmp_path, monkeypatch):
    monkeypatch.setenv("RANK", "1")
    monkeypatch.setenv("WORLD_SIZE", "2")
    code, output = star("train", "-m", "hydra/launcher=joblib", *tiny, f"run_dir={tmp_path}")
    assert code == 2 and "Leave out the launcher" in output


def test_ranks_that_do_not_match_the_trainer_are_refused(star, tiny, tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_PROCID", "0")
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    code, output = star("train", *tiny, f"run_dir={tmp_path}", "trainer=ddp_cpu")
    assert code == 2 and "4 ranks were started" in output


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a machine with no GPU")
def test_a_missing_gpu_is_reported(star, tmp_path):
    code, output = star("train", "experiment=paper", f"run_dir={tmp_path}")
    assert code == 2 and "needs 4 cuda" in output


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a machine with no GPU")
def test_a_run_from_a_gpu_opens_without_one(star, run_copy):
    manifest = json.loads((run_copy / "run.json").read_text())
    manifest["settings"]["trainer"]["accelerator"] = "cuda"
    (run_copy / "run.json").write_text(json.dumps(manifest))
    code, output = star("truncate", f"run_dir={run_copy}", "trainer=gpu")
    assert code == 2 and "needs 1 cuda" in output
    code, output = star("truncate", f"run_dir={run_copy}", "truncation.samples=3100")
    assert code == 0, output


def test_precision_follows_the_trainer(star, tiny, tiny_run, tmp_path):
    code, output = star(
        "train", *tiny, f"run_dir={tmp_path}", "stage=k5", "trainer.precision=bf16-mixed"
    )
    assert code == 0, output
    mixed, single = (Run.open(f).rounds[0]["validation_loss"] for f in (tmp_path, tiny_run))
    assert 0 < abs(mixed - single) < 0.01
