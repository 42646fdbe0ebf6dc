"""Whole catalogues, several to a file, each under a key."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from star.io.store import Stored, damaged, open_arrays, read_arrays, write_arrays

_MOST_OPEN = 100


class Place(NamedTuple):
    """Where a catalogue lies. A failed call has no values, and an `itemsize` of 0."""

    path: Path
    start: int
    rows: int
    columns: int
    itemsize: int


def write_pack(path: Path, catalogues: Mapping[int, np.ndarray | None]) -> None:
    made = [c for c in catalogues.values() if c is not None]
    shapes = [(0, 0, 0) if c is None else (*c.shape, c.itemsize) for c in catalogues.values()]
    values = np.concatenate([np.empty(0, np.float32), *(c.T.ravel() for c in made)])
    arrays = {"keys": np.array(list(catalogues)), "shapes": np.array(shapes), "values": values}
    write_arrays(path, Stored(arrays, {}))


def places(path: Path) -> Iterator[tuple[int, Place]]:
    """Each key of a pack, with its place."""
    arrays, start = read_arrays(path, skip=["values"]).arrays, 0
    for key, shape in zip(arrays["keys"].tolist(), arrays["shapes"].tolist(), strict=True):
        yield key, Place(path, start, *shape)
        start += shape[0] * shape[1]


class PackReader(ExitStack):
    """Keeps packs open from one catalogue to the next."""

    def __enter__(self) -> Self:
        self._open: dict[Path, Any] = {}
        return self

    def read(self, place: Place) -> np.ndarray | None:
        """The catalogue in the precision that it was made in, or None for a failed call."""
        path, start, rows, columns, itemsize = place
        if not itemsize:
            return None
        if path not in self._open:
            if len(self._open) == _MOST_OPEN:
                self.close()
                self._open = {}
            self._open[path] = self.enter_context(open_arrays(path))["values"]
        try:
            values = self._open[path][start : start + rows * columns] if rows else np.empty(0)
        except RuntimeError as error:
            raise damaged(path, error) from error
        return values.astype(f"f{itemsize}", copy=False).reshape(columns, rows).T
