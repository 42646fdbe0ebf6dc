"""How many threads the numerical libraries use. It never depends on the machine or its load.

Sums are rounded differently by different numbers of threads. And threads that spin while they
wait for each other lose tenfold when one of their cores is shared.
"""

import contextlib
import importlib
import os
import sys
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from threadpoolctl import ThreadpoolController

_VARIABLES = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"
_FOR_DEEP_SETS = 2


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """For the libraries that are loaded by now. It also serves as a decorator."""
    with _torch_threads(1), _numba_thread(), _thread_pools(len(sys.modules)).limit(limits=1):
        yield


def deep_set_threads() -> contextlib.AbstractContextManager[None]:
    """Only their products are large enough to gain from threads. OMP_NUM_THREADS sets how many."""
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return _torch_threads((asked.isdecimal() and int(asked)) or _FOR_DEEP_SETS)


def worker_environment() -> dict[str, str]:
    """One thread also for what a task loads later, and for the programs that it starts."""
    return {name: os.environ.get(name, "1") for name in _VARIABLES}


def _torch_threads(count: int) -> contextlib.AbstractContextManager[None]:
    return _set_threads(sys.modules.get("torch"), count)


@contextlib.contextmanager
def _numba_thread() -> Iterator[None]:
    """Asking numba would start its threads. So it is limited when a parallel kernel does that."""
    parallel: Any = importlib.import_module("numba.np.ufunc.parallel")
    load = getattr(parallel, "_load_threading_functions", None)
    if load is None or parallel._is_initialized:
        with _set_threads(parallel, 1):
            yield
        return
    if load.__module__ == __name__:  # An enclosing context is waiting for the same.
        yield
        return

    def load_and_limit(library: Any) -> None:
        load(library)
        parallel._set_num_threads(1)

    parallel._load_threading_functions = load_and_limit
    try:
        yield
    finally:
        parallel._load_threading_functions = load
        if parallel._is_initialized:
            parallel.set_num_threads(parallel.NUM_THREADS)


@contextlib.contextmanager
def _set_threads(library: Any, count: int) -> Iterator[None]:
    if library is None:
        yield
        return
    before = library.get_num_threads()
    library.set_num_threads(count)
    try:
        yield
    finally:
        library.set_num_threads(before)


@lru_cache(maxsize=1)
def _thread_pools(modules: int) -> Any:
    """Those of the libraries that are loaded, which only a new module can change."""
    return ThreadpoolController()
