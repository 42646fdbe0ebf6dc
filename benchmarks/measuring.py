"""Running a command while watching its time and memory, and judging a posterior."""

import contextlib
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
from scipy.optimize import minimize
from scipy.special import expit

from star.inference.straightening import Straightening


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


def compare(ours: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> str:
    """Shift is in exact standard deviations, and width the ratio of standard deviations."""
    shift, width = (ours.mean(0) - mean) / sd, ours.std(0) / sd
    return (
        f"shift at most {abs(shift).max():.2f} (rms {np.sqrt(np.mean(shift**2)):.3f}), "
        f"width {width.min():.3f} to {width.max():.3f}"
    )


def two_sample_score(ours: np.ndarray, exact: np.ndarray, size: int = 10_000) -> float:
    """A classifier's held-out accuracy at telling the two apart; 0.5 is chance.

    It works in coordinates that straighten the exact posterior, so its thin direction has unit
    width. The classifier is logistic, on those coordinates, their products and random features.
    """
    rng, frame = np.random.default_rng(0), Straightening.fit(exact)
    size = min(size, len(ours), len(exact))
    z = np.concatenate([frame.forward(rng.permutation(x)[:size]) for x in (ours, exact)])
    z, labels, d = np.clip(z, -8, 8), np.repeat([0.0, 1.0], size), z.shape[1]
    i, j = np.triu_indices(d)
    hidden = np.tanh(z @ rng.normal(size=(d, 100)) / d**0.5 + rng.normal(size=100))
    x = np.column_stack([np.ones(len(z)), z, z[:, i] * z[:, j], hidden])
    fitted, correct = rng.random(len(z)) < 0.5, 0
    for rows in (fitted, ~fitted):

        def loss(w: np.ndarray, rows: np.ndarray = rows) -> tuple[float, np.ndarray]:
            logits = x[rows] @ w
            value = np.logaddexp(0, logits).sum() - labels[rows] @ logits + 5 * w @ w
            return value, (expit(logits) - labels[rows]) @ x[rows] + 10 * w

        weights = minimize(loss, np.zeros(x.shape[1]), jac=True, method="L-BFGS-B").x
        correct += np.sum((x[~rows] @ weights > 0) == labels[~rows])
    return correct / len(z)
