"""A survey's single-visit depths, from an OpSim database or a table, as quantiles per band."""

import re
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

from star.errors import CatalogueError
from star.io.catalogue.columns import key
from star.io.catalogue.formats import SQLITE, load, naming, open_table
from star.io.catalogue.numbers import is_missing, read_columns
from star.io.catalogue.table import MAX_ROWS, TEXT, Cells, Table, check_size, listing

# As `key` gives them.
_TABLES = {"observations", "summaryallprops"}
_BAND, _FILTER = {"band"}, {"filter"}
_DEPTH = {"fivesigmadepth", "depth", "m5", "maglim", "limitingmagnitude"}
_QUANTILE = {"quantile"}
_WEIGHT = {"weight", "count", "counts", "nvisits"}
_PLAUSIBLE = (5.0, 40.0)  # mag; outside lie sentinels and other quantities


def read_depths(path: str | Path, bands: Sequence[str], quantiles: np.ndarray) -> np.ndarray:
    """Limiting magnitudes [band, quantile].

    The file is an OpSim SQLite database, or a table in any format of `read_catalogue`. A table has
    one row a visit (`band` or `filter`, and `fiveSigmaDepth` or `depth`), or a column `quantile`
    and a column for each band.
    """
    quantiles = np.asarray(quantiles, dtype=float)
    with naming(path), _open(Path(path).expanduser(), bands) as table:
        keys = set(map(key, table.names))
        if keys & (_BAND | _FILTER):
            return _from_rows(table, bands, quantiles)
        if keys & _QUANTILE:
            return _from_columns(table, bands, quantiles)
        raise CatalogueError(
            "is not a depth table: it needs a column band, filter or quantile, "
            f"and has {listing(table.names)}"
        )


@contextmanager
def _open(path: Path, bands: Sequence[str]) -> Iterator[Table]:
    with path.open("rb") as file:
        on_disk = file.read(len(SQLITE)) == SQLITE  # A database is queried in place, at any size.
    data = b"" if on_disk else load(path)
    if not on_disk and not data.startswith(SQLITE):
        wanted = [_BAND | _FILTER, _DEPTH, _QUANTILE, set(map(key, bands))]
        with open_table(data, wanted, path) as table:
            yield table
        return
    # Even read-only, SQLite writes beside a database in WAL mode unless it is called immutable.
    path = path.resolve()
    pending = any(Path(f"{path}-{log}").exists() for log in ("wal", "journal"))
    uri = f"{path.as_uri()}?mode=ro&immutable={int(not pending)}" if on_disk else ":memory:"
    try:
        with closing(sqlite3.connect(uri, uri=True)) as database:
            if not on_disk:  # Bytes 18 and 19 switch off WAL mode, which memory does not have.
                database.deserialize(b"".join([data[:18], b"\1\1", memoryview(data)[20:]]))
            yield _visits(database)
    except sqlite3.Error as error:
        raise CatalogueError(f"cannot be read as an SQLite database ({error})") from error


def _visits(database: sqlite3.Connection) -> Table:
    """OpSim's table of visits."""
    query = "SELECT name FROM sqlite_master WHERE type IN ('table', 'view')"
    tables = [name for (name,) in database.execute(query)]
    known = [name for name in tables if name.casefold() in _TABLES]
    if len(known) != 1:
        raise CatalogueError(
            "needs one table named observations or SummaryAllProps, "
            f"and has {listing(tables) or 'none'}"
        )
    names = [row[1] for row in database.execute(f"PRAGMA table_info({known[0]})")]
    quoted = ['"' + name.replace('"', '""') + '"' for name in names]
    source = known[0]
    if source.casefold() == "summaryallprops" and {"observationid", "proposalid"} <= set(
        map(str.casefold, names)
    ):
        source += " GROUP BY observationId"  # It lists a visit once for each proposal it served.

    def fetch(positions: Sequence[int], _numeric: int) -> Cells:
        chosen = ", ".join(f"ifnull({quoted[position]}, '')" for position in positions)
        cursor = database.execute(f"SELECT {chosen} FROM {source} LIMIT {MAX_ROWS + 1}")
        blocks: list[np.ndarray] = [np.empty((0, len(positions)), dtype=TEXT)]
        while rows := cursor.fetchmany(2**16):
            blocks.append(np.array(rows, dtype=TEXT))
        check_size(rows=sum(map(len, blocks)))
        return Cells(list(np.concatenate(blocks).T))

    return Table(names, fetch)


