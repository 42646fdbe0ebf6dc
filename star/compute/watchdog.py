"""Naming the call in which a simulator hangs or crashes, and ending one that is overdue.

Each process notes its current call in a small file that is mapped into its memory. That takes a
microsecond or two, and others can still read it when the process is stuck or gone.
"""

import contextlib
import mmap
import os
import pickle
import select
import shutil
import signal
import struct
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Collection, Iterator, Mapping
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from star.problem import calls

FOLDER_VARIABLE = "STAR_CALLS_FOLDER"  # of a process on another machine than the command's
_HEADER = struct.Struct("dddd")  # the current call's start and limit; earlier calls' time and count
_SIZE = 2**16
_GRACE = 3.0  # seconds for an overdue call to heed its signal, before its process is ended
_POLL = 0.5  # seconds
_SLOW = 50  # times the mean call
_LEAST_SLOW, _LEAST_SLOW_FIRST = 3.0, 60.0  # seconds. A first call may compile or load something.
_MOST_NAMED = 3


class Limit(NamedTuple):
    seconds: float | None = None  # for one call
    tolerated: bool = False  # whether an overdue call is a failure that counts as impossible


class Watch(NamedTuple):
    folder: str | None = None  # with a file for each process
    limit: Limit = Limit()


class Running(NamedTuple):
    """A call that has not ended."""

    seconds: float
    limit: float  # or 0
    usual: float  # the mean of the process's earlier calls, or 0
    where: str
    pid: int


_WATCH: ContextVar[Watch] = ContextVar("watch", default=Watch())  # noqa: B039


def current() -> Watch:
    return _WATCH.get()


@contextlib.contextmanager
def watching(limit: Limit) -> Iterator[None]:
    """Over the calls of this thread and of its local workers."""
    with contextlib.ExitStack() as stack:
        folder = None
        with contextlib.suppress(OSError):  # With nowhere to write, calls only go unnamed.
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="star-calls-"))
            stack.enter_context(_monitored(folder, limit))
            stack.enter_context(_mentioning_slow_calls(folder))
        stack.callback(_WATCH.reset, _WATCH.set(Watch(folder, limit)))
        stack.enter_context(noting(current()))
        try:
            yield
        except KeyboardInterrupt as interrupt:
            if text := interrupted():
                interrupt.add_note(text)
            raise


@contextlib.contextmanager
def noting(watch: Watch) -> Iterator[None]:
    """Note this thread's calls for `watch`, and hold them to its limit."""
    before = calls.of_thread.listener
    if isinstance(before, _Journal) and before.watch == watch:
        yield
        return
    calls.of_thread.listener = journal = _Journal(watch)
    try:
        with journal.alarmed():
            yield
    finally:
        calls.of_thread.listener = before


def interrupted() -> str:
    """What the simulator was doing, if anything."""
    return "\n".join(
        f"The simulator had run for {call.seconds:,.1f} s {call.where}"
        for call in _running(current().folder)[:_MOST_NAMED]
    )


def cause_of_death(folder: str | None, pids: Collection[int] = ()) -> str | None:
    """For processes that have ended, or else for all, if they did so during a call."""
    found = _running(folder, pids)
    for call in found:
        if 0 < call.limit < call.seconds:
            return (
                f"The simulator ran for longer than simulator_timeout = {call.limit:g} s and could "
                f"not be interrupted, so its process was ended. It was called {call.where}"
            )
    places = "; or ".join(call.where for call in found[:_MOST_NAMED])
    return f"The simulator crashed, or memory ran out, {places}" if found else None


def end_overdue(folder: str, owner: int) -> None:
    """Kill those of `owner` and its descendants whose calls have not heeded their timeout."""
    for call in _running(folder):
        if call.limit and call.seconds > call.limit + _GRACE:
            with contextlib.suppress(psutil.Error):
                process = psutil.Process(call.pid)
                if owner in (each.pid for each in (process, *process.parents())):
                    process.kill()


