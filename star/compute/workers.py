"""Processes that simulate in parallel."""

import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any, TypeVar

import loky
from threadpoolctl import ThreadpoolController

from star.errors import SimulatorError

T = TypeVar("T")
_POOLS: set[Any] = set()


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
        workers, timeout=600, initializer=exit_with, initargs=(os.getpid(),)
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


def _on_one_thread(task: Callable[[], T]) -> T:
    with _thread_pools().limit(limits=1):
        return task()


@cache
def _thread_pools() -> Any:
    return ThreadpoolController()
