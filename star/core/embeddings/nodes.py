"""A set as weights on fixed nodes.

The mean in eq. 2.10 is linear in the set, so  Σ_i φ(d_i) ≈ Σ_n w_n φ(node_n)  with
w_n = Σ_i B_n(d_i), where the B_n are products of B-splines that sum to one. After this
reduction, neither storage nor training depends on the size of the set.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from itertools import combinations

import numpy as np
from scipy import sparse

from star.compiled import compiled
from star.core.embeddings.binning import Binning, splines

MAX_COLUMNS = 12
MOMENT_OBJECTS = 100_000


@dataclass(frozen=True)
class _Grid:
    """A product of splines over up to three columns, applied to their joint histogram."""

    columns: np.ndarray
    shifts: np.ndarray  # fine bins are merged 2**shift at a time
    bases: tuple[np.ndarray, ...]  # [merged bin, spline] for each column

    @cached_property
    def shape(self) -> np.ndarray:
        return np.array([len(basis) for basis in self.bases])

    def counts(self, bins: np.ndarray) -> np.ndarray:
        return _histogram(bins, self.columns, self.shifts, self.shape)

    def weights(self, counts: np.ndarray) -> np.ndarray:
        if len(self.bases) == 1:  # A long line of splines is almost all zeros.
            return self._by_node @ counts
        for basis in self.bases:
            counts = counts.reshape(len(basis), -1).T @ basis
        return counts.ravel()

    def cells(self, bins: np.ndarray) -> np.ndarray:
        return np.ravel_multi_index(tuple(bins[self.columns] >> self.shifts[:, None]), self.shape)

    @cached_property
    def table(self) -> sparse.csr_array:
        """[cell, node]"""
        bases = [sparse.csr_array(basis) for basis in self.bases]
        return reduce(partial(sparse.kron, format="csr"), bases)

    @cached_property
    def _by_node(self) -> sparse.csr_array:
        return self.table.T.tocsr()


@dataclass(frozen=True)
class Nodes:
    """Nodes for one round, fitted to objects simulated from its prior.

    One or two columns get a full grid. With more, the full grid spans the first and the last
    column, and coarser ones span the first column with every other column and pair of columns.
    A line of nodes along the last column's profile catches the sharp edges that selection leaves
    in it, which detrending would smear across the grid.
    """

    binning: Binning
    shape: np.ndarray  # splines along the first column, the last, and the last's profile
    locations: np.ndarray  # [node, column]: the mean of the objects that share in each node
    covariance: np.ndarray  # [node, node]: the covariance of one object's shares

    @classmethod
    def placed(cls, objects: np.ndarray, shape: Sequence[int]) -> "Nodes":
        """Enough to reduce sets: with no locations and no covariance."""
        return cls(Binning.fit(objects), np.array(shape), np.empty(0), np.empty(0))

    @classmethod
    def fit(cls, objects: np.ndarray, shape: Sequence[int]) -> "Nodes":
        """From pooled objects [M, column] in random order."""
        blank, objects = cls.placed(objects, shape), objects[:MOMENT_OBJECTS].astype(float)
        shares = blank.shares(objects).astype(float)
        totals, centre = shares.sum(0), objects.mean(0)
        locations = centre + shares.T @ (objects - centre) / (totals[:, None] + 1e-9)
        return replace(blank, locations=locations).with_moments(blank.moments(objects))

    def with_moments(self, moments: np.ndarray) -> "Nodes":
        """These nodes, with their covariance taken from a sum of `moments`."""
        moments = moments / moments.sum()
        mean = moments.sum(0)  # since each object's shares sum to one
        return replace(self, covariance=moments - np.outer(mean, mean))

    def count(self, objects: np.ndarray) -> int:
        return len(objects)

    def __len__(self) -> int:
        return count_nodes(len(self.binning.centre), self.shape.tolist())

    @property
    def sums(self) -> int:
        return len(self)

    @property
    def grid_locations(self) -> np.ndarray:
        """Those of the full grid, which comes first. Only its nodes can stand in for objects."""
        return self.locations[: math.prod(basis.shape[1] for basis in self._grids[0].bases)]

    def __call__(self, objects: np.ndarray) -> np.ndarray:
        """The weights [node] of one set [N, column]. They sum to N."""
        return self.weights_of(self.counts(objects))

    def counts(self, objects: np.ndarray) -> list[np.ndarray]:
        """The set's histogram on each grid's fine cells."""
        bins = self.binning.bins(objects)
        return [grid.counts(bins) for grid in self._grids]

    def weights_of(self, counts: list[np.ndarray]) -> np.ndarray:
        parts = [grid.weights(own) for grid, own in zip(self._grids, counts, strict=True)]
        return np.concatenate(parts) / len(parts)

    def shares(self, objects: np.ndarray) -> sparse.csr_array:
        """Each object's own weights, [N, node]."""
        bins = self.binning.bins(objects).astype(int)
        parts = [grid.table[grid.cells(bins)] for grid in self._grids]
        return sparse.hstack(parts, "csr") / len(self._grids)

    def moments(self, objects: np.ndarray) -> np.ndarray:
        """`shares.T @ shares` [node, node], without forming the shares."""
        bins, table = self.binning.bins(objects), self._table
        cells = np.array([grid.cells(bins) for grid in self._grids])
        cells[1:] += np.cumsum([grid.shape.prod() for grid in self._grids[:-1]], dtype=int)[:, None]
        half = _moments(cells, table.indptr, table.indices, table.data, table.shape[1])
        return half + half.T - np.diag(np.diag(half))

    @property
    def nodes_per_object(self) -> int:
        return sum(3 ** len(grid.bases) for grid in self._grids)

    @cached_property
    def _grids(self) -> list[_Grid]:
        return [
            self._grid(sizes) for sizes in layout(len(self.binning.centre), self.shape.tolist())
        ]

    @cached_property
    def _table(self) -> sparse.csr_array:
        tables = [grid.table for grid in self._grids]
        return sparse.block_diag(tables, "csr", float) / len(tables)

    def _grid(self, sizes: dict[int, int]) -> _Grid:
        shifts = np.array([3, 2, 2] if len(sizes) == 3 else [0] * len(sizes))
        bases = []
        for (column, count), shift in zip(sizes.items(), shifts, strict=True):
            scores = self.binning.scores_of(column)
            bases.append(splines(scores.reshape(-1, 2**shift).mean(1), count).astype(np.float32))
        return _Grid(np.array(list(sizes)), shifts, tuple(bases))


