"""A set as one vector: sums of features that were fitted to the simulator, then other statistics.

The sums are of the learnt features, of the partition's leaves and, for sets large enough to fill
them, of nodes on the first and last columns. `Compression` finds what in them matters.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from star.features.columns import Columns
from star.features.encoder import WIDTH, Encoder, count_directions
from star.features.locator import Locator
from star.features.lookup import Histogram, Lattice
from star.features.nodes import Nodes, count_nodes
from star.features.partition import LEAVES, Partition
from star.features.statistics import count_statistics, statistics
from star.io.store import Stored, prefixed

_ROWS = 8192  # objects whose features are held at a time


@dataclass(frozen=True)
class AdaptiveFeatures:
    """With `points`, those of a `Histogram`, an object counts as the point of its cell."""

    columns: Columns
    encoder: Encoder
    partition: Partition
    nodes: Nodes | None
    locator: Locator
    points: np.ndarray | None = None  # [cell, column]

    @cached_property
    def sums(self) -> int:
        """How many of `weights` are sums over objects. They come first."""
        learnt = len(self.encoder) if len(self.columns) > 2 else WIDTH
        return learnt + len(self.partition) + len(self.nodes or ())

    def __len__(self) -> int:
        return self.sums + count_statistics(len(self.columns)) + len(self.locator)

    def weights(self, objects: np.ndarray) -> np.ndarray:
        """The vector of one set [N, column]."""
        x, leaves = self.columns(objects), len(self.partition)
        counts = self.nodes.counts(outer(x)) if self.nodes else []
        if self.points is None:
            parts = [self._smooth.total(x), np.bincount(self.partition.leaves(x), None, leaves)]
        else:
            parts = [*self._histogram.total(counts[0], leaves)]
        parts += [self.nodes.weights_of(counts)] if self.nodes else []
        return np.concatenate([*parts, statistics(x), self.locator(parts[0][:WIDTH], len(x))])

    def moments(self, objects: np.ndarray, centre: np.ndarray) -> np.ndarray:
        """Σ f fᵀ over objects, where f is 1 and then an object's own terms of the sums.

        `centre` is taken from the learnt ones, which keeps single precision enough.
        """
        dense, out = 1 + len(centre), np.zeros((1 + self.sums,) * 2)
        for start in range(0, len(objects), _ROWS):
            learnt, rest = self.terms(objects[start : start + _ROWS])
            learnt = np.hstack([np.ones((len(learnt), 1), np.float32), learnt - centre])
            out[:dense, :dense] += learnt.T @ learnt
            out[dense:, :dense] += rest.T @ learnt
            out[dense:, dense:] += (rest.T @ rest).toarray()
        out[:dense, dense:] = out[dense:, :dense].T
        return out

    def terms(self, objects: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        """Each object's terms of the sums: the learnt ones, and the rest."""
        x, n = self.columns(objects), len(objects)
        if self.points is None or self.nodes is None:
            learnt, leaves = self._smooth.each(x), self.partition.leaves(x)
        else:
            learnt, leaves = self._histogram.each(self.nodes.binning.bins(x))
        ones = np.ones(n, np.float32), leaves, np.arange(n + 1)
        rest = [sparse.csr_array(ones, (n, len(self.partition)))]
        rest += [self.nodes.shares(outer(x))] if self.nodes else []
        return learnt, sparse.hstack(rest, "csr")

    def to_arrays(self) -> dict[str, np.ndarray]:
        parts = {
            "columns": vars(self.columns),
            "encoder": self.encoder.to_arrays(),
            "partition": vars(self.partition),
            "nodes": self.nodes.to_arrays() if self.nodes else {},
            "locator": vars(self.locator),
            "table": {} if self.points is None else {"points": self.points},
        }
        return {k: v for name, part in parts.items() for k, v in prefixed(name, part).items()}

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> "AdaptiveFeatures":
        part = Stored(arrays, {}).section
        return cls(
            Columns(*map(part("columns").__getitem__, ("knee", "centre", "scale"))),
            Encoder.from_arrays(part("encoder")),
            Partition(**part("partition")),
            Nodes.from_arrays(part("nodes")) if part("nodes") else None,
            Locator(**part("locator")),
            part("table").get("points"),
        )

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[Any, ...]]:
        """Workers get plain arrays, and make the large table themselves."""
        return self.from_arrays, (self.to_arrays(),)

    @cached_property
    def _smooth(self) -> Encoder | Lattice:
        return self.encoder if len(self.columns) > 2 else Lattice(self.encoder)

    @cached_property
    def _histogram(self) -> Histogram:
        assert self.points is not None
        return Histogram(self.encoder.phi(self.points), self.partition.leaves(self.points))


def most_weights(columns: int, parameters: int, shape: Sequence[int]) -> int:
    """An upper limit to the length of a set's vector."""
    learnt = WIDTH * (2 + count_directions(columns) if columns > 2 else 1)
    sums = learnt + LEAVES + count_nodes(min(columns, 2), shape)
    return sums + count_statistics(columns) + 3 * parameters


def outer(x: np.ndarray) -> np.ndarray:
    """The first and the last column."""
    return x[:, :: max(x.shape[1] - 1, 1)]
