import os
import socket
import subprocess
import sys

import numpy as np
import pytest
import torch

from star.io.store import read_arrays
from star.runs.folder import Run

SMALL_DEEP_SET = "network.featuriser=[8]", "network.widths=[16]", "network.embedding=[8,4]"
SMALL_DEEP_SET += ("training.learning_rate=0.02", "training.batch_size=32")


def shards(folder):
    run = Run.open(folder)
    paths = sorted((run.cache / run.rounds[0]["files"]["examples"]).glob("shard-*.nc"))
    return [read_arrays(path).arrays for path in paths]


@pytest.mark.parametrize("network", ["pooled", "conditioned", "paper"])
def test_two_ranks_run_a_whole_schedule(star, tiny, tmp_path, network):
    sizes = SMALL_DEEP_SET if network != "pooled" else ()
    code, output = star(
        "train", *tiny, f"run_dir={tmp_path}", "trainer=ddp_cpu", f"network={network}", *sizes
    )
    assert code == 0, output
    assert output.count("Corner plot") == 1
    run = Run.open(tmp_path).require_finished()
    assert run.rounds[-1]["validation_loss"] < 4 * np.log(2) + 0.01
    assert run.posterior().flat.std(0).max() < 0.4


def test_workers_and_ranks_change_neither_the_simulations_nor_the_training(star, tiny, tmp_path):
    losses = []
    for name in ("workers=1", "workers=2", "trainer=ddp_cpu"):
        folder = tmp_path / name.replace("=", "_")
        overrides = "stage=k5", "training.examples=4000", "training.batch_size=250", name
        code, output = star("train", *tiny, f"run_dir={folder}", *overrides)
        assert code == 0, output
        assert len(shards(folder)) == 3
        np.testing.assert_equal(shards(folder), shards(tmp_path / "workers_1"))
        losses.append(Run.open(folder).rounds[0]["validation_loss"])
    assert losses[1] == losses[0]
    assert losses[2] == pytest.approx(losses[0], abs=1e-3)


def test_each_trial_of_a_multirun_gives_all_ranks_its_own_settings(star, tiny, tmp_path):
    sweep = "-m", "trainer=ddp_cpu", "stage=k5", "sweep.test_sets=50", "network.widths=[4],[6]"
    code, output = star("train", *sweep, *tiny, f"run_dir={tmp_path}")
    assert code == 0, output
    models = [Run.open(path.parent).model() for path in tmp_path.glob("sweeps/*/*/run.json")]
    assert sorted(model.estimator.heads[0].from_set.out_features for model in models) == [4, 6]


def test_a_trial_that_fails_on_its_devices_does_not_end_the_sweep(star, tiny, tmp_path):
    sweep = "train", "-m", *tiny, "stage=k5", "sweep.test_sets=50", f"run_dir={tmp_path}"
    diverging = "trainer=ddp_cpu", "training.learning_rate=1e30", "trainer.num_nodes=2,1"
    code, output = star(*sweep, *diverging)
    assert code == 2 and "Traceback" not in output
    assert "start several nodes" in output and "has diverged" in output


def test_ranks_started_from_outside_as_two_nodes(tiny, tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = str(probe.getsockname()[1])
    shared = {"WORLD_SIZE": "2", "MASTER_ADDR": "127.0.0.1", "MASTER_PORT": port}
    shared["GLOO_SOCKET_IFNAME"] = socket.if_nameindex()[0][1]  # loopback
    command = [
        sys.executable,
        "-m",
        "star",
        "train",
        *tiny,
        "stage=k5",
        "trainer.num_nodes=2",
        f"run_dir={tmp_path}",
    ]
    ranks = [
        subprocess.Popen(
            command, env=os.environ | shared | {"RANK": rank}, stdout=subprocess.PIPE, text=True
        )
        for rank in "01"
    ]
    outputs = [rank.communicate(timeout=200)[0] for rank in ranks]
    assert [rank.returncode for rank in ranks] == [0, 0]
    assert "Corner plot" in outputs[0] and outputs[1] == ""


def test_ranks_that_do_not_match_the_trainer_are_refused(star, tiny, tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_PROCID", "0")
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    code, output = star("train", *tiny, f"run_dir={tmp_path}", "trainer=ddp_cpu")
    assert code == 2 and "4 ranks were started" in output


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a machine with no GPU")
def test_a_missing_gpu_is_reported(star, tmp_path):
    code, output = star("train", "experiment=paper", f"run_dir={tmp_path}")
    assert code == 2 and "needs 4 cuda" in output


def test_precision_follows_the_trainer(star, tiny, tiny_run, tmp_path):
    code, output = star(
        "train", *tiny, f"run_dir={tmp_path}", "stage=k5", "trainer.precision=bf16-mixed"
    )
    assert code == 0, output
    mixed, single = (Run.open(f).rounds[0]["validation_loss"] for f in (tmp_path, tiny_run))
    assert 0 < abs(mixed - single) < 0.01
