"""Running a command while watching its time and memory."""

import contextlib
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import psutil


class Cost(NamedTuple):
    seconds: float
    memory_gb: float  # the peak, summed over all processes

    def __str__(self) -> str:
        return f"{self.seconds:.0f} s, {self.memory_gb:.2f} GB of memory"


def star(*arguments: object, allowed: tuple[int, ...] = (0,)) -> Cost:
    """Run a `star` command, with its output on standard error."""
    return watch([sys.executable, "-m", "star", *map(str, arguments)], allowed)


def watch(command: list[str], allowed: tuple[int, ...] = (0,)) -> Cost:
    start, peak = time.perf_counter(), 0
    process = psutil.Popen(command, stdout=sys.stderr)
    while True:
        with contextlib.suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        with contextlib.suppress(psutil.TimeoutExpired):
            if (code := process.wait(0.2)) not in allowed:
                raise subprocess.CalledProcessError(code, command)
            return Cost(time.perf_counter() - start, peak / 1e9)


def disk_gb(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e9
