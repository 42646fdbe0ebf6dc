"""Pickling a task for another process, with the global generators left as that process's own.

SciPy's distributions hold NumPy's, and so does `from numpy.random import normal`. A copy would
escape the seed of each call, and every task would draw the same noise from it.
"""

import io
import pickle
import random
import sys
from typing import Any

import cloudpickle
import numpy as np


def dumps(task: Any) -> bytes:
    file = io.BytesIO()
    try:
        _Pickler(file).dump(task)
    except Exception as error:
        raise pickle.PicklingError(f"Cannot send a task to another process: {error}") from error
    return file.getvalue()


class Sent:
    """Arrives as the `task` itself, whichever pickler sends it."""

    def __init__(self, task: Any) -> None:
        self._task = task

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (dumps(self._task),)


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        for library in ("numpy", "random", "torch"):
            if library in sys.modules and value is _global_generator(library):
                return _global_generator, (library,)
        return super().reducer_override(value)


def _global_generator(library: str) -> Any:
    if library == "torch":
        import torch

        return torch.default_generator
    return np.random.mtrand._rand if library == "numpy" else vars(random)["_inst"]
