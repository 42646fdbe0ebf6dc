"""Compiling kernels, with a cache on disk that never serves stale code.

numba builds into a kernel every function that it calls and every constant that it names, but its
own cache watches only the kernel's file. This one is keyed by all that the compiler reads, as it
is in memory, so neither dates nor sizes of files matter, nor edits to anything else.
"""

import hashlib
import inspect
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pickle import UnpicklingError
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.dispatcher import Dispatcher

_LIBRARIES = "numba", "numpy"  # Known by their versions.


def compiled(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """`numba.njit`, cached. Use it bare or with numba's options."""
    if function is None:
        return partial(compiled, **options)
    kernel = numba.njit(**options)(function)
    if isinstance(kernel, Dispatcher):  # Not under NUMBA_DISABLE_JIT.
        with suppress(RuntimeError):  # With no folder to write to, each process compiles.
            kernel._cache = _Cache(kernel)  # type: ignore[attr-defined]
    return kernel


class _Cache(FunctionCache):
    """Each version of a kernel has files of its own, so two that run at once never mix."""

    def __init__(self, kernel: Dispatcher) -> None:
        super().__init__(kernel.py_func)
        self._kernel = kernel

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """numba calls this before every compilation, when all the kernel's names are defined."""
        parts = [np.__version__, *_describe(self._kernel, (), set())]
        digest = hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
        name = f"{self._impl.filename_base}.{digest}"
        self._cache_file = IndexDataCacheFile(self.cache_path, name, digest)
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # A power cut or a full disk can leave a file empty, or cut short.
            with suppress(OSError):
                self._cache_file.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError, EOFError, UnpicklingError):  # That costs only the next compilation.
            super().save_overload(sig, data)


def _describe(value: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[Any]:
    """`value` in plain parts. `names` are those that the code which refers to it uses."""
    inner: Any = ()
    if isinstance(value, Dispatcher):
        inner = value.py_func, value.targetoptions, value.locals
    elif isinstance(value, ModuleType):
        yield value.__name__
        if value.__name__.partition(".")[0] not in _LIBRARIES and (value, names) not in seen:
            seen.add((value, names))
            inner = _named(vars(value), names)
    elif inspect.isfunction(value):
        yield value.__qualname__
        if value.__module__.partition(".")[0] not in _LIBRARIES and value not in seen:
            seen.add(value)
            names = _names(value.__code__)
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            inner = value.__code__, value.__defaults__, cells, _named(value.__globals__, names)
    elif isinstance(value, CodeType):
        inner = value.co_code, value.co_names, value.co_varnames, value.co_consts
    elif isinstance(value, np.ndarray):
        yield str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    elif isinstance(value, set | frozenset):
        yield sorted(map(repr, value))
    elif isinstance(value, dict):
        inner = sorted(value.items())
    elif isinstance(value, list | tuple):
        yield len(value), getattr(value, "_fields", None)
        inner = value
    elif isinstance(value, type):
        yield repr(value), getattr(value, "_fields", None)
    elif hasattr(value, "__wrapped__"):  # An intrinsic or a vectorised function.
        inner = [value.__wrapped__]
    else:
        yield repr(value)
    for part in inner:
        yield from _describe(part, names, seen)


def _named(namespace: dict[str, Any], names: tuple[str, ...]) -> list[Any]:
    return [(name, namespace[name]) for name in names if name in namespace]


def _names(code: CodeType) -> tuple[str, ...]:
    inner = [name for c in code.co_consts if isinstance(c, CodeType) for name in _names(c)]
    return (*code.co_names, *inner)
