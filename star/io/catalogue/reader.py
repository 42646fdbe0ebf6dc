"""From a file to the simulator's columns. No row is dropped unless the user asks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from star.errors import CatalogueError
from star.io.catalogue import remarks
from star.io.catalogue.columns import (
    find_columns,
    is_position,
    key,
    object_names,
    wanted_keys,
)
from star.io.catalogue.formats import load, naming, open_table
from star.io.catalogue.numbers import is_number, read_as_written, read_columns, text_of
from star.io.catalogue.table import TEXT, Cells, NotAColumnError, Table
from star.problem.schema.column import Column, column_of
from star.problem.schema.encoding import is_sentinel

_MAX_COLUMNS_A_ROW = 10  # in a table with no header


@dataclass(frozen=True)
class Catalogue:
    """`values` is [object, column]; `sources` maps each column, in order, to the file's name.

    `notes` are one-line warnings for the user. `columns` hold the same with their units, and any
    text, which is NaN in `values`.
    """

    values: np.ndarray
    sources: dict[str, str]
    notes: tuple[str, ...] = ()
    columns: dict[str, Column] = field(default_factory=dict)
    kept: np.ndarray | None = None  # which of the file's rows they are

    def origins(self) -> str:
        """Each column's source, and its unit if the file states one."""
        units = {name: f" [{c.unit}]" for name, c in self.columns.items() if c.unit}
        return ", ".join(f"{n} from {s!r}{units.get(n, '')}" for n, s in self.sources.items())

    def describe(self) -> dict[str, Any]:
        """The row count and each column's source and range, ready for JSON."""
        columns = {
            name: {"source": source} | self.columns.get(name, Column(x)).describe()
            for (name, source), x in zip(self.sources.items(), self.values.T, strict=True)
        }
        return {"rows": len(self.values), "columns": columns}


def read_catalogue(
    path: str | Path,
    columns: Mapping[str, str | int | None],
    drop_missing: bool = False,
    sentinels: Sequence[float] = (-9, -99, -999),
    *,
    empty: bool = False,
    lenient: bool = False,
    group_by: str | None = None,
) -> Catalogue:
    """Read a table of text, FITS, VOTable, HDF5, netCDF, Parquet or NumPy arrays, gzipped or not.

    `columns` maps each of the simulator's columns to the file's, by name or by number from 1, or
    to None to find it by its own or usual names. A value that is absent, not finite or exactly one
    of `sentinels` is missing: it raises `CatalogueError`, or with `drop_missing` its row is
    dropped and noted. A `lenient` reading keeps them as NaN, and allows columns of text.
    One that may be `empty` allows a header with no rows. The column `group_by` holds labels, which
    a lenient reading keeps as they are written.
    """
    chosen = {name: None if c is None else str(c) for name, c in columns.items()}
    with naming(path):
        file = Path(path).expanduser()
        with open_table(load(file), wanted_keys(chosen), file) as table:
            found = find_columns(table, chosen)
            sources = {name: table.names[position] for name, position in found.items()}
            labels = [s if s == name else f"{s} (for {name})" for name, s in sources.items()]
            positions, named = list(found.values()), object_names(table.names)
            extra = [] if named is None or named in positions else [named]
            wordy: dict[int, str] = {}
            how = empty, wordy if lenient else None
            try:
                values, cells = read_columns(table, positions, labels, extra, *how)
            except NotAColumnError:
                extra = []  # An unused column may hold anything, whatever its name.
                values, cells = read_columns(table, positions, labels, extra, *how)
            owners = _labels(table, found[group_by]) if lenient and group_by in found else None
            texts = {j: _text(table, positions[j], cells, j) for j in wordy}
        if not table.named and len(table.names) > _MAX_COLUMNS_A_ROW * len(values) > 0:
            raise CatalogueError(
                f"has {len(values)} rows and far more columns; save it transposed, "
                "with one row an object"
            )

        missing = ~np.isfinite(values) | is_sentinel(values, sentinels)
        read = {}
        for j, name in enumerate(sources):
            if owners and name == group_by:
                read[name] = owners
            elif j in wordy:
                why = f"{path}: {wordy[j]}"
                read[name] = Column(None, texts[j], not_numbers=why, from_file=True)
            else:
                read[name] = _column(path, cells, j, values[:, j], missing[:, j], labels[j])
            if j in wordy or read[name] is owners:
                values[:, j], missing[:, j] = np.nan, read[name].blank()
        keep = ~missing.any(axis=1) | (lenient and not drop_missing)
        notes = list(cells.notes) + ["the file has no rows: no object was seen"] * (not len(values))
        if not keep.all():
            notes += _drop(values, missing, labels, cells, drop_missing)
            read = {name: column.rows(keep) for name, column in read.items()}
        if missing.any():
            values = np.where(missing, np.nan, values)[keep]
        if any(map(is_position, chosen.values())):
            notes.append(remarks.places(table, found, values))
        if extra and not group_by:
            notes += remarks.repeats(cells.columns[-1][keep], table.names[extra[0]])
        for j in (j for j in wordy if list(sources)[j] != group_by):
            notes += remarks.numbers_as_text(texts[j][0], wordy[j])
        notes += remarks.unlisted_sentinels(values, labels)
        notes += remarks.magnitudes(values, sources, table.names)
    return Catalogue(values, sources, tuple(notes), read, keep)


