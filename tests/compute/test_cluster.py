"""Tasks on a real Dask cluster, which the tests start on the loopback address."""

import importlib
import os
import pickle
import signal
import socket
import sys
import threading
import time
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import pytest

from star.compute import exit_handlers, jobqueue, watchdog, worker_process, workers
from star.compute.cluster import connected
from star.compute.dispatch import Processes
from star.compute.workers import capacity, in_parallel
from star.errors import ConfigError, SimulatorError
from star.problem import calls
from star.settings import Cluster

distributed = pytest.importorskip("distributed")
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


def local_cluster(count, threads):
    """Its workers are threads of this process, the hardest case for a simulator with a state."""
    return distributed.LocalCluster(
        n_workers=count,
        threads_per_worker=threads,
        processes=False,
        protocol="tcp://",
        scheduler_kwargs={"dashboard": False},
        **LOOPBACK,
    )


@pytest.fixture(scope="module")
def settings():
    with local_cluster(1, 2) as cluster:
        yield Cluster(address=cluster.scheduler_address)


def eventually(condition):
    for _ in range(1200):
        if condition():
            return True
        time.sleep(0.05)
    return False


def gone(pid):
    return eventually(lambda: not psutil.pid_exists(pid))


def test_threads_share_no_state_and_results_come_in_order(settings, tmp_path):
    def task(seed):
        np.random.seed(seed)
        (tmp_path / f"began-{seed}").touch()
        time.sleep(0.02 * (seed % 3))
        return np.random.random(), os.getpid()

    with connected(settings, tmp_path):
        assert capacity(7) == 2
        assert list(in_parallel([os.getpid], 1, here=True)) == [os.getpid()]
        results = in_parallel([partial(task, seed) for seed in range(20)], 1)
        first = next(results)
        assert eventually(lambda: len(list(tmp_path.glob("began-*"))) >= 8)
        assert len(list(tmp_path.glob("began-*"))) == 8  # No more wait to be read.
        values, pids = zip(first, *results, strict=True)
    assert list(values) == [np.random.RandomState(seed).random() for seed in range(20)]
    assert os.getpid() not in pids and len(set(pids)) == 2
    assert all(map(gone, pids))
    assert capacity(7) == 7


def test_an_edited_module_is_never_stale_and_a_missing_one_is_named(
    settings, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    Path("table.txt").write_text("7")
    for factor in (1, 100, None):
        source = f"def run(): return {factor} * int(open('table.txt').read())"
        Path("edited.py").write_text(source)
        importlib.invalidate_caches()
        task = importlib.import_module("edited").run
        with connected(settings, tmp_path):
            if factor:
                assert list(in_parallel([task], 1)) == [7 * factor]
            else:
                Path("edited.py").unlink()
                with pytest.raises(SimulatorError, match=r"cannot load.*No module named 'edited'"):
                    list(in_parallel([task], 1))
        del sys.modules["edited"]


def test_an_error_arrives_unchanged_and_stops_the_other_tasks(settings, tmp_path):
    def endless():
        (tmp_path / f"pid-{os.getpid()}").touch()
        time.sleep(600)

    def failing():
        while not list(tmp_path.glob("pid-*")):
            time.sleep(0.02)
        raise SimulatorError("at a = 3")

    with connected(settings, tmp_path):
        with pytest.raises(SimulatorError) as caught:
            list(in_parallel([failing, endless], 1))
        assert str(caught.value) == "at a = 3"
        assert gone(int(next(tmp_path.glob("pid-*")).name[4:]))
        with pytest.raises(pickle.PicklingError):
            list(in_parallel([partial(id, threading.Lock())], 1))


def test_a_process_that_dies_is_replaced_but_not_for_ever(settings, tmp_path):
    def crash(times):
        if len(list(tmp_path.glob("crash-*"))) < times:
            (tmp_path / f"crash-{os.getpid()}").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return times

    with connected(settings, tmp_path):
        assert list(in_parallel([partial(crash, 1)], 1)) == [1]
        with pytest.raises(SimulatorError, match="died 3 times"):
            list(in_parallel([partial(crash, 99)], 1))


def test_the_call_that_kills_its_process_is_named(settings, tmp_path, monkeypatch):
    def stuck():
        signal.signal(signal.SIGALRM, signal.SIG_IGN)
        calls.of_thread.listener.begin({"a": 0.25}, 1.0, 7)
        time.sleep(600)

    monkeypatch.setattr(worker_process, "_ATTEMPTS", 1)
    monkeypatch.setattr(watchdog, "_GRACE", 0)
    refusal = pytest.raises(SimulatorError, match=r"timeout = 0.01 s.*'a': 0.25.*rng\(7\)")
    with watchdog.watching(watchdog.Limit(0.01)), connected(settings, tmp_path), refusal:
        list(Processes().map([stuck]))


def test_a_worker_without_the_folder_or_the_package_is_refused(settings, tmp_path, monkeypatch):
    here = worker_process.Site.here
    with monkeypatch.context() as patch:
        patch.setattr(worker_process.Site, "here", lambda marker: here(marker + "-unseen"))
        refusal = pytest.raises(ConfigError, match=r"cannot write in .* all machines share")
        with refusal, connected(settings, tmp_path):
            pass
    find, main = importlib.util.find_spec, threading.current_thread()
    monkeypatch.setattr(
        importlib.util,
        "find_spec",
        lambda name, *rest: (
            None if name == "star" and threading.current_thread() != main else find(name, *rest)
        ),
    )
    with pytest.raises(ConfigError, match="lacks this version"), connected(settings, tmp_path):
        pass


def test_it_waits_for_a_worker_and_reports_a_lost_scheduler(tmp_path, monkeypatch):
    said = []
    monkeypatch.setattr("star.compute.dask_client.CONNECT_SECONDS", 2)
    with local_cluster(0, 1) as cluster:
        monkeypatch.setattr(
            "star.compute.dask_client.say", lambda text: (said.append(text), cluster.scale(1))
        )
        with connected(Cluster(address=cluster.scheduler_address), tmp_path):
            assert "no worker" in said[0]
            results = in_parallel([int, partial(time.sleep, 600)], 1)
            assert next(results) == 0
            cluster.close()
            with pytest.raises(ConfigError, match="lost the Dask scheduler"):
                next(results)


def test_a_scheduler_that_does_not_answer_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr("star.compute.dask_client.CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        refusal = pytest.raises(ConfigError, match=f"no Dask scheduler answers at {address}")
        with refusal, connected(Cluster(address=address), tmp_path):
            pass


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"address": "unused", "jobqueue": "slurm"}, "not both"),
        ({"jobs": 4}, "name the batch system"),
        ({"jobqueue": "slurn"}, "one of slurm"),
        ({"jobqueue": "slurm"}, "needs dask_jobqueue, from the extra"),
    ],
)
def test_unusable_settings_are_refused(keys, cause, tmp_path, monkeypatch):
    if "dask" in cause:
        monkeypatch.setitem(sys.modules, "dask_jobqueue", None)
    with pytest.raises(ConfigError, match=cause), connected(Cluster(**keys), tmp_path):
        pass


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    """Settings for a queue whose `sbatch` runs each job at once, unless it names a partition."""
    if not importlib.util.find_spec("dask_jobqueue"):
        pytest.skip("needs dask-jobqueue")
    programs = {
        "sbatch": f"""cd {tmp_path}
            if grep -q 'SBATCH -p' "$1"; then echo 'invalid partition' >&2; exit 1; fi
            cp "$1" job.sh; bash job.sh >job.log 2>&1 & echo "Submitted batch job $!" """,
        "scancel": f'echo "$1" >> {tmp_path}/cancelled; kill "$1"',
    }
    for name, text in programs.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    options = {
        "cores": 2,
        "memory": "2GiB",
        "walltime": "01:30:00",
        "nanny": False,
        "job_script_prologue": ["export IN_JOB=yes"],
        "worker_extra_args": ["--host", "127.0.0.1", "--no-dashboard"],
        "scheduler_options": LOOPBACK,
    }
    return lambda **changes: Cluster(jobqueue="slurm", options=options | changes)


