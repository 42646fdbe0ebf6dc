"""A set as one vector: sums of features that were fitted to the simulator, then other statistics.

The sums are of the learnt features, of the partition's leaves, of any components that follow thin
structure and, for sets of one or two columns that are large enough to fill them, of nodes.
`Compression` finds what in them matters.

A sum cannot hold the place of a sharp cut-off as an extreme does, and for a handful of objects
spreads and correlations are far easier to learn from than the sums that imply them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from star.compiled import compiled
from star.core.embeddings.columns import Columns
from star.core.embeddings.components import MOST_FEATURES, Components
from star.core.embeddings.context import Context
from star.core.embeddings.encoder import WIDTH, Encoder, count_directions
from star.core.embeddings.encoder_sums import EncoderSums
from star.core.embeddings.locator import Locator
from star.core.embeddings.lookup import Histogram, Lattice
from star.core.embeddings.nodes import Nodes, count_nodes
from star.core.embeddings.partition import LEAVES, Partition
from star.core.embeddings.quadratic import Quadratic
from star.core.embeddings.weightless import Weightless
from star.core.requests import Features, View

_ROWS = 8192  # objects whose features are held at a time
_MOST_PAIRED = 6  # columns, beyond which no correlations are taken


@dataclass(frozen=True)
class AdaptiveFeatures:
    """With `points`, those of a `Histogram`, an object counts as the point of its cell.

    With a `context`, the objects are those that it makes of a catalogue's rows.
    """

    columns: Columns
    encoder: Encoder
    partition: Partition
    nodes: Nodes | None
    locator: Locator
    points: np.ndarray | None = None  # [cell, column]
    context: Context | None = None
    components: Components | None = None
    weightless: Weightless | None = None
    device: str | None = field(default=None, compare=False)  # for the network, if not the CPU

    @property
    def dense(self) -> int:
        """How many of the sums have a term for every object. They come first."""
        return len(self._smooth) if self.context or len(self.columns) > 2 else WIDTH

    @cached_property
    def sums(self) -> int:
        """How many of the vector's entries are sums over objects. They come first."""
        return self.dense + len(self.partition) + len(self.nodes or ()) + len(self.components or ())

    def __len__(self) -> int:
        return self.sums + count_statistics(len(self.columns)) + len(self.locator)

    def count(self, objects: np.ndarray) -> int:
        objects = self.weightless(objects) if self.weightless else objects
        return self.context.structure.count(objects) if self.context else len(objects)

    def __call__(self, objects: np.ndarray) -> np.ndarray:
        """The vector of one set [N, column]."""
        objects = self.weightless(objects) if self.weightless else objects
        return self.pooled(self.context(objects) if self.context else objects)

    def pooled(self, objects: np.ndarray) -> np.ndarray:
        """The same, of a set that has been through any `weightless` and `context` already."""
        x, leaves = self.columns(objects), len(self.partition)
        counts = self.nodes.counts(outer(x)) if self.nodes else []
        if self.points is None:
            parts = [self._smooth.total(x), np.bincount(self.partition.leaves(x), None, leaves)]
        else:
            parts = [*self._histogram.total(counts[0], leaves)]
        parts += [self.nodes.weights_of(counts)] if self.nodes else []
        parts += [self.components.total(x)] if self.components else []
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
        rest += [self.components.terms(x)] if self.components else []
        return learnt, sparse.hstack(rest, "csr")

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        """Workers make the large tables themselves."""
        return type(self), tuple(getattr(self, each.name) for each in fields(self))

    @cached_property
    def _smooth(self) -> EncoderSums | Lattice | Quadratic:
        if self.context:
            return Quadratic(self.encoder, self.device)
        return (
            EncoderSums(self.encoder, self.device)
            if len(self.columns) > 2
            else Lattice(self.encoder)
        )

    @cached_property
    def _histogram(self) -> Histogram:
        assert self.points is not None
        return Histogram(self.encoder.phi(self.points), self.partition.leaves(self.points))


def kept_rows(features: Features) -> View | None:
    """What picks a catalogue's rows for those `features`, unless they read them all."""
    return features.weightless if isinstance(features, AdaptiveFeatures) else None


def most_features(columns: int, parameters: int, shape: Sequence[int]) -> int:
    """An upper limit to the length of a set's vector."""
    learnt = WIDTH * (2 + count_directions(columns) if columns > 2 else 1)
    sums = (
        learnt
        + LEAVES
        + (count_nodes(columns, shape) if columns <= 2 else 0)
        + MOST_FEATURES * (columns > 1)
    )
    return sums + count_statistics(columns) + 3 * parameters + 1


def outer(x: np.ndarray) -> np.ndarray:
    """The first and the last column. Stored runs may have nodes on those of three or more."""
    return x[:, :: max(x.shape[1] - 1, 1)]


def count_statistics(columns: int) -> int:
    return 4 * columns + (columns * (columns - 1) // 2 if columns <= _MOST_PAIRED else 0)


def statistics(x: np.ndarray) -> np.ndarray:
    """Each standardised column's mean, log spread and extremes, then the pairs' correlations."""
    out = np.zeros(count_statistics(x.shape[1]))
    if len(x):
        rows, c = np.ascontiguousarray(x.T), x.shape[1]
        out[2 : 4 * c : 4], out[3 : 4 * c : 4] = rows.min(1), rows.max(1)
        _fill(rows, out)
    return out


@compiled(fastmath=True)
def _fill(x: np.ndarray, out: np.ndarray) -> None:
    (c, n), pair = x.shape, 4 * len(x)
    means, spreads = np.empty(c, np.float32), np.empty(c)
    for j in range(c):
        column, total = x[j], 0.0
        for i in range(n):
            total += column[i]
        means[j] = total / n
        spreads[j] = np.sqrt(_covariance(column, column, means[j], means[j]) + 1e-10)
        out[4 * j], out[4 * j + 1] = means[j], np.log(spreads[j])
        for k in range(j if len(out) > 4 * c else 0):
            product = _covariance(column, x[k], means[j], means[k])
            out[pair] = np.arctanh(0.9999 * product / (spreads[j] * spreads[k]))
            pair += 1


@compiled(fastmath=True)
def _covariance(a: np.ndarray, b: np.ndarray, mean_a: float, mean_b: float) -> float:
    total = 0.0
    for i in range(len(a)):
        total += (a[i] - mean_a) * (b[i] - mean_b)
    return total / len(a)
