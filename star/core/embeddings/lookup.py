"""φ for one or two columns, looked up instead of computed: ten to a hundred times cheaper."""

import numpy as np

from star.compiled import compiled
from star.core.embeddings.binning import BINS, Binning
from star.core.embeddings.encoder import KNOTS, WIDTH, Encoder

_CELLS = BINS * BINS // 2


class Lattice:
    """φ interpolated between the encoder's knots, which a single column has eight times finer."""

    def __init__(self, encoder: Encoder) -> None:
        knots, self._encoder = encoder.knots.numpy(), encoder
        self._finer = 8 if len(knots) == 1 else 1
        places = np.arange(KNOTS * self._finer + 1) / self._finer
        axes = [np.interp(places, np.arange(KNOTS + 1), row) for row in knots]
        points = np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, len(knots))
        self._table = encoder.phi(points.astype(np.float32))

    def __len__(self) -> int:
        return WIDTH

    def each(self, x: np.ndarray) -> np.ndarray:
        corners, shares = self._corners(x)
        return np.einsum("nc,ncf->nf", shares, self._table[corners])

    def total(self, x: np.ndarray) -> np.ndarray:
        corners, shares = self._corners(x)
        return _weighted_sum(corners.ravel(), shares.ravel(), self._table)

    def _corners(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _corners(self._encoder.locate(x)[1].numpy(), self._finer)


class Histogram:
    """φ and the leaf of each of the nodes' fine cells, which a large set is binned into anyway."""

    def __init__(self, phi: np.ndarray, leaves: np.ndarray) -> None:
        self._phi, self._leaves = phi, leaves

    @staticmethod
    def points(binning: Binning, x: np.ndarray) -> np.ndarray:
        """The mean of the objects `x` [M, 2] in each cell, or in the nearest that has any."""
        cells = _cells(binning.bins(x))
        counts = np.bincount(cells, minlength=_CELLS)
        filled = np.flatnonzero(counts)
        places = np.interp(np.arange(_CELLS), filled, np.arange(len(filled)))
        nearest = filled[places.round().astype(int)]
        means = [np.bincount(cells, column, _CELLS)[nearest] / counts[nearest] for column in x.T]
        return np.array(means, np.float32).T

    def each(self, bins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._phi[_cells(bins)], self._leaves[_cells(bins)]

    def total(self, counts: np.ndarray, leaves: int) -> tuple[np.ndarray, np.ndarray]:
        """For a set with these `counts` [cell]."""
        filled, found, by_leaf = _filled(counts, self._leaves, leaves)
        return _weighted_sum(filled, found, self._phi), by_leaf


def _cells(bins: np.ndarray) -> np.ndarray:
    return bins[0] * np.uint16(BINS // 2) + bins[1]


@compiled
def _filled(
    counts: np.ndarray, leaf: np.ndarray, leaves: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    cells, found, n = np.empty(_CELLS, np.int64), np.empty(_CELLS, np.float32), np.uint64(0)
    by_leaf, current, run = np.zeros(leaves), leaf[0], 0
    for cell in range(_CELLS):
        cells[n], found[n] = cell, counts[cell]
        n += np.uint64(counts[cell] > 0)
        if leaf[cell] != current:  # Neighbours mostly share a leaf.
            by_leaf[current] += run
            current, run = leaf[cell], 0
        run += int(counts[cell])
    by_leaf[current] += run
    return cells[:n], found[:n], by_leaf


@compiled
def _corners(place: np.ndarray, finer: int) -> tuple[np.ndarray, np.ndarray]:
    n, c = place.shape
    corners, shares = np.zeros((n, 2**c), np.int64), np.ones((n, 2**c), np.float32)
    for j in range(c):
        for i in range(n):
            position = place[i, j] * finer
            below = min(int(position), KNOTS * finer - 1)
            for corner in range(2**c):
                up = (corner >> j) & 1
                corners[i, corner] = corners[i, corner] * (KNOTS * finer + 1) + below + up
                shares[i, corner] *= position - below if up else below + 1 - position
    return corners, shares


@compiled(fastmath=True)
def _weighted_sum(rows: np.ndarray, weights: np.ndarray, table: np.ndarray) -> np.ndarray:
    total, part = np.zeros(WIDTH), np.zeros(WIDTH, np.float32)
    for start in range(0, len(rows), 256):  # Short sums lose nothing in single precision.
        for i in range(start, min(start + 256, len(rows))):
            row, weight = np.uint64(rows[i]), weights[i]
            for j in range(WIDTH):
                part[j] += weight * table[row, j]
        for j in range(WIDTH):
            total[j] += part[j]
            part[j] = 0
    return total
