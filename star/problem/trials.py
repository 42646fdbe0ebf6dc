"""A few calls at draws of the prior, which show the form of what a simulator returns."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from star.errors import MachineError, SimulatorError
from star.problem.plugins import output_names
from star.problem.priors.prior import Prior
from star.problem.schema.column import Column, TableError, column_of
from star.problem.schema.tables import named_columns
from star.problem.simulator import Simulator, simulate
from star.seeding import stream

CALLS = 12


class Trials:
    """At most `CALLS` in all. Unless failures are `tolerated`, the first one ends them."""

    def __init__(self, prior: Prior, tolerated: bool) -> None:
        draws = prior.sample(CALLS, stream(0, "probe"))
        self.calls: list[Callable[[Simulator], np.ndarray]] = [
            partial(simulate, theta=prior.named(theta), fraction=1.0, seed=seed)
            for seed, theta in enumerate(draws)
        ]
        self.failure: SimulatorError | None = None
        self._tolerated = tolerated
        self._results: list[Any] = []

    def names(self, simulator: Simulator) -> list[str] | int | None:
        """The names of the observed columns that it returns; failing that, their number."""
        latent = output_names(simulator).latent.places
        for result in self._further(simulator):
            try:
                if table := named_columns(result):
                    return [name for name in table if name not in latent]
            except TableError as error:
                raise SimulatorError(f"The simulator returned {error}") from None
            if table is None and (cells := np.asarray(result, object)).size:
                return max((cells.shape[1] if cells.ndim > 1 else 1) - len(latent), 1)
        if self.failure:
            raise self.failure
        return None

    def tables(self, simulator: Simulator) -> list[dict[str, Column]]:
        """Every result that is a table of its columns. What is wrong with others shows later."""
        list(self._further(simulator))
        tables = []
        for result in self._results:
            try:
                table = output_names(simulator).table(result)
                tables.append({name: column_of(name, cells) for name, cells in table.items()})
            except (TableError, TypeError, ValueError):
                continue
        return tables

    def _further(self, simulator: Simulator) -> Iterator[Any]:
        while self.calls and not self.failure:
            with output_names(simulator).recording() as results:
                try:
                    self.calls.pop(0)(simulator)
                except MachineError:
                    raise
                except SimulatorError as error:  # A result may only be waiting for its encoding.
                    self.failure = None if results or self._tolerated else error
            self._results += results
            yield from results