def _position(table: Table, keys: set[str], what: str) -> int:
    matches = [i for i, name in enumerate(table.names) if key(name) in keys]
    if not matches:
        raise CatalogueError(f"has no column for {what}; its columns are {listing(table.names)}")
    if len(matches) > 1:
        options = listing([table.names[i] for i in matches])
        raise CatalogueError(f"{what} could be any of {options}; keep one of these columns")
    return matches[0]


def _from_rows(table: Table, bands: Sequence[str], quantiles: np.ndarray) -> np.ndarray:
    """One row a visit or, if there is a column of quantiles too, one a band and quantile."""
    keys = set(map(key, table.names))
    if keys & _WEIGHT:
        raise CatalogueError(
            "has a column of weights or counts; give one row a visit, or quantiles"
        )
    # Where there are both, `filter` is the piece of glass, such as r_57.
    band_at = _position(table, _BAND if keys & _BAND else _FILTER, "the band")
    positions = [_position(table, _DEPTH, "the depth (fiveSigmaDepth or depth)")]
    if keys & _QUANTILE:
        positions.append(_position(table, _QUANTILE, "the quantile"))
    labels = [table.names[position] for position in positions]
    values, cells = read_columns(table, positions, labels, [band_at])

    spellings: dict[str, int] = {}
    codes = np.array([spellings.setdefault(c, len(spellings)) for c in cells.columns[-1].tolist()])
    present = np.array([key(re.sub(r"_\d+\s*$", "", str(name))) for name in spellings])
    if (blank := np.array([is_missing(str(name)) for name in spellings])[codes]).any():
        where = cells.where(np.flatnonzero(blank))
        raise CatalogueError(f"column {table.names[band_at]} has no band in {where}")
    if absent := [band for band in bands if key(band) not in present]:
        raise CatalogueError(
            f"has no depths in band {', '.join(absent)}; "
            f"its bands are {listing(sorted(set(present.tolist())))}"
        )
    depths = []
    for band in bands:
        rows = np.flatnonzero((present == key(band))[codes])
        _check_depths(values[:, 0], rows, labels[0], cells)
        if keys & _QUANTILE:
            depths.append(_interpolate(values[rows, 1], values[rows, 0], band, quantiles))
        else:
            depths.append(np.quantile(values[rows, 0], quantiles))
    return np.array(depths)


def _from_columns(table: Table, bands: Sequence[str], quantiles: np.ndarray) -> np.ndarray:
    """One row a quantile, one column a band."""
    positions = [_position(table, _QUANTILE, "the quantile")]
    positions += [_position(table, {key(band)}, f"band {band}") for band in bands]
    values, cells = read_columns(table, positions, [table.names[at] for at in positions])
    depths = []
    for band, column in zip(bands, values.T[1:], strict=True):
        _check_depths(column, np.arange(len(column)), band, cells)
        depths.append(_interpolate(values[:, 0], column, band, quantiles))
    return np.array(depths)


def _check_depths(depths: np.ndarray, rows: np.ndarray, label: str, cells: Cells) -> None:
    low, high = _PLAUSIBLE
    if (bad := rows[~((low <= depths[rows]) & (depths[rows] <= high))]).size:
        raise CatalogueError(
            f"column {label} is missing or not a depth between {low:g} and {high:g} mag "
            f"({depths[bad[0]]:g}) in {cells.where(bad)}"
        )


def _interpolate(
    given: np.ndarray, depths: np.ndarray, band: str, quantiles: np.ndarray
) -> np.ndarray:
    order = np.argsort(given)
    given, depths = given[order], depths[order]
    if not (0 <= given[0] <= quantiles.min() and quantiles.max() <= given[-1] <= 1):
        raise CatalogueError(
            f"the quantiles of band {band} run from {given[0]:g} to {given[-1]:g}, "
            "and must run from 0 to 1"
        )
    if (wrong := (np.diff(given) == 0) | (np.diff(depths) < 0)).any():
        raise CatalogueError(
            f"band {band} repeats a quantile or gets shallower at quantile "
            f"{given[1:][wrong][0]:g}; depths must rise with the quantile"
        )
    return np.interp(quantiles, given, depths)
