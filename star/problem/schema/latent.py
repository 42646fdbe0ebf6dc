"""Latent columns: those that a simulator returns and nobody observes.

They are taken off each of its results, so the population's inference never sees them.
"""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from star.errors import ConfigError
from star.problem.schema.column import TableError, column_of, number_in

KEY = "_latent_"  # among the simulator's settings, for a run from Python


@dataclass(frozen=True)
class Latent:
    """Once they are `revealed`, `labels` gains the text of each number that stands for some."""

    places: Mapping[str, int] = field(default_factory=dict)  # in an array of all the columns
    revealed: bool = False
    labels: dict[float, str] = field(default_factory=dict)

    @classmethod
    def declared(cls, names: Sequence[str], listed: Sequence[str]) -> "Latent":
        """Those that are not `listed` among the columns come after them."""
        every = list(dict.fromkeys([*listed, *names]))
        return cls({name: every.index(name) for name in names})

    def __bool__(self) -> bool:
        return bool(self.places)

    def among(self, observed: Sequence[str]) -> list[str]:
        """All the columns, in the order of an array's."""
        every = list(observed)
        for name in sorted(self.places, key=self.places.__getitem__):
            every.insert(self.places[name], name)
        return every

    def split(self, table: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """The observed columns, and the latent ones."""
        for name in (name for name in self.places if name not in table and table):
            raise TableError(f"columns {', '.join(table)}, without the latent {name}")
        observed = {name: cells for name, cells in table.items() if name not in self.places}
        return observed, {name: table.get(name, ()) for name in self.places}

    def numbers(self, name: str, cells: Any) -> np.ndarray:
        """Text becomes numbers that every process agrees on."""
        column = column_of(name, cells)
        if column.text is not None:
            labels, index = column.text
            values = np.array([self._code(label) for label in labels], float)[index]
        else:
            values = np.asarray(column.numbers)
        if not np.isfinite(values).all():
            raise TableError(f"a missing or infinite value in the latent {name}")
        return values

    def _code(self, label: str) -> float:
        if (number := number_in(label or "nan")) is not None:
            return number
        code = float(int.from_bytes(hashlib.sha1(label.encode()).digest()[:6]))
        self.labels[code] = label
        return code


def checked_latent(names: Any, key: str) -> list[str]:
    """`key` is where the user wrote them."""
    names = [] if names is None else [names] if isinstance(names, str) else names
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise ConfigError(f"{key}: must be a list of columns' names, but is {names!r}")
    return list(dict.fromkeys(names))


def require_observed(names: Sequence[str], latent: Sequence[str], key: str) -> None:
    for name in set(names) & set(latent):
        raise ConfigError(f"{key}: {name} is latent, so the catalogue cannot have it")
