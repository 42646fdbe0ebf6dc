"""Schema matching: a simulator's tables and the catalogue are given one encoding."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from star.problem import plugins
from star.problem.schema.column import Column
from star.problem.schema.encoding import KEY, Encoding
from star.problem.schema.matching import EncodingChoice, first_encoding, numbers_of
from star.problem.schema.unsimulated import Unsimulated, unsimulated
from star.problem.simulator import Simulator, given_columns
from star.problem.trials import Trials
from star.problem.wrappers import encoded
from star.settings import Settings
from star.store.fingerprint import simulator_digest


class Matched(NamedTuple):
    simulator: Simulator
    catalogue: np.ndarray
    described: str | None = None  # the simulator's digest before it was called
    unsimulated: tuple[Unsimulated, ...] = ()


class SchemaMatching:
    """The simulator is built on `numbers`, and then passed to `settle`.

    `catalogue` is empty for a mock. `declared` holds the user's `gaps`, `units` and `roles`.
    """

    def __init__(
        self,
        names: Sequence[str],
        catalogue: Mapping[str, Column],
        declared: Mapping[str, Any],
        given: Sequence[str] = (),
    ) -> None:
        self._catalogue, self._gaps = catalogue, declared.get("gaps")
        self._first = first_encoding(names, catalogue, declared, given)
        self.numbers = self._numbers(self._first)

    def settle(
        self, simulator: Simulator, trials: Trials, settings: Settings, warn: Callable[[str], None]
    ) -> Matched:
        """The encoding is recorded in `settings`."""
        described, given = simulator_digest(simulator), given_columns(simulator)
        plugins.output_names(simulator).encoding = self._first
        catalogue, simulated = self._catalogue, trials.tables(simulator)
        rules = self._gaps, settings.drop_missing, settings.sentinels
        encoding = EncodingChoice(catalogue, simulated, given, *rules, warn).encoding(self._first)
        if trials.failure and not encoding.is_plain:
            raise trials.failure
        plugins.output_names(simulator).encoding = encoding
        if not encoding.is_plain:
            settings.simulator[KEY] = encoding.record()
        modelled = {name: column for name, column in catalogue.items() if name not in given}
        doubts = unsimulated(encoding, modelled, simulated, self._gaps or ())
        objects = np.ascontiguousarray(encoding.filled(self._numbers(encoding)))
        return Matched(encoded(simulator, encoding), objects, described, doubts)

    def _numbers(self, encoding: Encoding) -> np.ndarray:
        if not self._catalogue:
            return np.empty((0, len(encoding.names)))
        return np.column_stack([numbers_of(k, self._catalogue[k.name]) for k in encoding.kinds])
