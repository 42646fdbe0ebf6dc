"""Simulators that choose their objects from the data file: by quality cuts, say.

Such a class has a class method `select_from_file(read, settings)`, which is given the simulator's
settings and returns a `Selection`. It is called once, before the catalogue is stored. If the class
has an argument `file_rows`, that is True for each of the file's rows that the catalogue kept. If it
has one `file_index`, that holds the kept rows' integers from the table's entry of that name.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np


class Read(Protocol):
    def __call__(
        self, columns: Sequence[str], optional: Sequence[str] = (), details: Sequence[str] = ()
    ) -> dict[str, np.ndarray]:
        """The data file's `columns`, and those of `optional` that it has. For one call.

        `details` are optional too, and may have missing values. `CID` among them is read as text.
        """
        ...


class Drop(NamedTuple):
    """The rows to leave out for one reason. A row counts for the first reason that it meets."""

    reason: str  # It continues "dropped 3 objects".
    rows: np.ndarray  # True for each row of the table that is to go
    asked: bool = True  # If the user did not ask for this, it is a warning.


class Selection(NamedTuple):
    table: Mapping[str, np.ndarray]  # holds the simulator's columns, for every row read
    drops: Sequence[Drop] = ()


def left_by(drops: Sequence[Drop], count: int) -> np.ndarray:
    """Which of so many rows none of them drops."""
    return ~np.any([np.zeros(count, bool), *(drop.rows for drop in drops)], axis=0)
