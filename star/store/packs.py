"""Whole catalogues, several to a file, each under a key.

A pack is an index in NumPy's `.npy` form, and then each catalogue's values, column after column.
netCDF would take several times as long to read one of them.
"""

import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from star.console import notice
from star.errors import DamagedFileError
from star.io.arrays import damaged
from star.io.atomic import atomic


class Place(NamedTuple):
    """Where a catalogue lies. A failed call has no values, and an `itemsize` of 0."""

    path: Path
    start: int  # bytes
    rows: int
    columns: int
    itemsize: int
    checksum: int

    @property
    def failed(self) -> bool:
        return not self.itemsize

    def read(self, simulator: object) -> np.ndarray | None:
        try:
            return read_packed(self)
        except DamagedFileError as error:
            notice(f"{error}: a catalogue in it is simulated again")
            raise


def write_pack(path: Path, catalogues: Mapping[int, np.ndarray | None]) -> None:
    index, values = [], []
    for key, c in catalogues.items():
        values.append(b"" if c is None else c.tobytes("F"))
        shape = (0, 0, 0) if c is None else (*c.shape, c.itemsize)
        index.append((key, *shape, zlib.crc32(values[-1])))
    table = np.array(index, "<i8")
    with atomic(path) as temporary, temporary.open("wb") as file:
        np.save(file, np.append(table, zlib.crc32(table.tobytes())))
        file.writelines(values)


def places(path: Path) -> Iterator[tuple[int, Place]]:
    """Each key of a pack, with its place."""
    try:
        with path.open("rb") as file:
            index, start = np.lib.format.read_array(file), file.tell()
        table = index[:-1].reshape(-1, 5)
        sizes = table[:, 1:4].prod(1).tolist()
        if zlib.crc32(table.tobytes()) != index[-1] or start + sum(sizes) != path.stat().st_size:
            raise ValueError("it does not match its index")
    except Exception as error:  # NumPy raises many kinds for a broken header.
        raise damaged(path, error) from error
    for (key, *rest), size in zip(table.tolist(), sizes, strict=True):
        yield key, Place(path, start, *rest)
        start += size


def read_packed(place: Place) -> np.ndarray | None:
    """The catalogue in the precision that it was made in, or None for a failed call."""
    if not place.itemsize:
        return None
    values = np.empty((place.columns, place.rows), f"f{place.itemsize}")
    try:
        with place.path.open("rb") as file:
            file.seek(place.start)
            file.readinto(values.reshape(-1).data)
    except OSError as error:
        raise damaged(place.path, error) from error
    if zlib.crc32(values.reshape(-1).data) != place.checksum:
        raise damaged(place.path, ValueError("a checksum fails"))
    return values.T
