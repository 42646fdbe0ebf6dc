"""A catalogue in memory, as the columns that its simulator returns."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from star.errors import CatalogueError, ConfigError
from star.problem.given import check_given
from star.problem.schema.column import Column, TableError, column_of
from star.problem.schema.encoding import require_equal_lengths
from star.problem.schema.tables import cells_of, match, named_columns, snapshot

# From the columns' names and the given ones, what `Trials.names` says of the simulator.
Ask = Callable[[list[str], dict[str, Column]], list[str] | int | None]


def observed(
    catalogue: Any,
    columns: Sequence[str],
    given: Sequence[str],
    ask: Ask,
    warn: Callable[[str], None],
    drop_missing: bool = False,
) -> dict[str, Column]:
    """The catalogue's columns, in order. `columns` may be empty.

    `ask` is used only if `columns` and the catalogue leave the names or their order open.
    """
    if isinstance(catalogue, str | bytes | os.PathLike):
        raise CatalogueError(f"The catalogue must be an array or a table: read {catalogue!r} first")
    try:
        table = named_columns(catalogue)
        if table is None or not (table or isinstance(catalogue, Mapping)):
            found = _unnamed(catalogue if table is None else [], columns, given, ask)
        elif not table:
            raise TableError("no columns")
        else:
            found = _named(table, columns, given, ask, warn, drop_missing)
        return _usable(snapshot(found), warn, drop_missing)
    except TableError as error:
        raise CatalogueError(f"The catalogue has {error}") from None


def _named(
    table: Mapping[str, Any],
    columns: Sequence[str],
    given: Sequence[str],
    ask: Ask,
    warn: Callable[[str], None],
    drop_missing: bool,
) -> dict[str, Column]:
    sources = _chosen(table, columns, warn)
    check_given(given, list(sources), "given")
    if list(sources.values()) != list(columns):
        # The other columns may yet turn out to be unused.
        table = {source: snapshot(table[source]) for source in sources.values()}
        design = _columns(table, {name: sources[name] for name in given})
        returned = ask(list(sources), _usable(design, lambda note: None, drop_missing))
        if isinstance(returned, list) and columns:
            sources = _as_relabelled(sources, returned, given)
        elif isinstance(returned, list):
            sources = _as_returned(sources, returned, given, warn)
    return _columns(table, sources)


def _unnamed(
    catalogue: Any, columns: Sequence[str], given: Sequence[str], ask: Ask
) -> dict[str, Column]:
    try:
        cells = cells_of(catalogue)
        if cells.shape == (0,) and not columns and not given:
            returned = ask(["column_1"], {}) or 1
            columns = returned if isinstance(returned, list) else _numbered(returned)
        if cells.ndim == 1:
            cells = cells.reshape(len(cells), 1 if len(cells) else max(len(columns), 1))
        if cells.ndim != 2 or not cells.shape[1]:
            raise CatalogueError(f"The catalogue has shape {cells.shape}, not (objects, columns)")
        found = [column_of(str(j), cells[:, j]) for j in range(cells.shape[1])]
    except (TableError, TypeError, ValueError) as error:
        raise CatalogueError(f"The catalogue is not an array of numbers: {error}") from None
    for j, column in enumerate(found):
        _require_no_infinity(column, j)
    names = list(columns or _numbered(len(found)))
    if len(names) != len(found):
        raise ConfigError(f"columns: {len(names)} names for {len(found)} columns")
    check_given(given, names, "given")
    return dict(zip(names, found, strict=True))


def _numbered(count: int) -> list[str]:
    return [f"column_{i + 1}" for i in range(count)]


def _columns(table: Mapping[str, Any], sources: Mapping[str, str]) -> dict[str, Column]:
    found = {}
    for source in sources.values():
        if not np.iterable(table[source]) or isinstance(table[source], str):
            raise TableError(f"a single value, not a column, under {source}")
        found[source] = column_of(source, table[source])
        _require_no_infinity(found[source], source)
    require_equal_lengths(found)
    return {name: found[source] for name, source in sources.items()}


def _require_no_infinity(column: Column, label: str | int) -> None:
    if column.numbers is not None:
        for row in np.flatnonzero(np.isinf(column.numbers))[:1]:
            raise TableError(f"{column.numbers[row]} at [{row}, {label!r}]")


def _usable(
    table: dict[str, Column], warn: Callable[[str], None], drop_missing: bool
) -> dict[str, Column]:
    if not (drop_missing and table):
        return table
    lacking = np.any([column.blank() for column in table.values()], axis=0)
    if not lacking.any():
        return table
    if lacking.all():
        raise TableError("no row that is complete")
    warn(f"dropped {lacking.sum():,} of {len(lacking):,} rows with missing cells, as asked")
    return {name: column.rows(~lacking) for name, column in table.items()}


def _chosen(
    table: Mapping[str, Any], columns: Sequence[str], warn: Callable[[str], None]
) -> dict[str, str]:
    """The table's name for each column."""
    try:
        sources, doubt = match(list(table), columns or list(table))
    except TableError as error:
        raise ConfigError(f"columns: the catalogue has {error}") from None
    if doubt:
        warn(f"The catalogue has {doubt}")
    return dict(zip(columns or sources, sources, strict=True))


def _as_returned(
    sources: dict[str, str], returned: list[str], given: Sequence[str], warn: Callable[[str], None]
) -> dict[str, str]:
    """In the simulator's order, if one side has all the other's names; else the wrapper decides."""
    theirs, ours = set(returned) - set(given), set(sources) - set(given)
    if not theirs or not (theirs <= ours or ours <= theirs):
        return sources
    if unused := [name for name in sources if name in ours - theirs]:
        warn(
            f"The simulator does not return {', '.join(unused)}, so the catalogue's are not used. "
            "List the columns to use in `columns`"
        )
    names = [name for name in given if name not in returned] + returned
    return {name: name for name in names if name in sources}


def _as_relabelled(
    sources: dict[str, str], returned: list[str], given: Sequence[str]
) -> dict[str, str]:
    """If both sides go by position under other names, their own names must still agree."""
    modelled = [name for name in sources if name not in given]
    slots = list(sources) if len(returned) == len(sources) else modelled
    if set(modelled) <= set(returned) or len(returned) != len(slots):
        return sources
    label_of = {sources[name]: name for name in slots}
    moved = iter(match(list(label_of), returned)[0])
    names = [label_of[next(moved)] if name in slots else name for name in sources]
    return {name: sources[name] for name in names}
