"""Cells that cover a catalogue, two detrended columns at a time."""

from collections.abc import Collection
from itertools import combinations

import numpy as np

from star.checks.column_kinds import leading_column
from star.compiled import compiled
from star.core.embeddings.binning import Binning

_EDGES = np.array([-3.0, -2.4, -1.8, -1.2, -0.6, 0, 0.6, 1.2, 1.8, 2.4, 3.0])  # normal scores
SIDE = len(_EDGES) + 1
_FEW = 100  # objects
_MOST_FINE = 12  # columns
_COARSE_SIDE = 4
_TOGETHER = 6  # Of more columns, this many are detrended together, on this many objects.
_OBJECTS = 50_000


class Cells:
    """A SIDE × SIDE grid for each pair of columns, or one row of cells for a single column.

    Many columns get a row each, and a coarse grid for each pair. So few objects that a grid would
    scatter them, by the catalogue's `size`, get the rows too. Pairs of `given` columns are
    the same in every catalogue, and get none.
    """

    def __init__(self, pooled: np.ndarray, given: Collection[int] = (), size: int = _FEW) -> None:
        width = pooled.shape[1]
        lead = leading_column(pooled, given) if given else 0
        rest = sorted(set(range(width)) - {lead}, key=lambda j: (j not in given, j))
        blocks, side = [[lead, *rest]], SIDE
        rows: list[tuple[int, int]] = []
        if width == 1 or size < _FEW:
            rows = [(j, j) for j in range(width)]
        if width > _MOST_FINE:
            blocks = [[lead, *rest[i : i + _TOGETHER]] for i in range(0, len(rest), _TOGETHER)]
            side, rows = _COARSE_SIDE, [(j, j) for j in range(width)]
            pooled = pooled[:: len(pooled) // _OBJECTS + 1]
        self._blocks = []
        for block in blocks:
            binning = Binning.fit(pooled[:, block])
            tables = np.searchsorted(_EDGES, binning.scores).astype(np.uint8)
            self._blocks.append((block, binning, tables))
        pairs = [*rows, *combinations([lead, *rest], 2)]
        self.pairs = [pair for pair in pairs if not set(pair) <= set(given)]
        self._side, self._merged = side, np.arange(SIDE, dtype=np.uint8) // (SIDE // side)
        self._columns = np.array(self.pairs)
        self.starts = np.cumsum([0] + [SIDE if i == j else side**2 for i, j in self.pairs])

    def counts(self, objects: np.ndarray) -> np.ndarray:
        """Of every grid, one after another from its place in `starts`."""
        return _counts(self._places(objects), self._merged, self._side, self._columns, self.starts)

    def grid_of(self, cell: int) -> int:
        return int(np.searchsorted(self.starts, cell, "right")) - 1

    def index(self, objects: np.ndarray, grid: int) -> np.ndarray:
        """Each object's cell in one grid, as its place in `counts`."""
        (i, j), places = self.pairs[grid], self._places(objects)
        within = self._merged[places[i]] * self._side + self._merged[places[j]]
        return self.starts[grid] + (places[i] if i == j else within).astype(int)

    def _places(self, objects: np.ndarray) -> np.ndarray:
        places = np.empty(objects.shape[::-1], np.uint8)
        for block, binning, tables in self._blocks:
            bins = binning.bins(objects.T[block].T)[:-1]
            for column, table, row in zip(block, tables, bins, strict=True):
                places[column] = table.take(row)
        return places


@compiled
def _counts(
    places: np.ndarray, merged: np.ndarray, side: int, pairs: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    counts = np.zeros(starts[-1], np.int32)
    for grid in range(len(pairs)):
        first, second, own = places[pairs[grid, 0]], places[pairs[grid, 1]], counts[starts[grid] :]
        if pairs[grid, 0] == pairs[grid, 1]:
            for place in first:
                own[place] += 1
        else:
            for n in range(len(first)):
                own[np.uint32(merged[first[n]] * side + merged[second[n]])] += 1
    return counts
