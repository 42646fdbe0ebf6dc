"""A few calls at fixed seeds, which show what a simulator does and what it costs."""

import time
from typing import Any, NamedTuple

from star.errors import SimulatorError
from star.model.simulator import Simulator, simulate
from star.runs.fingerprint import digest
from star.seeding import stream

CALLS = 4


class Probe(NamedTuple):
    digest: str  # of the catalogues, rounded so that other machines agree on them
    seconds: float  # of a typical call
    size: float  # bytes of a typical catalogue


def probe(simulator: Simulator) -> Probe:
    """A failure is part of the behaviour. Whether it stops the run is decided later."""
    outcomes: list[Any] = []
    seconds, sizes = [], []
    for seed, theta in enumerate(simulator.prior.sample(CALLS, stream(0, "probe"))):
        start = time.perf_counter()
        try:
            catalogue = simulate(simulator, simulator.prior.named(theta), 1.0, seed)
        except SimulatorError:
            outcomes.append(None)
            continue
        seconds.append(time.perf_counter() - start)
        sizes.append(catalogue.nbytes)
        outcomes.append(catalogue.astype("f4"))
    middle = (len(seconds) - 1) // 2  # The first call may compile or load something.
    typical = (sorted(values)[middle] if values else 0.0 for values in (seconds, sizes))
    return Probe(digest(outcomes), *typical)
