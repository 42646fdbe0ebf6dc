"""Tables made of arrays, and NumPy's .npy and .npz. Nothing is ever unpickled."""

import io
import math
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from typing import IO, Protocol

import numpy as np
from numpy.lib import format as npy

from star.errors import CatalogueError
from star.io.catalogue.binary import library, plain_column
from star.io.catalogue.table import (
    Cells,
    NotAColumnError,
    Table,
    check_expansion,
    check_size,
    numbered,
)

_MAX_COLUMNS = 10_000  # Later ones get no number: such an array has its objects along a row.


class Array(Protocol):
    """An array in a file, not yet read. `field` chooses one field of its records."""

    @property
    def name(self) -> str: ...
    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def dtype(self) -> np.dtype: ...
    def read(self, field: str | None = None) -> np.ndarray: ...
    def unit(self, field: str | None = None) -> str | None: ...


@dataclass(frozen=True)
class _Array:
    """One in NumPy's format."""

    name: str
    open: Callable[[], IO[bytes]]
    shape: tuple[int, ...]
    dtype: np.dtype

    @classmethod
    def at(cls, name: str, opener: Callable[[], IO[bytes]]) -> "_Array":
        with opener() as file:
            version = npy.read_magic(file)
            read = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
            shape, _, dtype = read(file)
        if version == (3, 0):  # It differs only in that names are UTF-8.
            dtype.names = tuple(name.encode("latin-1").decode() for name in dtype.names or ())
        return cls(name, opener, shape, dtype)

    def read(self, field: str | None = None) -> np.ndarray:
        return self._values if field is None else self._values[field]

    def unit(self, field: str | None = None) -> None:
        return None

    @cached_property
    def _values(self) -> np.ndarray:
        if self.dtype.hasobject:
            raise NotAColumnError(
                f"{self.name} holds pickled Python objects, which are not safe to load; "
                "save it as numbers, with astype(float)"
            )
        check_size(self.shape[0], math.prod(self.shape) * self.dtype.itemsize)
        with self.open() as file:
            return npy.read_array(file, allow_pickle=False)


@contextmanager
def npy_tables(data: bytes) -> Iterator[list[Table]]:
    """The file's one array."""
    with library("NumPy"):
        array = _Array.at("the array", partial(io.BytesIO, data))
        if len(array.shape) not in (1, 2):
            kind = "pickled Python objects" if array.dtype.hasobject else f"shape {array.shape}"
            raise CatalogueError(f"is an array of {kind}; save numbers with one row an object")
        yield [_table(array)]


@contextmanager
def npz_tables(data: bytes) -> Iterator[list[Table]]:
    """The tables that the archive's arrays make."""
    with library("zip, spreadsheet or .npz"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            raise CatalogueError("is a zip archive or a spreadsheet; unpack it, or save it as CSV")
        check_expansion(sum(member.file_size for member in members), len(data))
        yield array_tables(
            [_Array.at(m.filename.removesuffix(".npy"), partial(archive.open, m)) for m in members]
        )


def array_tables(arrays: Sequence[Array], place: str = "") -> list[Table]:
    """A table for each array of records or of two axes, and one for the vectors of each length."""

    def fetch(vectors: list[Array], positions: Sequence[int], _numeric: int) -> Cells:
        chosen = [vectors[position] for position in positions]
        columns = [plain_column(vector.name, vector.read()) for vector in chosen]
        return Cells(columns, units=[vector.unit() for vector in chosen])

    tables = []
    by_length: dict[int, list[Array]] = {}
    for array in arrays:
        if len(array.shape) == 1 and not array.dtype.names:
            by_length.setdefault(array.shape[0], []).append(array)
        elif len(array.shape) in (1, 2):
            tables.append(_table(array, place))
    for length, vectors in by_length.items():
        names = [vector.name for vector in vectors]
        tables.append(Table(names, partial(fetch, vectors), f"arrays of length {length}{place}"))
    return tables


def _table(array: Array, place: str = "") -> Table:
    """The fields of records, or else numbered columns."""
    width = math.prod(array.shape[1:])
    names = list(array.dtype.names or numbered(min(width, _MAX_COLUMNS)))

    def fetch(positions: Sequence[int], _numeric: int) -> Cells:
        if array.dtype.names:
            fields = [names[position] for position in positions]
            columns = [plain_column(field, array.read(field)) for field in fields]
            return Cells(columns, units=[array.unit(field) for field in fields])
        values = array.read().reshape(array.shape[0], width)
        return Cells([plain_column(names[i], values[:, i]) for i in positions])

    return Table(names, fetch, array.name + place, named=bool(array.dtype.names))
