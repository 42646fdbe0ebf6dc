"""NumPy's .npy and .npz. Nothing is ever unpickled."""

import io
import math
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import IO

import numpy as np
from numpy.lib import format as npy

from star.errors import CatalogueError
from star.io.catalogue.binary import library, plain_column
from star.io.catalogue.table import Cells, Table, check_expansion, check_size, numbered

_MAX_COLUMNS = 10_000  # Later ones get no number: such an array has its objects along a row.


@dataclass(frozen=True)
class _Array:
    """An array of which only the header has been read."""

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

    def read(self) -> np.ndarray:
        if self.dtype.hasobject:
            raise CatalogueError(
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
    """A table for each array of records or of two axes, and one for the vectors of each length."""

    def fetch(vectors: list[_Array], positions: Sequence[int], numeric: int) -> Cells:
        chosen = [vectors[position] for position in positions]
        # Pickled names of objects are no reason to refuse the numbers.
        return Cells(
            [
                np.arange(vector.shape[0])
                if i >= numeric and vector.dtype.hasobject
                else plain_column(vector.name, vector.read())
                for i, vector in enumerate(chosen)
            ]
        )

    with library("zip, spreadsheet or .npz"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            raise CatalogueError("is a zip archive or a spreadsheet; unpack it, or save it as CSV")
        check_expansion(sum(member.file_size for member in members), len(data))
        tables = []
        by_length: dict[int, list[_Array]] = {}
        for member in members:
            array = _Array.at(member.filename.removesuffix(".npy"), partial(archive.open, member))
            if len(array.shape) == 1 and not array.dtype.names:
                by_length.setdefault(array.shape[0], []).append(array)
            elif len(array.shape) in (1, 2):
                tables.append(_table(array))
        for length, vectors in by_length.items():
            names = [vector.name for vector in vectors]
            tables.append(Table(names, partial(fetch, vectors), f"arrays of length {length}"))
        yield tables


def _table(array: _Array) -> Table:
    """The fields of records, or else numbered columns."""
    width = math.prod(array.shape[1:])
    names = list(array.dtype.names or numbered(min(width, _MAX_COLUMNS)))

    def fetch(positions: Sequence[int], _numeric: int) -> Cells:
        values = array.read()
        if fields := values.dtype.names:
            return Cells([plain_column(fields[i], values[fields[i]]) for i in positions])
        values = values.reshape(len(values), width)
        return Cells([plain_column(names[i], values[:, i]) for i in positions])

    return Table(names, fetch, array.name, named=bool(array.dtype.names))
