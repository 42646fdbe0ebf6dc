"""The disk space that a run still needs."""

import shutil
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from star.config.sizes import size_of
from star.console import say
from star.core.method import Method
from star.core.rounds import Step
from star.errors import StoreError
from star.settings import Settings

_PER_ROUND = 10e6  # bytes for a network, its samples and the figures


def bytes_needed(
    settings: Settings, method: Method, steps: Sequence[Step], catalogue: np.ndarray
) -> float:
    """For `steps`, if the simulated catalogues are as large as the user's."""
    total, parameters = 0.0, 2 * min(len(settings.prior), 30)
    for step in steps:
        size = size_of(settings, step.last)
        pairs = min(size.pairs + size.held_out(), settings.simulations or np.inf)
        features = method.parts(step).embedder.most_features(catalogue.shape[1], parameters)
        objects = 0 if settings.network.on_nodes else catalogue.size / step.k
        total += _PER_ROUND + 16 * features**2 + pairs * (4 * (features + objects) + 128)
    return total


def require_space(cache: Path, needed: float) -> None:
    """The shards of a round that was cut short count towards what is `needed`."""
    finished = max(map(_modified, cache.glob("pairs-*.nc")), default=0)
    begun = [path for path in cache.glob("examples-*/shard-*.nc") if _modified(path) > finished]
    needed = max(needed - sum(path.stat().st_size for path in begun), 0)
    free = shutil.disk_usage(cache).free
    sizes = f"about {needed / 1e9:.2f} GB of disk, and {free / 1e9:.2f} GB are free"
    if needed > free:
        raise StoreError(
            f"The remaining rounds need {sizes} in {cache}. Free some, or move run_dir"
        )
    say(f"  the remaining rounds need {sizes}")


def _modified(path: Path) -> int:
    return path.stat().st_mtime_ns
