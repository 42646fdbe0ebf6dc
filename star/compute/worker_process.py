"""On a Dask worker: the processes that carry out one run's tasks, one for each busy thread.

The worker itself never unpickles a task. So it keeps no module that the user may edit before the
next run, its threads share no library's state, and a task can be stopped half way.
"""

import contextlib
import os
import pickle
import signal
import socket
import subprocess
import sys
import sysconfig
import tempfile
import threading
import time
import traceback
from multiprocessing.connection import Connection, Pipe
from typing import Any, NamedTuple

import cloudpickle

from star.compute import watchdog
from star.compute.threads import one_thread, worker_environment
from star.errors import ConfigError, MachineError, SimulatorError

STOPPED = b"stopped"  # in place of an answer
_ATTEMPTS = 3
_POLL_SECONDS, _REAP_SECONDS, _IDLE_SECONDS = 0.2, 10, 600


class Site(NamedTuple):
    """What a run's processes share with the user's own."""

    marker: str  # a file in the run's folder, for as long as the run is connected
    folder: str  # the working one
    first: tuple[str, ...]  # where to import from, before the worker's own Python
    last: tuple[str, ...]  # and after it

    @classmethod
    def here(cls, marker: str) -> "Site":
        own = tuple(sysconfig.get_path(n) for n in ("stdlib", "platstdlib", "purelib", "platlib"))
        paths = [os.path.abspath(path) for path in sys.path]
        start = next((i for i, path in enumerate(paths) if path in own), len(paths))
        last = tuple(path for path in paths[start:] if not path.startswith(own))
        return cls(os.path.abspath(marker), os.getcwd(), tuple(paths[:start]), last)


def obstacle(site: Site) -> str | None:
    """Why this machine cannot work for the run, if it cannot."""
    markers = os.path.dirname(site.marker)
    if not (os.path.exists(site.marker) and os.access(markers, os.W_OK)):
        lack = f"write in {os.path.dirname(markers)}"
    elif not os.path.isdir(site.folder):
        lack = f"see the working folder {site.folder}"
    else:
        return None
    return (
        f"cluster: the worker on {socket.gethostname()} cannot {lack}. "
        "It must be on a file system that all machines share, under the same path"
    )


def carry_out(site: Site, key: bytes, task: bytes) -> bytes:
    """The pickled result of the pickled task, or its error, and that error's traceback."""
    if problem := obstacle(site):
        return _failure(ConfigError(problem))
    for _ in range(_ATTEMPTS):
        process = _WorkerProcess.idle(site) or _WorkerProcess(site)
        with contextlib.suppress(EOFError, OSError):
            return process.answer(key, task)
    cause = process.cause_of_death() or "The simulator crashed, or memory ran out"
    return _failure(
        MachineError(
            f"A simulation process on {socket.gethostname()} died {_ATTEMPTS} times. {cause}. "
            "The Dask worker's log may say more"
        )
    )


class _WorkerProcess:
    def __init__(self, site: Site) -> None:
        self._site, self._cause = site, ""
        self._calls = tempfile.TemporaryDirectory(prefix="star-calls-")
        self._pipe, theirs = Pipe()
        paths = os.pathsep.join([*site.first, *filter(None, [os.environ.get("PYTHONPATH")])])
        arguments = str(theirs.fileno()), str(os.getpid()), site.marker, *site.last
        start = f"import sys; sys.path += sys.argv[4:]; from {__name__} import serve; serve()"
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", start, *arguments],
                cwd=site.folder,
                env=os.environ
                | worker_environment()
                | {"PYTHONPATH": paths, watchdog.FOLDER_VARIABLE: self._calls.name},
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                start_new_session=True,
            )
        self._reaper = threading.Thread(target=self._reap, daemon=True)
        self._reaper.start()

    @staticmethod
    def idle(site: Site) -> "_WorkerProcess | None":
        with _LOCK:
            found = next((process for process in _IDLE if process._site == site), None)
            _IDLE.discard(found)
            return found

    def answer(self, key: bytes, task: bytes) -> bytes:
        self._pipe.send_bytes(task)
        while not self._pipe.poll(_POLL_SECONDS):
            if self._process.returncode is not None:
                raise EOFError
            watchdog.end_overdue(self._calls.name, self._process.pid)
            if not _wanted(key):
                os.killpg(self._process.pid, signal.SIGKILL)
                return STOPPED
        answer = self._pipe.recv_bytes()
        with _LOCK:
            _IDLE.add(self)
        return answer

    def cause_of_death(self) -> str:
        self._reaper.join(_REAP_SECONDS)
        return self._cause

    def _reap(self) -> None:
        with self._calls as folder:
            self._process.wait()
            self._cause = watchdog.cause_of_death(folder) or ""
        with _LOCK:
            _IDLE.discard(self)


_IDLE: set[_WorkerProcess] = set()
_LOCK = threading.Lock()


def _wanted(key: bytes) -> bool:
    """Dask cannot stop a thread, but marks its task when the client cancels it or is gone."""
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks.get(key.decode())
    closing = worker.status.name in ("closing", "closed")
    return task is not None and task.state != "cancelled" and not closing


def serve() -> None:
    """The subprocess's main loop. It ends with the run or the worker, and so do its children."""
    descriptor, worker, marker = int(sys.argv[1]), int(sys.argv[2]), sys.argv[3]
    del sys.argv[1:]

    def watch() -> None:
        while os.getppid() == worker and os.path.exists(marker):
            time.sleep(_POLL_SECONDS)
        os.killpg(0, signal.SIGKILL)

    threading.Thread(target=watch, daemon=True).start()
    os.set_inheritable(descriptor, False)
    with Connection(descriptor) as pipe, contextlib.suppress(EOFError, OSError):
        while pipe.poll(_IDLE_SECONDS):
            pipe.send_bytes(_outcome(pipe.recv_bytes()))
            sys.stdout.flush()


def _outcome(pickled: bytes) -> bytes:
    try:
        task = pickle.loads(pickled)
    except Exception as error:
        cause = f"{type(error).__name__}: {' '.join(str(error).split())}"
        refusal = SimulatorError(
            f"The worker on {socket.gethostname()} cannot load the simulator ({cause}). "
            "Its module and all that it imports must be installed there, or in a shared folder"
        )
        return _failure(refusal, traceback.format_exc())
    try:
        with one_thread():
            return cloudpickle.dumps((task(), None, ""))
    except BaseException as error:
        return _failure(error, traceback.format_exc())


def _failure(error: Any, trace: str = "") -> bytes:
    try:
        pickle.loads(pickled := cloudpickle.dumps((None, error, trace)))
    except Exception:
        return pickle.dumps((None, RuntimeError(repr(error)), trace))
    return pickled