class _Journal(calls.Listener):
    def __init__(self, watch: Watch) -> None:
        self.watch, self._limit, self._start = watch, watch.limit.seconds or 0.0, 0.0
        self._signalled = False
        self._memory = _mapped(os.environ.get(FOLDER_VARIABLE) or watch.folder)
        self._seconds, self._count = _HEADER.unpack_from(self._memory)[2:]

    def begin(self, theta: Mapping[str, Any], fraction: float, seed: int) -> None:
        call = pickle.dumps((theta, fraction, seed))
        if _HEADER.size + len(call) > _SIZE:
            call = pickle.dumps(({"too many to note": len(theta)}, fraction, seed))
        self._memory[_HEADER.size : _HEADER.size + len(call)] = call
        self._start = time.monotonic()
        _HEADER.pack_into(self._memory, 0, self._start, self._limit, self._seconds, self._count)
        if self._signalled:
            signal.setitimer(signal.ITIMER_REAL, self._limit, _GRACE / 3)

    def end(self, interrupted: bool = False) -> None:
        start, self._start = self._start, 0.0
        if self._signalled:
            signal.setitimer(signal.ITIMER_REAL, 0)
        if not interrupted:
            self._seconds += time.monotonic() - start if start else 0
            self._count += 1
            _HEADER.pack_into(self._memory, 0, 0, 0, self._seconds, self._count)

    @contextlib.contextmanager
    def alarmed(self) -> Iterator[None]:
        """Only the main thread can be sent a signal."""
        if not self._limit or threading.current_thread() is not threading.main_thread():
            yield
            return
        handler, self._signalled = signal.signal(signal.SIGALRM, self._ring), True
        try:
            yield
        finally:
            signal.signal(signal.SIGALRM, handler or signal.SIG_DFL)

    def _ring(self, *_: Any) -> None:
        if self._start:
            raise calls.Overdue(self._limit, self.watch.limit.tolerated)


def _mapped(folder: str | None) -> mmap.mmap:
    if folder:
        with contextlib.suppress(OSError), Path(folder, str(os.getpid())).open("a+b", 0) as file:
            file.write(bytes(_SIZE - file.tell()))  # A full disk fails here, and not in a call.
            if file.tell() == _SIZE:
                return mmap.mmap(file.fileno(), _SIZE)
    return mmap.mmap(-1, _SIZE)


def _running(folder: str | None, pids: Collection[int] = ()) -> list[Running]:
    """The longest first."""
    found = []
    for path in Path(folder).glob("*") if folder else ():
        if not pids or int(path.name) in pids:
            with contextlib.suppress(Exception):  # It may be written to meanwhile.
                start, limit, seconds, count = _HEADER.unpack_from(note := path.read_bytes())
                if start:
                    where = calls.described(*pickle.loads(note[_HEADER.size :]))
                    usual = seconds / max(count, 1)
                    found.append(
                        Running(time.monotonic() - start, limit, usual, where, int(path.name))
                    )
    return sorted(found, reverse=True)


@contextlib.contextmanager
def _mentioning_slow_calls(folder: str) -> Iterator[None]:
    from star.console import say

    def look() -> None:
        mentioned: dict[str, float] = {}  # A further call must be far slower than these were.
        while not done.wait(_POLL):
            for call in _running(folder)[:1]:
                least = max(_LEAST_SLOW, _SLOW * call.usual) if call.usual else _LEAST_SLOW_FIRST
                if call.where not in mentioned and call.seconds > max(
                    [least, *(2 * seconds for seconds in mentioned.values())]
                ):
                    mentioned[call.where] = call.seconds
                    others = f", where others take {call.usual:.2g} s," * bool(call.usual)
                    say(
                        f"  A call of the simulator has run for {call.seconds:.0f} s{others} "
                        f"{call.where}" + ". simulator_timeout sets a limit" * (not call.limit)
                    )

    done = threading.Event()
    threading.Thread(target=look, daemon=True).start()
    try:
        yield
    finally:
        done.set()


@contextlib.contextmanager
def _monitored(folder: str, limit: Limit) -> Iterator[None]:
    """By another process, since compiled code may neither heed a signal nor let a thread run.

    With no limit it has nothing to do until this one's pipe closes, and a shell waits for that.
    """
    monitor = sys.executable, "-P", "-m", __name__, folder, str(os.getpid())
    waiting = () if limit.seconds else ("/bin/sh", "-c", 'read -r line || exec "$@"', "sh")
    with subprocess.Popen(
        [*waiting, *monitor],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        start_new_session=True,
    ) as process:
        try:
            yield
        finally:
            process.kill()


def _monitor(folder: str, owner: int) -> None:
    while not select.select([sys.stdin], [], [], _POLL)[0]:
        end_overdue(folder, owner)
    if cause := cause_of_death(folder, [owner]):
        print(f"Error: {cause}", file=sys.stderr)
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _monitor(sys.argv[1], int(sys.argv[2]))
