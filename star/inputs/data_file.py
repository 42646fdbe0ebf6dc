"""From the data file to the catalogue that a run stores.

A simulator may select the objects itself. So that it can be built again later, the run records the
working folder and the rows that were kept, as `_origin_` among the simulator's settings.
"""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from star.console import say, warn
from star.errors import CatalogueError, ConfigError, StarError
from star.io.catalogue import Catalogue, read_catalogue
from star.io.catalogue.reader import present
from star.io.details import NAMES, read_details
from star.problem.cuts import Selection
from star.problem.schema.column import Column
from star.settings import Settings

T = TypeVar("T")


@dataclass
class DataFile:
    """`read` comes first. It sets `catalogue`, and `select` then replaces that."""

    path: Path
    settings: Settings
    lenient: bool = False  # whether missing values and text are kept
    index: np.ndarray | None = None  # the selection's `file_index`, for the rows that were kept

    def read(
        self, columns: Sequence[str], optional: Sequence[str] = (), details: Sequence[str] = ()
    ) -> dict[str, np.ndarray]:
        settings = self.settings
        chosen = {name: settings.columns.get(name) for name in columns}
        sought = dict.fromkeys(name for name in (*optional, *details) if name not in chosen)
        found = present(self.path, chosen, list(sought))
        further = [name for name in found if name in optional]
        details = [name for name in found if name not in optional]
        twins = {source: name for name, source in chosen.items() if source in further}
        chosen |= {name: name for name in further if name not in twins}
        read = read_catalogue(
            self.path,
            chosen,
            settings.drop_missing,
            settings.sentinels,
            empty=True,
            lenient=self.lenient,
            # A simulator that asks for the names deals with those that repeat.
            group_by=NAMES if NAMES in details else settings.simulator.get("group_by"),
        )
        for note in read.notes:
            warn(note)
        self.catalogue = self._read = read
        self._kept = np.ones(len(read.values), bool)
        table = dict(zip(chosen, read.values.T, strict=True))
        table |= {source: table[name] for source, name in twins.items()}
        if details:
            complete = self._complete()
            table |= {name: x[complete] for name, x in read_details(self.path, details).items()}
        return table

    def select(self, selection: Selection, columns: Sequence[str]) -> None:
        """Keep `columns` of the rows that `selection` does not drop, and say what went."""
        for reason, rows, asked in selection.drops:
            count = int((rows & self._kept).sum())
            self._kept = self._kept & ~rows
            lost = f"{count:,} object{'s' * (count != 1)} {reason}"
            if asked:
                say(f"Dropped {lost}")
            elif count:
                warn(f"dropped {lost}")
        if len(self._kept) and not self._kept.any():
            raise CatalogueError(f"{self.path}: all {len(self._kept):,} objects were dropped")
        if not self._kept.all():
            say(f"Kept {self._kept.sum():,} of {len(self._kept):,} objects")
        for name in set(columns) - set(selection.table):
            raise ConfigError(f"simulator: its select_from_file returns no column {name}")
        values = np.column_stack([selection.table[name] for name in columns])[self._kept]
        sources = {name: self._read.sources.get(name, "other columns") for name in columns}
        values = values.astype(float)
        if "file_index" in selection.table:
            self.index = selection.table["file_index"][self._kept]
        kept = {
            name: Column(numbers, unit=self._unit(name, selection.table[name]))
            for name, numbers in zip(columns, values.T, strict=True)
        }
        self.catalogue = Catalogue(values, sources, self._read.notes, kept)

    def _unit(self, name: str, selected: np.ndarray) -> str | None:
        """The file's, if the column is as it was read."""
        read = self._read.columns.get(name)
        same = read is not None and np.array_equal(np.asarray(read.numbers), selected)
        return read.unit if read is not None and same else None

    def rows(self) -> np.ndarray:
        """Which of the file's rows are in `catalogue`."""
        rows = self._complete()
        rows[np.flatnonzero(rows)] = self._kept
        return rows

    @property
    def sources(self) -> dict[str, str]:
        """The file's name for each column that was read."""
        return self._read.sources

    def _complete(self) -> np.ndarray:
        """Which of the file's rows were read."""
        return np.ones(len(self._kept), bool) if self._read.kept is None else self._read.kept.copy()


def record_origin(
    config: dict[str, Any], file_rows: np.ndarray | None, index: np.ndarray | None
) -> None:
    """Note the folder that relative paths start from, and which rows of the file were kept."""
    origin: dict[str, Any] = {"folder": str(origin_folder(config))}
    if file_rows is not None:
        origin |= {"rows": len(file_rows), "dropped": np.flatnonzero(~file_rows).tolist()}
    if index is not None:
        origin["index"] = index.tolist()
    config["_origin_"] = origin


def origin_folder(config: Mapping[str, Any]) -> Path:
    return Path(config["_origin_"]["folder"]) if "_origin_" in config else Path.cwd()


def recorded_rows(config: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """The simulator's arguments `file_rows` and `file_index`, if the run has recorded them."""
    origin, found = config.get("_origin_", {}), {}
    if "rows" in origin:
        found["file_rows"] = ~np.isin(np.arange(origin["rows"]), origin["dropped"])
    return found | ({"file_index": np.array(origin["index"])} if "index" in origin else {})


def at_origin(config: Mapping[str, Any], work: Callable[[], T]) -> T:
    """`work()` in the recorded folder; failing that here, in case the files have moved."""
    folder = origin_folder(config)
    if folder == Path.cwd() or not folder.is_dir():
        return work()
    try:
        with contextlib.chdir(folder):
            return work()
    except StarError as error:
        try:
            return work()
        except StarError:
            raise error from None
