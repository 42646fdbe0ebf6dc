"""Counting a simulator's calls over all the processes that make them."""

import mmap
import os
import tempfile
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.populations.base import Theta


@dataclass(frozen=True)
class Counted:
    """Each thread adds to a mapped file of its own in `folder`, which outlives a killed worker.

    A digest reads an object's state and the files that it names, but not what a folder holds.
    """

    simulator: Callable[[Theta, np.random.Generator], np.ndarray]
    folder: Path

    def simulate(self, theta: Theta, rng: np.random.Generator) -> np.ndarray:
        _counter(self.folder, os.getpid(), threading.get_ident())[0] += 1
        return self.simulator(theta, rng)

    def calls(self) -> int:
        return sum(int(np.fromfile(path, np.int64)[0]) for path in self.folder.glob("*.calls"))


@cache
def _counter(folder: Path, process: int, thread: int) -> memoryview:
    with tempfile.NamedTemporaryFile(suffix=".calls", dir=folder, delete=False) as file:
        file.truncate(8)
        return memoryview(mmap.mmap(file.fileno(), 8)).cast("q")
