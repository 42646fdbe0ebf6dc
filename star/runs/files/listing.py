"""A table of parameters, and the catalogue file of each of its rows."""

import hashlib
import os
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from star.errors import CatalogueError, ConfigError
from star.io.catalogue import read_catalogue
from star.io.catalogue.photometry import companion
from star.io.catalogue.reader import present
from star.problem.priors.prior import Prior
from star.problem.schema.column import Column
from star.runs.files.simulator import FAILED

_FILE_COLUMNS = "file", "filename", "path", "catalogue", "catalog", "files", "fname"
_FIELD = re.compile(r"\{(\w*)(?::(\d{0,2})d?)?\}")
_ROW = "", "row", "i", "index", "n"
_SHOWN = 3  # files in a message


@dataclass(frozen=True)
class Listing:
    table: Path
    theta: np.ndarray  # [row, d]
    paths: list[Path]  # of a row whose simulation failed: that of its mark
    nuisance: dict[str, np.ndarray]  # those that the table has

    @classmethod
    def read(cls, table: Path, files: str | None, prior: Prior, may_fail: bool) -> "Listing":
        """`files` is a column or a pattern. Both give names relative to the table."""
        pattern = files if files and _FIELD.search(files) else None
        if files and not pattern and re.search(r"[{*%?]", files):
            raise ConfigError(
                "simulator.files: give a column of the table, or a pattern such as "
                f"sims/{{row}}.csv or sims/{{id:04d}}.csv, not {files!r}"
            )
        fields = [name for name, _ in _FIELD.findall(pattern or "") if name]
        optional = [*prior.nuisance, *prior.fixed, *(fields if files else _FILE_COLUMNS)]
        found = present(table, dict.fromkeys(prior.names), optional)
        if not pattern:
            naming = [files] if files else [n for n in found if n in _FILE_COLUMNS][:1]
            if not naming:
                raise ConfigError(
                    f"simulator.files: {table} has no column `file`. Name the column that holds "
                    "the catalogues' files, or give a pattern such as sims/{row}.csv"
                )
            found = [name for name in found if name not in _FILE_COLUMNS] + naming
        needed = [name for name in fields if name not in _ROW]
        columns = _columns(table, [*prior.names, *found, *needed])
        numbers = {
            name: _numbers(table, name, columns[name])
            for name in (*prior.names, *prior.nuisance, *prior.fixed)
            if name in columns
        }
        for name, value in prior.fixed.items():
            if name in numbers and not np.allclose(numbers[name], value, 1e-4, 1e-12 * (not value)):
                raise CatalogueError(
                    f"{table}: {name} runs from {numbers[name].min():g} to "
                    f"{numbers[name].max():g}, but fixed.{name} is {value:g}"
                )
        theta = np.column_stack([numbers[name] for name in prior.names])
        if pattern:
            paths = _by_pattern(table, pattern, columns, len(theta))
        else:
            paths = [_beside(table, name) for name in _labels(columns[found[-1]])]
        for path, count in Counter(paths).most_common(1):
            if count > 1:
                raise CatalogueError(f"{table}: {count:,} rows name the same file, {path}")
        paths = [_or_mark(path, may_fail) for path in paths]
        return cls(table, theta, paths, {n: numbers[n] for n in prior.nuisance if n in numbers})

    def missing(self) -> str | None:
        """Which of the files do not exist, in words."""
        absent = [str(path) for path in self.paths if not os.path.isfile(path)]
        if not absent:
            return None
        more = f" and {len(absent) - _SHOWN:,} more" * (len(absent) > _SHOWN)
        return (
            f"{len(absent):,} of the {len(self.paths):,} catalogues of {self.table} are missing: "
            f"{', '.join(absent[:_SHOWN])}{more}"
        )

    def marks(self) -> np.ndarray:
        """A number for each row, which changes with its parameters and its file's content."""
        marks = []
        for theta, path in zip(self.theta, self.paths, strict=True):
            try:
                content = hashlib.sha256()
                for part in filter(None, (path, companion(path))):
                    content.update(part.read_bytes())
            except OSError as error:
                raise CatalogueError(f"{path}: cannot be read: {error.strerror}") from error
            content.update(theta.tobytes() + bytes([path.name.endswith(FAILED)]))
            marks.append(int.from_bytes(content.digest()[:8]) >> 1)
        return np.array(marks, np.int64)


def _columns(table: Path, names: list[str]) -> dict[str, Column]:
    try:
        return read_catalogue(table, dict.fromkeys(names), sentinels=(), lenient=True).columns
    except CatalogueError as error:  # Its advice is about the catalogue's `columns`.
        text = re.sub(r": name one with columns\.[^;]*|; a number, counted.*", "", str(error))
        text = re.sub(r": choose them by number.*", ": add one with the parameters' names", text)
        raise CatalogueError(text) from error


def _numbers(table: Path, name: str, column: Column) -> np.ndarray:
    if column.numbers is None or np.isnan(column.numbers).any():
        raise CatalogueError(
            column.not_numbers or column.missing_at or f"{table}: {name} has a gap"
        )
    return column.numbers


def _labels(column: Column) -> list[str]:
    labels, index = column.labelled()
    return [labels[i] for i in index.tolist()]


def _beside(table: Path, name: str) -> Path:
    return table.parent / os.path.expanduser(name)


def _by_pattern(table: Path, pattern: str, columns: dict[str, Column], rows: int) -> list[Path]:
    """Rows are counted from 0 or from 1, whichever the files show."""
    cells = {name: _labels(columns[name]) for name, _ in _FIELD.findall(pattern) if name in columns}

    def path(row: int, first: int) -> Path:
        def cell(field: re.Match[str]) -> str:
            text = cells[field[1]][row] if field[1] in cells else str(row + first)
            return text.zfill(int(field[2] or 0))

        return _beside(table, _FIELD.sub(cell, pattern))

    def there(path: Path) -> bool:
        return os.path.isfile(path) or os.path.isfile(f"{path}{FAILED}")

    from_zero, from_one = there(path(0, 0)), there(path(rows - 1, 1))
    if from_zero and from_one and path(0, 0) != path(0, 1):
        raise ConfigError(
            f"simulator.files: both {path(0, 0)} and {path(rows - 1, 1)} exist, so it is not clear "
            f"whether the {rows:,} rows count from 0 or from 1. Name the files in a column"
        )
    return [path(row, int(from_one and not from_zero)) for row in range(rows)]


def _or_mark(path: Path, may_fail: bool) -> Path:
    mark = Path(f"{path}{FAILED}")
    if os.path.isfile(path) or not os.path.isfile(mark):
        return path
    if not may_fail:
        raise CatalogueError(
            f"{mark} marks a failure. If the simulator cannot work there, set failures=impossible"
        )
    return mark