def test_jobs_are_submitted_used_and_cancelled(slurm, tmp_path):
    on_interrupt = signal.getsignal(signal.SIGINT)
    with connected(slurm(), tmp_path):
        assert signal.getsignal(signal.SIGINT) is on_interrupt
        assert capacity(1) == 2
        assert list(in_parallel([partial(os.getenv, "IN_JOB")], 1)) == ["yes"]
        exit_handlers.close_all()  # As a command does on Ctrl-C, before it exits at once.
        assert (tmp_path / "cancelled").exists()
    script = (tmp_path / "job.sh").read_text()
    for line in ("--cpus-per-task=2", "--mem=2G", "-t 01:30:00", sys.executable, "--nthreads 2"):
        assert line in script
    assert len((tmp_path / "cancelled").read_text().split()) == 1


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"queue": "none"}, "cannot submit a job: invalid partition$"),
        ({"cores": None}, "cluster.options: .*cores"),
        ({"wall_time": 5}, "cluster.options: .*wall_time"),
    ],
)
def test_a_refused_job_is_one_line(slurm, tmp_path, changes, cause):
    with pytest.raises(ConfigError, match=cause), connected(slurm(**changes), tmp_path):
        pass


@pytest.mark.parametrize(
    ("own", "expected"),
    [
        (None, {"interface": "site", "port": 8799}),
        ({"port": 1}, {"interface": "site", "port": 1}),
        ({"host": "127.0.0.1"}, {"host": "127.0.0.1", "port": 8799}),
    ],
)
def test_a_site_s_scheduler_options_are_kept(slurm, tmp_path, monkeypatch, own, expected):
    import dask

    jobqueue._library()  # It adds its defaults to Dask's configuration.
    found = {}

    def caught(self, scheduler, **others):
        found.update(scheduler["options"])
        raise RuntimeError("caught")

    monkeypatch.setattr(distributed.SpecCluster, "__init__", caught)
    monkeypatch.setattr(distributed.SpecCluster, "__del__", lambda self: None)
    site = {"jobqueue.slurm.scheduler-options": {"interface": "site", "port": 8799}}
    settings = slurm(scheduler_options=own)
    with (
        dask.config.set(site),
        pytest.raises(ConfigError, match="caught"),
        connected(settings, tmp_path),
    ):
        pass
    assert {key: found[key] for key in {"host", "interface", "port"} & set(found)} == expected
    assert found["dashboard"] is False


def test_warm_workers_serve_the_run_and_none_outlives_an_interrupt(tmp_path):
    def task():
        return os.getpid(), "wave" in sys.modules

    workers.stop()
    before = set(psutil.Process().children())
    with pytest.raises(KeyboardInterrupt), workers.warm(2, "wave"):
        started = {child.pid for child in set(psutil.Process().children()) - before}
        workers.restart()
        pids, imported = zip(*in_parallel([task] * 4, 2), strict=True)
        assert set(pids) <= started and any(imported)
        workers.restart()
        with connected(Cluster(), tmp_path):
            later = {pid for pid, _ in in_parallel([task] * 4, 2)}
            assert not later & started
            raise KeyboardInterrupt
    assert not any(map(psutil.pid_exists, [*pids, *later]))
