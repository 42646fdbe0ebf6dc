"""What a peer's process is given, and how it hands back its draws.

`attempts.peer` starts it as `MODULE METHOD STARTED SECONDS OUT [KEY=VALUE ...]`.
"""

import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from benchmarks.supernovae import configured
from star.problem.simulator import Simulator


@dataclass(frozen=True)
class Task:
    simulator: Simulator
    catalogue: np.ndarray
    fraction: float
    started: float
    seconds: float  # the budget
    calls: int | None  # `simulations`

    @property
    def elapsed(self) -> float:
        return time.time() - self.started


# The draws at several times, the final ones last, and a note on the work done.
Answer = tuple[list[tuple[float, np.ndarray]], str]


def serve(methods: dict[str, Callable[[Task], Answer]]) -> None:
    method, started, seconds, out, *overrides = sys.argv[1:]
    settings, problem = configured(overrides)
    given = problem.simulator, problem.catalogue, settings.survey_fraction
    progress, note = methods[method](
        Task(*given, float(started), float(seconds), settings.simulations)
    )
    times, draws = zip(*progress, strict=True)
    np.savez(out, *draws, seconds=times, note=note)
