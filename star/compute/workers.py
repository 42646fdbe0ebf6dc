"""Processes that simulate in parallel: this machine's, or those of a cluster that is connected."""

import contextlib
import importlib
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any, Protocol, TypeVar

import loky

from star.compute import watchdog
from star.compute.pickling import Sent
from star.compute.threads import one_thread, worker_environment
from star.errors import MachineError

T = TypeVar("T")


class Remote(Protocol):
    def capacity(self) -> int: ...

    def results(self, tasks: Sequence[Callable[[], T]]) -> Iterator[T]: ...


REMOTE: ContextVar[Remote | None] = ContextVar("remote", default=None)
_POOLS: dict[Any, bool] = {}  # Whether each has had a task, and so may hold the user's code.
# loky takes 300 MB of growth for a leak and restarts the process, but PyTorch alone is more.
_ENVIRONMENT = {"LOKY_MAX_MEMORY_LEAK_SIZE": os.environ.get("LOKY_MAX_MEMORY_LEAK_SIZE", "2e9")}


def exit_with(parent: int) -> None:
    """End this process soon after `parent` ends, even if that is killed outright."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def in_parallel(
    tasks: Sequence[Callable[[], T]], workers: int, *, here: bool = False
) -> Iterator[T]:
    """Each task's result, in order. A task uses one thread, so no result depends on `workers`.

    A cluster gets them all, unless they are to stay `here`.
    """
    if not here and (remote := REMOTE.get()):
        yield from remote.results(tasks)
        return
    if workers == 1 or len(tasks) <= 1:
        yield from map(_on_one_thread, tasks)
        return
    pool = _pool(workers)
    _POOLS[pool] = True
    processes = {}
    try:
        results = pool.map(_on_one_thread, map(Sent, tasks))
        processes = dict(pool._processes)
        yield from results
    except BaseException as error:
        stop()
        if isinstance(error, loky.BrokenProcessPool):
            raise MachineError(_death(processes)) from error
        raise


def _death(processes: dict[int, Any]) -> str:
    """The others were killed after it. Only if it was killed too can they not be told apart."""
    first = [pid for pid, p in processes.items() if p.exitcode not in (None, -signal.SIGKILL)]
    if cause := watchdog.cause_of_death(watchdog.current().folder, first):
        return f"A simulation process died. {cause}"
    return (
        "A simulation process died: the simulator crashed, or memory ran out. "
        "workers=1 runs it in this process"
    )


def on_cluster() -> bool:
    return REMOTE.get() is not None


def capacity(workers: int) -> int:
    """How many tasks can run at once. It changes as a cluster does: let no result depend on it."""
    remote = REMOTE.get()
    return remote.capacity() if remote else workers


@contextlib.contextmanager
def warm(count: int, *modules: str) -> Iterator[None]:
    """Start `count` fresh processes, which import our `modules` while this one goes on."""
    with stopped_on_error():
        if count > 1:
            stop()
            pool = _pool(count)
            _POOLS[pool] = False
            for _ in range(count):
                pool.submit(_import, modules)
        yield
    if not all(_POOLS.values()):  # Python would wait for their imports before it exits.
        stop()


@contextlib.contextmanager
def stopped_on_error() -> Iterator[None]:
    """After an error or an interrupt, no local worker remains."""
    try:
        yield
    except BaseException:
        stop()
        raise


def restart() -> None:
    """See that the next tasks import the user's code as it is now."""
    if any(_POOLS.values()):
        stop()


def stop() -> None:
    """End this machine's processes, whatever they are doing."""
    while _POOLS:
        _POOLS.popitem()[0].shutdown(kill_workers=True)


def _on_one_thread(task: Callable[[], T]) -> T:
    with one_thread():
        return task()


def _pool(count: int) -> Any:
    environment = _ENVIRONMENT | worker_environment()
    return loky.get_reusable_executor(
        count, timeout=600, initializer=exit_with, initargs=(os.getpid(),), env=environment
    )


def _import(modules: Sequence[str]) -> None:
    for module in modules:
        importlib.import_module(module)
