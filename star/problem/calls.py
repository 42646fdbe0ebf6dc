"""A count of the simulator's calls, which are what a run costs."""

import threading


class _Tally(threading.local):
    made = 0


_tally = _Tally()


def add(calls: int) -> None:
    _tally.made += calls


def made() -> int:
    """By this thread, or for it by workers, since `restart`."""
    return _tally.made


def restart() -> None:
    _tally.made = 0
