"""Tables whose columns have names, and how they are matched with other names.

A table is known by what it offers, so pandas and astropy are never imported.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from star.errors import StarError

_PLACEHOLDER = re.compile(r"(f|col|column_)?\d+")  # What libraries call a column with no name.


class TableError(StarError):
    """The message says what a table holds that it should not: it follows "has" or "returned"."""


def named_columns(table: Any) -> dict[str, Any] | None:
    """Each column of `table` under its name, or None if they have no names."""
    if type(table) is np.ndarray and table.dtype.names is None:
        return None
    if isinstance(table, list | tuple):
        return _of_rows(table)
    labels = _labels(table)
    if labels is None:
        name = getattr(table, "name", None)
        return {name: table} if isinstance(name, str) and np.ndim(table) == 1 else None
    names = [str(label) for label in labels]
    repeated = [name for name in names if names.count(name) > 1]
    numbered = all(isinstance(label, int | np.integer) for label in labels)
    by_default = names and numbered and (repeated or labels == list(range(len(labels))))
    if by_default and not isinstance(table, Mapping):
        return None
    if repeated:
        raise TableError(f"two columns named {repeated[0]}")
    return {name: table[label] for name, label in zip(names, labels, strict=True)}


def _labels(table: Any) -> list[Any] | None:
    if isinstance(table, Mapping):
        return list(table)
    if isinstance(table, np.ndarray | np.void):
        return list(table.dtype.names) if table.dtype.names else None
    for attribute in ("colnames", "column_names", "columns"):  # astropy, Arrow, data frames
        if hasattr(type(table), attribute):
            return list(getattr(table, attribute))
    return None


def _of_rows(rows: Sequence[Any]) -> dict[str, Any] | None:
    """A named tuple of columns, or a list of dicts or of named tuples."""
    if hasattr(rows, "_asdict"):
        return rows._asdict()
    if not rows or not (isinstance(rows[0], Mapping) or hasattr(rows[0], "_asdict")):
        return None
    records = [row._asdict() if hasattr(row, "_asdict") else row for row in rows]
    return {str(label): [record.get(label) for record in records] for label in records[0]}


def named_entries(vector: Any) -> dict[str, Any] | None:
    """The entries of a dict or of a Series under their names, or None if they have no names."""
    if not (isinstance(vector, Mapping) or (hasattr(vector, "items") and np.ndim(vector) == 1)):
        return None
    pairs = list(vector.items())
    if not isinstance(vector, Mapping) and not any(isinstance(name, str) for name, _ in pairs):
        return None
    entries = {str(name): value for name, value in pairs}
    if len(entries) < len(pairs):
        raise TableError("two entries of one name")
    return entries


def match(
    have: Sequence[str], want: Sequence[str], noun: str = "columns"
) -> tuple[list[str], str | None]:
    """The name in `have` for each in `want`, and a doubt to pass on if they went by position."""
    missing = [name for name in want if name not in have]
    if not missing:
        return list(want), None
    found = f"{noun} {', '.join(have)}"
    if len(have) != len(want):
        raise TableError(f"{found}, without {', '.join(missing)}")
    if any(all(map(_PLACEHOLDER.fullmatch, names)) for names in (have, want)):
        return list(have), None
    for name, wanted in zip(have, want, strict=True):
        if _plain(name) != _plain(wanted) and _plain(name) in map(_plain, want):
            raise TableError(
                f"{found}, which match {', '.join(want)} neither by name nor by position"
            )
    pairs = ", ".join(f"{a} as {b}" for a, b in zip(have, want, strict=True) if a != b)
    return list(have), f"{found}, not {', '.join(want)}. They are taken in order: {pairs}"


def _plain(name: str) -> str:
    return name.strip().casefold()


def stacked(columns: Mapping[str, Any]) -> np.ndarray:
    """The columns side by side, [N, column]. A masked value becomes NaN."""
    arrays = [_numbers(name, column) for name, column in columns.items()]
    if len({len(array) for array in arrays}) > 1:
        sizes = ", ".join(f"{len(a):,} in {name}" for name, a in zip(columns, arrays, strict=True))
        raise TableError(f"columns of unequal lengths ({sizes})")
    return np.array(arrays).T


def _numbers(name: str, column: Any) -> np.ndarray:
    try:
        values = np.atleast_1d(np.asarray(column))
        if values.dtype.kind in "cmMV":
            raise TypeError(f"its type is {values.dtype}")
        values = values.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise TableError(f"a column {name} that is not real numbers ({error})") from None
    if values.shape[1:] not in ((), (1,)):
        raise TableError(f"a column {name} of shape {values.shape}")
    if isinstance(column, np.ndarray) and hasattr(column, "mask"):
        values = np.where(column.mask, np.nan, values)
    return values.reshape(-1)


class OutputNames:
    """Finds `columns` in whatever tables a simulator returns. It need not return the `given`.

    Other names are matched by position once, with one warning, and from then on by name. That
    happens in the checks before a run, so the workers get this object with the match made.
    """

    def __init__(
        self, columns: Sequence[str], given: Sequence[str], warn: Callable[[str], None]
    ) -> None:
        self.columns, self._warn = tuple(columns), warn
        self._needed = [name for name in columns if name not in given]
        self._sources: dict[str, str] = {}

    def pick(self, result: Any) -> dict[str, Any] | None:
        """Those of `columns` that `result` holds, in order; None if it names no columns."""
        table = named_columns(result)
        if table is None:
            return None
        if not table:
            return dict.fromkeys(self.columns, ())
        if all(name in table for name in self._needed):
            return {name: table[name] for name in self.columns if name in table}
        self._sources = self._sources or self._by_position(list(table))
        if not all(source in table for source in self._sources.values()):
            earlier = ", ".join(self._sources.values())
            raise TableError(f"columns {', '.join(table)}, but {earlier} in an earlier call")
        return {name: table[source] for name, source in self._sources.items()}

    def _by_position(self, have: list[str]) -> dict[str, str]:
        given = set(self.columns) - set(self._needed)
        # A lone Series bears the name of whichever column it was computed from.
        whole = len(have) == len(self.columns) or (len(have) > 1 and given & set(have))
        want = self.columns if whole else self._needed
        sources, doubt = match(have, want)
        if doubt:
            self._warn(f"The simulator returns {doubt}")
        return dict(zip(want, sources, strict=True))
