"""A call that hangs or crashes is named, in this process and in workers."""

import ctypes
import os
import signal
import subprocess
import sys
import threading
import time
from functools import partial
from types import SimpleNamespace

import pytest

from star.compute import watchdog
from star.compute.dispatch import Processes
from star.compute.watchdog import Limit, watching
from star.errors import MachineError
from star.problem.plugins import FunctionSimulator
from star.problem.priors.prior import Prior
from star.problem.simulator import outcome, simulate

CALL = "at parameters {'a': 0.25}, survey fraction 1 and rng=numpy.random.default_rng(7)"
ALONE = """
import ctypes, itertools, os, signal, sys
from star.compute import exit_handlers, watchdog
from star.problem import calls

exit_handlers.exit_at_once_on_interrupt()
with watchdog.watching(watchdog.Limit({limit})):
    calls.of_thread.listener.begin({{"a": 0.25}}, 1.0, 7)
    {fault}
"""


def call(model, seed=7, function=simulate):
    prior = Prior({"a": {"uniform": [0, 1]}})
    simulator = FunctionSimulator(lambda theta, rng: model() or [], prior, ["x"], {})
    return partial(function, simulator, {"a": 0.25}, 1.0, seed)


def stubborn():
    for _ in range(1000):
        try:
            time.sleep(600)
        except Exception:
            continue


@pytest.mark.parametrize(
    ("fault", "limit", "said"),
    [
        ("ctypes.string_at(0)", None, "crashed"),
        ("os._exit(0)", None, "crashed"),
        ("signal.raise_signal(signal.SIGINT)", None, "had run for"),
        ("signal.signal(signal.SIGALRM, signal.SIG_IGN); sum(itertools.count())", 0.01, "0.01 s"),
    ],
)
def test_a_process_that_ends_in_a_call_names_it(fault, limit, said, tmp_path):
    command = sys.executable, "-c", ALONE.format(fault=fault, limit=limit)
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    error = subprocess.run(command, capture_output=True, text=True, env=environment).stderr
    assert said in error and CALL in error
    assert not list(tmp_path.iterdir())


def test_of_several_workers_the_one_that_crashed_is_named(tmp_path):
    def crash(marker=tmp_path / "begun"):
        while not marker.exists():
            time.sleep(0.01)
        ctypes.string_at(0)

    def hang(marker=tmp_path / "begun"):
        marker.touch()
        time.sleep(600)

    with watching(Limit()), pytest.raises(MachineError, match="crashed") as caught:
        list(Processes(2).map([call(hang, 8), call(crash)]))
    assert str(caught.value).endswith(f"memory ran out, {CALL}")


def test_an_overdue_call_fails_whatever_it_catches():
    handler = signal.getsignal(signal.SIGALRM)
    with watching(Limit(0.05)), pytest.raises(MachineError, match=r"timeout = 0\.05 s") as caught:
        call(stubborn, function=outcome)()
    assert CALL in str(caught.value)
    with watching(Limit(0.05, tolerated=True)):
        assert call(stubborn, function=outcome)() is None
        assert signal.getitimer(signal.ITIMER_REAL) == (0, 0)
    assert signal.getsignal(signal.SIGALRM) is handler


def test_an_interrupt_names_the_call_and_only_during_one():
    def interrupt():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught, watching(Limit()):
        call(interrupt)()
    assert CALL in caught.value.__notes__[0]
    with pytest.raises(KeyboardInterrupt) as caught, watching(Limit()):
        call(list)()
        interrupt()
    assert not hasattr(caught.value, "__notes__")


def test_a_call_that_takes_far_longer_than_the_others_is_mentioned(monkeypatch):
    clock, said, done = SimpleNamespace(now=1.0), [], threading.Event()

    def take(seconds, patience):
        clock.now += seconds
        done.wait(patience)

    monkeypatch.setattr(watchdog, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(watchdog, "_POLL", 0.002)
    monkeypatch.setattr("star.console.say", lambda text: (said.append(text), done.set()))
    with watching(Limit()):
        for seed in range(3):
            call(partial(take, 20, 0.02), seed)()
        call(partial(take, 2000, 60))()
    assert len(said) == 1 and "2000 s, where others take 20 s" in said[0] and CALL in said[0]
