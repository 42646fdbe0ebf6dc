"""The disk space that a run still needs."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from star.console import say
from star.errors import StoreError
from star.features.adaptive import most_weights
from star.features.nodes import count_nodes
from star.pipeline.budget import held_out
from star.pipeline.schedule import Step
from star.settings import Settings

_PER_ROUND = 10e6  # bytes for a network, its samples and the figures


def bytes_needed(settings: Settings, steps: Sequence[Step], size: int, columns: int) -> float:
    """For `steps`, if the simulated catalogues are as large as the user's."""
    shape, parameters = settings.network.nodes, 2 * min(len(settings.prior), 30)
    adaptive = settings.network.kind == "adaptive"
    nodes = most_weights(columns, parameters, shape) if adaptive else count_nodes(columns, shape)
    total = 0.0
    for step in steps:
        training = settings.training_for(step.last)
        examples = training.examples + held_out(training, training.examples)
        examples = min(examples, settings.simulations or examples)
        objects = 0 if settings.network.on_nodes else size / step.k * columns
        total += _PER_ROUND + 16 * nodes**2 + examples * (4 * (nodes + objects) + 128)
    return total


def require_space(folder: Path, needed: float) -> None:
    free = shutil.disk_usage(folder).free
    sizes = f"about {needed / 1e9:.2f} GB of disk, and {free / 1e9:.2f} GB are free"
    if needed > free:
        raise StoreError(
            f"The remaining rounds need {sizes} in {folder}. Free some, or move run_dir"
        )
    say(f"  the remaining rounds need {sizes}")
