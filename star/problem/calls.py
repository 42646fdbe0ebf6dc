"""The simulator's calls: their count, which is what a run costs, and who is told of each."""

import threading
from collections.abc import Mapping
from typing import Any


class Overdue(BaseException):
    """Raised inside a call that has run out of time, past any `except Exception` of its own."""

    def __init__(self, seconds: float, tolerated: bool) -> None:
        self.seconds, self.tolerated = seconds, tolerated


class Listener:
    def begin(self, theta: Mapping[str, Any], fraction: float, seed: int) -> None:
        pass

    def end(self, interrupted: bool = False) -> None:
        pass


class _OfThread(threading.local):
    made = 0
    listener = Listener()


of_thread = _OfThread()


def add(calls: int) -> None:
    of_thread.made += calls


def made() -> int:
    """By this thread, or for it by workers, since `restart`."""
    return of_thread.made


def restart() -> None:
    of_thread.made = 0


def described(theta: Mapping[str, Any], fraction: float, seed: int) -> str:
    """All that is needed to repeat a call."""
    values = {name: x.tolist() if hasattr(x, "tolist") else x for name, x in theta.items()}
    return (
        f"at parameters {values}, survey fraction {fraction:g} "
        f"and rng=numpy.random.default_rng({seed})"
    )
