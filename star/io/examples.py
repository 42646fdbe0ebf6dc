"""A round's simulated examples, in shards.

A shard holds each example's call, parameters, size and features. For a network that reads objects
it also holds the catalogues, as a contiguous ragged array: set after set, cut up by `sizes`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from star.io.store import Stored, damaged, open_arrays, read_arrays, write_arrays


def shard_path(folder: Path, index: int) -> Path:
    return folder / f"shard-{index:05d}.nc"


def write_shard(
    path: Path,
    calls: np.ndarray,
    theta: np.ndarray,
    sizes: np.ndarray,
    weights: np.ndarray,
    objects: np.ndarray | None,
) -> None:
    arrays = {"calls": calls, "theta": theta, "sizes": sizes, "weights": weights}
    write_arrays(path, Stored(arrays if objects is None else arrays | {"objects": objects}, {}))


@dataclass(frozen=True)
class Examples:
    """Everything but the objects is in memory. Those are streamed from the shards."""

    calls: np.ndarray  # the number of the call that each came from
    theta: np.ndarray
    sizes: np.ndarray
    weights: np.ndarray
    shards: Sequence[Path]
    shard_of: np.ndarray

    @classmethod
    def read(cls, shards: Sequence[Path]) -> "Examples":
        parts = [read_arrays(path, skip=["objects"]).arrays for path in shards]
        shard_of = np.repeat(np.arange(len(parts)), [len(part["sizes"]) for part in parts])
        names = "calls", "theta", "sizes"
        calls, theta, sizes = (np.concatenate([part[name] for part in parts]) for name in names)
        weights = np.empty((len(sizes), parts[0]["weights"].shape[1]), np.float32)
        for index, part in enumerate(parts):  # freed as they go, to halve the peak of memory
            weights[shard_of == index] = part.pop("weights")
        return cls(calls, theta, sizes, weights, shards, shard_of)

    def objects(self, rows: np.ndarray) -> np.ndarray:
        """The catalogues of the examples `rows`, one after another."""
        catalogues = {}
        for shard in np.unique(self.shard_of[rows]):
            wanted = rows[self.shard_of[rows] == shard]
            try:
                with open_arrays(self.shards[shard]) as file:
                    for row in wanted:
                        start = self._starts[row]
                        catalogues[row] = file["objects"][start : start + self.sizes[row]]
            except RuntimeError as error:
                raise damaged(self.shards[shard], error) from error
        return np.concatenate([catalogues[row] for row in rows])

    @cached_property
    def _starts(self) -> np.ndarray:
        overall = self.sizes.cumsum() - self.sizes
        return overall - overall[np.searchsorted(self.shard_of, self.shard_of)]
