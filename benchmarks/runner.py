"""What every benchmark shares: its command line, and running a process while measuring its cost."""

import argparse
import contextlib
import os
import re
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import psutil

ROOT = Path(__file__).resolve().parents[1]
RUNS = Path("runs/benchmarks")
_OVERRIDE = re.compile(r"[+~]*\w[\w.]*=")


class Parser(argparse.ArgumentParser):
    """A benchmark's options. Its `--help` opens with the module's docstring."""

    def __init__(self, description: str | None) -> None:
        super().__init__(
            description=description, formatter_class=argparse.RawDescriptionHelpFormatter
        )

    def add_runs(self, default: Path = RUNS) -> None:
        self.add_argument("--runs", type=Path, default=default, help=f"for output ({default})")

    def add_reference(self) -> None:
        self.add_argument(
            "--reference", type=folder, help="holds fiducial.csv and fiducial_posterior.json"
        )

    def with_overrides(
        self, words: Sequence[str] | None = None
    ) -> tuple[argparse.Namespace, list[str]]:
        """The options, and the KEY=VALUE words, which may stand anywhere among them."""
        words = sys.argv[1:] if words is None else words
        options = self.parse_intermixed_args([w for w in words if not _OVERRIDE.match(w)])
        return options, [word for word in words if _OVERRIDE.match(word)]

    def require_among(self, names: Sequence[str], known: Sequence[str]) -> None:
        for name in set(names) - set(known):
            self.error(f"no {name!r}; choose from {', '.join(known)}")


def folder(text: str) -> Path:
    """An option's value, which must name a folder that exists."""
    if not Path(text).is_dir():
        raise argparse.ArgumentTypeError(f"{text} is not a folder")
    return Path(text).resolve()


class Cost(NamedTuple):
    """CPU time and peak memory are summed over a process and all that it starts."""

    seconds: float
    cpu_seconds: float
    memory_gb: float

    def __str__(self) -> str:
        return f"{self.seconds:.0f} s, {self.memory_gb:.2f} GB of memory"


def star(*arguments: object, allowed: tuple[int, ...] = (0,)) -> Cost:
    """Run a `star` command, with its output on standard error."""
    return python("star", *arguments, allowed=allowed)


def python(
    module: str,
    *arguments: object,
    allowed: tuple[int, ...] = (0,),
    package: Path = ROOT,
    **options: Any,
) -> Cost:
    """Run `module`, with the checkout `package` first on PYTHONPATH. `options` are Popen's.

    An exit code that is not `allowed` raises CalledProcessError.
    """
    command = [sys.executable, "-m", module, *map(str, arguments)]
    path = os.pathsep.join(filter(None, [str(package), os.environ.get("PYTHONPATH")]))
    options = {"stdout": sys.stderr, "env": os.environ | {"PYTHONPATH": path}} | options
    start, peak, cpu = time.perf_counter(), 0, {}
    process = psutil.Popen(command, **options)
    while True:
        memory = 0
        with contextlib.suppress(psutil.Error):
            for member in [process, *process.children(recursive=True)]:
                with contextlib.suppress(psutil.Error):
                    cpu[member.pid] = sum(member.cpu_times()[:2])
                    memory += member.memory_info().rss
        peak = max(peak, memory)
        with contextlib.suppress(psutil.TimeoutExpired):
            if (code := process.wait(0.2)) not in allowed:
                raise subprocess.CalledProcessError(code, command)
            return Cost(time.perf_counter() - start, sum(cpu.values()), peak / 1e9)


def disk_gb(place: Path) -> float:
    return sum(path.stat().st_size for path in place.rglob("*") if path.is_file()) / 1e9
