"""Processes that simulate in parallel."""

import contextlib
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any, TypeVar

import loky
from threadpoolctl import ThreadpoolController

from star.errors import SimulatorError

T = TypeVar("T")
_POOLS: set[Any] = set()
# loky takes 300 MB of growth for a leak and restarts the process, but PyTorch alone is more.
_ENVIRONMENT = {"LOKY_MAX_MEMORY_LEAK_SIZE": os.environ.get("LOKY_MAX_MEMORY_LEAK_SIZE", "2e9")}


def exit_with(parent: int) -> None:
    """End this process soon after `parent` ends, even if that is killed outright."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def in_parallel(tasks: Sequence[Callable[[], T]], workers: int) -> Iterator[T]:
    """Each task's result, in order. A task uses one thread, so no result depends on `workers`."""
    if workers == 1 or len(tasks) <= 1:
        yield from map(_on_one_thread, tasks)
        return
    pool = loky.get_reusable_executor(
        workers, timeout=600, initializer=exit_with, initargs=(os.getpid(),), env=_ENVIRONMENT
    )
    _POOLS.add(pool)
    try:
        yield from pool.map(_on_one_thread, tasks)
    except BaseException as error:
        restart()
        if isinstance(error, loky.BrokenProcessPool):
            raise SimulatorError(
                "A simulation process died: the simulator crashed, or memory ran out. "
                "workers=1 runs it in this process"
            ) from error
        raise


def restart() -> None:
    """End the processes, so that the next ones import the user's code as it is now."""
    while _POOLS:
        _POOLS.pop().shutdown(kill_workers=True)


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Small products gain little from a second thread, and lose tenfold when a core is shared."""
    torch = sys.modules.get("torch")
    before = torch and torch.get_num_threads()
    with _thread_pools(len(sys.modules)).limit(limits=1):
        if torch:
            torch.set_num_threads(1)
        try:
            yield
        finally:
            if torch:
                torch.set_num_threads(before)


def _on_one_thread(task: Callable[[], T]) -> T:
    with one_thread():
        return task()


@lru_cache(maxsize=1)
def _thread_pools(modules: int) -> Any:
    """Those of the libraries that are loaded, which only a new module can change."""
    return ThreadpoolController()