def present(path: Path, required: Mapping[str, str | None], optional: Sequence[str]) -> list[str]:
    """Those of the `optional` columns that the file has. `required` helps to find its header."""
    if not optional:
        return []
    wanted = wanted_keys({**dict.fromkeys(optional), **required})
    with naming(path), open_table(load(path), wanted, path) as table:
        keys = set(map(key, table.names))
    return [name for name in optional if key(name) in keys]


def read_texts(
    path: Path, sources: Mapping[str, str], wanted: Sequence[str] | None
) -> dict[str, np.ndarray]:
    """The columns `wanted` as they are written; by default, the one that names the objects.

    The `sources` of a catalogue that was read from the file help to find its header.
    """
    with naming(path), open_table(load(path), wanted_keys(sources), path) as table:
        keys, named = list(map(key, table.names)), object_names(table.names)
        for name in (name for name in wanted or () if key(name) not in keys):
            raise CatalogueError(f"has no column {name}")
        usual = [] if named is None else [named]
        positions = usual if wanted is None else [keys.index(key(name)) for name in wanted]
        found = {table.names[j]: _labels(table, j).labelled() for j in positions}
    return {name: np.array(labels, object)[index] for name, (labels, index) in found.items()}


def _labels(table: Table, position: int) -> Column:
    """No label is a sentinel, and a long number keeps all its digits."""
    cells = read_as_written(table, position)
    if cells.columns[0].dtype != TEXT:
        return replace(column_of("", cells.columns[0]), from_file=True)
    labels, index = text_of(cells, 0)
    return replace(column_of("", np.array(labels, object)[index]), from_file=True)


def _text(table: Table, position: int, cells: Cells, j: int) -> tuple[list[str], np.ndarray]:
    """Column `j` of `cells`. It is read again if a label such as 007 may have become a number."""
    if cells.parsed and not np.isnan(cells.parsed[j]).all():
        return text_of(read_as_written(table, position), 0)
    return text_of(cells, j)


def _column(
    path: str | Path, cells: Cells, j: int, values: np.ndarray, absent: np.ndarray, label: str
) -> Column:
    # Words such as T and F, or none, read as numbers or as missing, but may be categories.
    first = cells.columns[j][np.argmin(absent)] if len(values) else ""
    words = cells.columns[j].dtype == TEXT and (
        (first.strip() and not is_number(first))
        or np.strings.startswith(cells.columns[j], "'").any()  # as the writer marks +1 as text
    )
    return Column(
        np.where(absent, np.nan, values) if absent.any() else values,
        text_of(cells, j) if words else None,
        cells.units[j] if j < len(cells.units) else None,
        missing_at=f"{path}: {_report(label, values, absent, cells)}" if absent.any() else "",
        from_file=True,
    )


def _report(label: str, column: np.ndarray, absent: np.ndarray, cells: Cells) -> str:
    kinds = np.unique(column[absent])
    shown = ", ".join("empty or NaN" if np.isnan(kind) else f"{kind:g}" for kind in kinds)
    where = cells.where(np.flatnonzero(absent))
    return f"column {label} has a missing or non-finite value ({shown}) in {where}"


def _drop(
    values: np.ndarray, missing: np.ndarray, labels: list[str], cells: Cells, allowed: bool
) -> list[str]:
    """The notes on dropping the rows with missing values, or the error if that is not allowed."""
    reports, doubts = [], []
    for label, column, absent in zip(labels, values.T, missing.T, strict=True):
        if not absent.any():
            continue
        kinds, rest = np.unique(column[absent]), column[~absent]
        reports.append(_report(label, column, absent, cells))
        doubts += [
            f"{kind:g} lies near other values of {label}, so it may be a real one: "
            "to keep it, leave it out of sentinels"
            for kind in kinds
            if rest.size and np.abs(rest - kind).min() < rest.std()
        ]
    report, lost = "; ".join(reports), int(missing.any(axis=1).sum())
    if lost == len(values):
        raise CatalogueError(f"{report}; no row is complete")
    if not allowed:
        fix = "set drop_missing=true to drop such rows"
        if np.isfinite(values[missing]).any():
            fix += ", or sentinels=[] if the values are real"
        raise CatalogueError(f"{report}; {fix}")
    return [f"dropped {lost} of {len(values)} rows, as asked: {report}", *doubts]