def count_nodes(columns: int, shape: Sequence[int]) -> int:
    return sum(math.prod(grid.values()) for grid in layout(columns, shape))


def layout(columns: int, shape: Sequence[int]) -> list[dict[int, int]]:
    """For each grid, the number of splines along each of its rows of `Binning.bins`."""
    last = columns - 1
    if not last:
        return [{0: shape[0]}]
    middle = range(1, last)
    return [
        {0: shape[0], last: shape[1]},
        {columns: shape[2]},
        *({0: 8, i: 6} for i in middle),
        *({0: 5, i: 5, last: 6} for i in middle),
        *({0: 3, i: 4, j: 4} for i, j in combinations(middle, 2)),
    ]


@compiled
def _histogram(
    bins: np.ndarray, columns: np.ndarray, shifts: np.ndarray, shape: np.ndarray
) -> np.ndarray:
    index = np.zeros(bins.shape[1], np.uint16)
    for axis in range(len(columns)):
        column, size, shift = bins[columns[axis]], np.uint16(shape[axis]), np.uint8(shifts[axis])
        for n in range(len(index)):
            index[n] = index[n] * size + (column[n] >> shift)
    counts = np.zeros(shape.prod(), np.int32)
    for n in range(len(index)):
        counts[index[n]] += 1
    return counts.astype(np.float32)


@compiled
def _moments(
    cells: np.ndarray, starts: np.ndarray, nodes: np.ndarray, shares: np.ndarray, size: int
) -> np.ndarray:
    """Each pair of nodes gets its sum on one side of the diagonal or the other."""
    out, own, share = np.zeros((size, size)), np.empty(size, np.uint64), np.empty(size)
    for n in range(cells.shape[1]):
        count = 0
        for cell in cells[:, n]:
            for entry in range(starts[cell], starts[cell + 1]):
                own[count], share[count] = nodes[entry], shares[entry]
                count += 1
        for a in range(count):
            row, factor = out[own[a]], share[a]
            for b in range(a + 1):
                row[own[b]] += factor * share[b]
    return out
