"""From a file to the simulator's columns. No row is dropped unless the user asks."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from star.errors import CatalogueError
from star.io.catalogue.columns import (
    MODULI,
    find_columns,
    is_position,
    key,
    object_names,
    wanted_keys,
)
from star.io.catalogue.formats import load, naming, open_table
from star.io.catalogue.numbers import is_missing, read_columns
from star.io.catalogue.table import TEXT, Cells, Table, listing

_OTHER_SENTINELS = (99, 99.9, 99.99, 99.999, 999, 999.9, 999.99, 9999, 99999)  # of either sign
_MAX_COLUMNS_A_ROW = 10  # in a table with no header


@dataclass(frozen=True)
class Catalogue:
    """`values` is [object, column]; `sources` maps each column, in order, to the file's name.

    `notes` are one-line warnings for the user.
    """

    values: np.ndarray
    sources: dict[str, str]
    notes: tuple[str, ...] = ()

    def describe(self) -> dict[str, Any]:
        """The row count and each column's source and range, ready for JSON."""
        columns = {
            name: dict(source=source, min=float(x.min()), mean=float(x.mean()), max=float(x.max()))
            for (name, source), x in zip(self.sources.items(), self.values.T, strict=True)
        }
        return {"rows": len(self.values), "columns": columns}


def read_catalogue(
    path: str | Path,
    columns: Mapping[str, str | int | None],
    drop_missing: bool = False,
    sentinels: Sequence[float] = (-9, -99, -999),
) -> Catalogue:
    """Read a table of text, FITS, VOTable, netCDF, Parquet or NumPy arrays, gzipped or not.

    `columns` maps each of the simulator's columns to the file's, by name or by number from 1, or
    to None to find it by its own or usual names. A value that is absent, not finite or exactly one
    of `sentinels` is missing: it raises `CatalogueError`, or with `drop_missing` its row is
    dropped and noted.
    """
    chosen = {name: None if c is None else str(c) for name, c in columns.items()}
    with naming(path):
        file = Path(path).expanduser()
        with open_table(load(file), wanted_keys(chosen), file) as table:
            found = find_columns(table, chosen)
            sources = {name: table.names[position] for name, position in found.items()}
            labels = [s if s == name else f"{s} (for {name})" for name, s in sources.items()]
            named = object_names(table.names)
            extra = [] if named is None or named in found.values() else [named]
            values, cells = read_columns(table, list(found.values()), labels, extra)
        if not table.named and len(table.names) > _MAX_COLUMNS_A_ROW * len(values):
            raise CatalogueError(
                f"has {len(values)} rows and far more columns; save it transposed, "
                "with one row an object"
            )

        # A sentinel such as -99.9 is another number once it has been stored as float32.
        marks = np.array(list(sentinels), dtype=float)
        missing = ~np.isfinite(values) | np.isin(values, [marks, marks.astype(np.float32)])
        keep = ~missing.any(axis=1)
        notes = list(cells.notes)
        if not keep.all():
            notes += _drop(values, missing, labels, cells, drop_missing)
            values = values[keep]
    if any(map(is_position, chosen.values())):
        notes.append(_places(table, found, values))
    if extra:
        notes += _repeats(cells.columns[-1][keep], table.names[extra[0]])
    notes += _unlisted_sentinels(values, labels)
    notes += _magnitudes(values, sources, table.names)
    return Catalogue(values, sources, tuple(notes))


def _drop(
    values: np.ndarray, missing: np.ndarray, labels: list[str], cells: Cells, allowed: bool
) -> list[str]:
    """The notes on dropping the rows with missing values, or the error if that is not allowed."""
    reports, doubts = [], []
    for label, column, absent in zip(labels, values.T, missing.T, strict=True):
        if not absent.any():
            continue
        kinds, rest = np.unique(column[absent]), column[~absent]
        shown = ", ".join("empty or NaN" if np.isnan(kind) else f"{kind:g}" for kind in kinds)
        where = cells.where(np.flatnonzero(absent))
        reports.append(f"column {label} has a missing or non-finite value ({shown}) in {where}")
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


def _places(table: Table, found: dict[str, int], values: np.ndarray) -> str:
    """Show what each number chose, so that one counted from 0 does not go unseen."""
    parts = [
        f"{name} is column {position + 1}"
        + (f" (named {listing([table.names[position]])})" if table.named else "")
        + f", which starts {', '.join(f'{value:g}' for value in column[:3])}"
        for (name, position), column in zip(found.items(), values.T, strict=True)
    ]
    if 0 not in found.values():
        parts.append("the first column is not used")
    return f"of {len(table.names)} columns, counted from 1: {'; '.join(parts)}"


def _repeats(names: np.ndarray, source: str) -> Iterator[str]:
    given = (np.strings.strip(names) if names.dtype == TEXT else names).tolist()
    if len(set(given)) == len(given):
        return
    counts = Counter(given)
    repeated = [str(name) for name, n in counts.items() if n > 1 and not is_missing(str(name))]
    if repeated:
        yield (
            f"object names repeat: {len(given)} rows have {len(counts)} distinct values of "
            f"{source} ({listing(repeated, 3)}); every row counts as an object of its own"
        )


def _unlisted_sentinels(values: np.ndarray, labels: list[str]) -> Iterator[str]:
    """Note a run of nines that is further from the other values than their whole range."""
    for label, column in zip(labels, values.T, strict=True):
        for extreme in sorted({column.min(), column.max()}):
            if not np.isclose(abs(extreme), _OTHER_SENTINELS, rtol=1e-6).any():
                continue
            rest = column[column != extreme]
            if rest.size and np.abs(rest - extreme).min() > np.ptp(rest):
                yield (
                    f"column {label} is {extreme:g} in {len(column) - len(rest)} of its rows, far "
                    "from the others; if that marks a missing value, add it to sentinels"
                )


def _magnitudes(values: np.ndarray, sources: dict[str, str], names: list[str]) -> Iterator[str]:
    if not (source := sources.get("m_hat")):
        return
    median = np.median(values[:, list(sources).index("m_hat")])
    if key(source) in MODULI or 31 < median < 50:
        yield (
            f"column {source} (median {median:.1f}) looks like distance moduli, not apparent "
            "magnitudes; it suits only a model with a free offset and no selection"
        )
    elif source == "mB" and {"x1", "c"} <= set(names) and "x1" not in sources:
        yield "column mB is a light-curve fit's peak magnitude, not standardised for x1 and c"
