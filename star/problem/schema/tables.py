"""Tables whose columns have names, and how they are matched with other names.

A table is known by what it offers, so pandas and astropy are never imported.
"""

import copy
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from star.problem.schema.column import TableError as TableError
from star.problem.schema.encoding import Encoding, require_equal_lengths
from star.problem.schema.latent import Latent
from star.problem.structure import Structure

_PLACEHOLDER = re.compile(r"(f|col|column_)?\d+")  # What libraries call a column with no name.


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
    """Columns of numbers side by side, [N, column]. A masked value becomes NaN."""
    return Encoding.plain(list(columns)).numbers(columns)


def cells_of(table: Any) -> np.ndarray:
    """A table with no names as an array, which keeps its mask, its unit and any text."""
    cells = np.asanyarray(table)
    if cells.dtype.kind in "SU" and not isinstance(table, np.ndarray):
        return np.array(table, object)
    return np.asarray(cells) if isinstance(cells, np.matrix) else cells


def snapshot(value: Any) -> Any:
    """A copy, if it can be copied. A simulator may write its next result into the same buffers."""
    try:
        return copy.deepcopy(value)
    except Exception:  # Such as a column of an open file, which no simulator writes to.
        return value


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
        self._recorded: list[Any] | None = None
        self.encoding, self.latent = Encoding.plain(columns), Latent()

    @contextmanager
    def recording(self) -> Iterator[list[Any]]:
        """Gives a list that gains each result as the simulator returned it."""
        self._recorded = []
        try:
            yield self._recorded
        finally:
            self._recorded = None

    def numbers(self, result: Any) -> tuple[list[str], np.ndarray] | None:
        """The names and the encoded numbers of a result, or None if it needs neither."""
        if self._recorded is not None:
            self._recorded.append(snapshot(result))
        if self.latent.revealed:
            return self._with_latent(result)
        plain = self.encoding.is_plain and not self.latent
        table = self.pick(result) if plain else self.table(result)
        return None if table is None else (list(table), self.encoding.numbers(table))

    def subset(self, numbers: np.ndarray, fraction: float, rng: np.random.Generator) -> np.ndarray:
        """Each object among the rows `numbers` is kept, whole, with probability `fraction`."""
        return numbers[Structure(self.encoding.label).by_object(numbers, rng.random) < fraction]

    def table(self, result: Any) -> dict[str, Any]:
        """The same as `pick`, but an array's columns are named by their places."""
        if (table := self.pick(self._apart(result)[0] if self.latent else result)) is not None:
            return table
        cells = cells_of(result)
        if cells.shape == (0,):
            return dict.fromkeys(self.columns, ())
        cells = cells[:, None] if cells.ndim == 1 else cells
        for names in (self.columns, self._needed):
            if cells.shape[1:] == (len(names),):
                return {name: cells[:, j] for j, name in enumerate(names)}
        raise TableError(f"shape {np.shape(result)} instead of (N, {len(self._needed)})")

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

    def _apart(self, result: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        """The observed columns of `result`, and the latent ones."""
        if (table := named_columns(result)) is not None:
            return self.latent.split(table)
        cells, every = cells_of(result), self.latent.among(self.columns)
        modelled = [name for name in every if name in self._needed or name in self.latent.places]
        if cells.shape == (0,):
            return self.latent.split({})
        for names in (every, modelled):
            if cells.shape[1:] == (len(names),):
                return self.latent.split({name: cells[:, j] for j, name in enumerate(names)})
        raise TableError(
            f"shape {cells.shape} instead of (N, {len(modelled)}), for {', '.join(modelled)}. The "
            "catalogue must lack the latent columns"
        )

    def _with_latent(self, result: Any) -> tuple[list[str], np.ndarray]:
        observed, hidden = self._apart(result)
        table = self.pick(observed) or {}
        latent = {name: self.latent.numbers(name, cells) for name, cells in hidden.items()}
        numbers = self.encoding.numbers(table)
        require_equal_lengths({next(iter(table)): numbers} | latent)
        return [*table, *latent], np.column_stack([numbers, *latent.values()])

    def _by_position(self, have: list[str]) -> dict[str, str]:
        given = set(self.columns) - set(self._needed)
        # A lone Series bears the name of whichever column it was computed from.
        whole = len(have) == len(self.columns) or (len(have) > 1 and given & set(have))
        want = self.columns if whole else self._needed
        sources, doubt = match(have, want)
        if doubt:
            self._warn(f"The simulator returns {doubt}")
        return dict(zip(want, sources, strict=True))
