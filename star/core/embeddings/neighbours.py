"""Each row's surroundings, as further columns: how far its neighbours are, and what they hold.

The 16 nearest rows are counted under kernels of several lengths. A row's other columns, its marks,
are compared with what those rows predict for them, by kriging under a few fixed covariances. That
residual times the mark, summed over the rows, is the χ² of a Gaussian process. Beyond the nearest,
rows are merged into blocks of about 16, and those into larger ones, so that every scale is seen at
a cost of N log N.

Along a single axis, a row's neighbours are those before it. Every pair is then seen once, and in
its order, as a process in time needs.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from star.compiled import compiled

_NEAREST, _RANKS = 16, (0, 1)  # how many rows are found, and which distances are shown
_KERNELS, _KRIGED = 9, 12
# For each covariance: its length over the longest kernel's, and its share of independent noise.
_COVARIANCES = np.array([[0.5, 0.1], [0.5, 1], [2, 0.03], [2, 0.3]])
_BLOCK, _NEAREST_BLOCKS = 16, (4, 16)
_FEWEST_BLOCKS = 8
_FITTED_ROWS, _QUERIES = 20_000, 6000  # that the metric is fitted on
_STEPS, _MOST_MOVES = (4.0, 2.0), 5  # by which an axis's scale is tried
_LEAST_GAIN = 0.02  # nats for each row


class Rows(NamedTuple):
    """Those of one catalogue. With `owners`, only the rows of one object are neighbours."""

    values: np.ndarray  # [N, column]
    owners: np.ndarray | None = None


@dataclass(frozen=True)
class Neighbours:
    places: np.ndarray  # the columns in which rows can be near
    axis: np.ndarray  # [place]: which axis each belongs to. The three of a sphere share one.
    scale: np.ndarray  # [place]: the metric
    marks: np.ndarray  # the columns whose values are compared
    centre: np.ndarray  # [mark]
    lengths: np.ndarray  # of the kernels
    limits: np.ndarray  # a floor under the distances, and the one that stands for no neighbour
    levels: np.ndarray  # of blocks

    @classmethod
    def fit(
        cls, sets: Sequence[Rows], axes: Sequence[Sequence[int]], marks: Sequence[int]
    ) -> "Neighbours":
        """From whole simulated catalogues. Each of `axes` lists its columns."""
        places, axis = np.concatenate(axes), np.arange(len(axes)).repeat(list(map(len, axes)))
        compared, size = np.array(marks, int), np.median([len(each.values) for each in sets])
        sets = [each for each in sets if len(each.values) > 1]
        rows = np.cumsum([0] + [len(each.values) for each in sets])
        sets = sets[: np.searchsorted(rows, _FITTED_ROWS)]
        scale = _metric(sets, places, axis, compared) if sets else np.ones(len(places))
        found = [
            _nearest(each.values[:, places] / scale, each.owners, _NEAREST)[0] for each in sets
        ]
        apart = np.concatenate([np.ones((1, _NEAREST)), *found])
        seen = np.isfinite(apart) & (apart > 0)
        limits = np.quantile(apart[seen[:, 0], 0], 0.01) / 3, 2 * apart[seen].max()
        lengths = np.geomspace(
            np.quantile(apart[seen[:, 0], 0], 0.2), np.median(apart[seen]), _KERNELS
        )
        centre = np.mean([each.values[:, compared].mean(0) for each in sets] or [0.0 * compared], 0)
        levels = int(np.log(max(size / _FEWEST_BLOCKS, 1)) / np.log(_BLOCK))
        within = any(each.owners is not None for each in sets)
        return cls(
            places,
            axis,
            scale,
            compared,
            centre,
            lengths,
            np.array(limits),
            np.array(levels * (not within)),
        )

    def __call__(self, rows: Rows) -> np.ndarray:
        """The surroundings [N, any], which do not depend on the order of the rows."""
        if not len(rows.values):
            return self(Rows(np.zeros((1, rows.values.shape[1]))))[:0]
        order, points, marks, owners = self._sorted(rows)
        objects = b"" if owners is None else owners.astype(np.int64).tobytes()
        length = float(self.lengths[-1]) * bool(len(self.marks))
        near, blocks = _geometry(
            points.tobytes(), points.shape[1], objects, int(self.levels), length
        )
        return np.hstack([*self._near(points, marks, *near), *self._far(marks, blocks)])[order]

    def nearest(self, rows: Rows) -> np.ndarray:
        """Only ln of the distance to each row's nearest neighbour, and that one's marks."""
        if not len(rows.values):
            return np.empty((0, 1 + len(self.marks)))
        order, points, marks, owners = self._sorted(rows)
        apart, index = _nearest(points, owners, 1)
        return np.hstack([self._log(apart), marks[index[:, 0]]])[order]

    def _sorted(self, rows: Rows) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray | None]:
        """Where each row went, then the points, marks and owners. Ties fall by the rows' values."""
        order = np.lexsort(rows.values[:, [*self.marks, *self.places]].T)
        values, owners = rows.values[order], None if rows.owners is None else rows.owners[order]
        return np.argsort(order), values[:, self.places] / self.scale, values[:, self.marks], owners

    def _near(
        self,
        points: np.ndarray,
        marks: np.ndarray,
        apart: np.ndarray,
        index: np.ndarray,
        kriging: np.ndarray,
    ) -> Iterator[np.ndarray]:
        yield self._log(apart[:, _RANKS])
        if self.axis.any():  # The metric is a guess, so the offsets are shown along each axis.
            offsets = points[index[:, :4]] - points[:, None]
            for axis in np.unique(self.axis):
                own = offsets[..., self.axis == axis]
                squares = np.square(own).sum(2)
                yield self._log(np.sqrt(np.column_stack([squares[:, 0], squares.mean(1)])))
                if own.shape[2] == 1:
                    yield np.sign(own[:, 0])
        scaled = apart.astype(np.float32)[:, None] / self.lengths.astype(np.float32)[:, None]
        yield np.log1p(np.exp(-scaled).sum(2))
        if len(self.marks):
            near = np.concatenate([marks[index[:, :_KRIGED]], marks[:, None]], 1) - self.centre
            yield (kriging @ near).reshape(len(marks), -1)

    def _far(self, marks: np.ndarray, levels: Sequence["_Blocks"]) -> Iterator[np.ndarray]:
        weighted = np.column_stack([np.ones(len(marks)), marks])
        for block, apart, index in levels:
            totals = np.column_stack([np.bincount(block, x, len(index)) for x in weighted.T])
            for count in _NEAREST_BLOCKS:
                sums = totals[index[:, :count]].sum(1)
                yield self._log(apart[:, :count].max(1, keepdims=True))[block]
                yield sums[block, 1:] / sums[block, :1] - marks

    def _log(self, distances: np.ndarray) -> np.ndarray:
        return np.log(np.minimum(distances, self.limits[1]) + self.limits[0])


class _Blocks(NamedTuple):
    block: np.ndarray  # [N]: each row's
    apart: np.ndarray  # [block, k]: the nearest blocks' distances, from its own
    nearest: np.ndarray  # [block, k]


@lru_cache(maxsize=2)  # Places that every catalogue shares are searched once.
def _geometry(
    places: bytes, width: int, objects: bytes, levels: int, length: float
) -> tuple[tuple[np.ndarray, np.ndarray, np.ndarray], list[_Blocks]]:
    """The nearest rows, with the kriging weights unless `length` is 0; and the blocks."""
    points = np.frombuffer(places).reshape(-1, width)
    owners = np.frombuffer(objects, np.int64) if objects else None
    apart, index = _nearest(points, owners, _NEAREST)
    kriging = (
        _kriging(points / length, index[:, :_KRIGED].copy(), _COVARIANCES) if length else apart
    )
    near, blocks, block = (apart, index, kriging), [], np.arange(len(points))
    for _ in range(levels):
        order = np.argsort(points[:, 0]) if width == 1 else KDTree(points, 4).indices
        centres = np.unique(points[order[min(_BLOCK, len(order)) // 2 :: _BLOCK]], axis=0)
        tree, ranks = KDTree(centres), np.arange(min(_NEAREST_BLOCKS[-1], len(centres))) + 1
        block, points = tree.query(points)[1][block], centres
        blocks.append(_Blocks(block, *tree.query(centres, ranks)))
    return near, blocks


def _nearest(
    points: np.ndarray, owners: np.ndarray | None, k: int, step: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """The distances and indices [N / step, k]. A row stands in for a neighbour that it lacks."""
    own = np.arange(len(points))[::step, None]
    if points.shape[1] == 1:
        order = np.lexsort([points[:, 0], *([] if owners is None else [owners])])
        before = np.argsort(order)[own] - np.arange(1, k + 1)
        index = order[before.clip(0)]
        apart = np.where(before < 0, np.inf, points[own, 0] - points[index, 0])
        if owners is not None:
            apart[owners[index] != owners[own]] = np.inf
    else:
        reach = 2 * np.linalg.norm(np.ptp(points, axis=0)) + 1
        if owners is not None:
            points = np.column_stack([points, 2 * reach * owners])
        found = KDTree(points).query(points[::step], k + 1, distance_upper_bound=reach)
        # Rows at one place come in any order, so a row need not be its own first neighbour.
        apart, index = found[0][:, 1:], np.where(found[1] == own, found[1][:, :1], found[1])[:, 1:]
    return apart, np.where(np.isfinite(apart), index, own)


@compiled(fastmath=True)
def _kriging(points: np.ndarray, index: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """[N, covariance, k + 1]: over each row's neighbours and then itself, its row of C⁻¹."""
    n, k = index.shape
    out = np.zeros((n, len(covariances), k + 1))
    rows, kernel, factor = (
        np.empty(k + 1, np.int64),
        np.empty((k + 1, k + 1)),
        np.empty((k + 1, k + 1)),
    )
    for i in range(n):
        m = (index[i] != i).sum()  # Those that it lacks come last.
        rows[:m], rows[m] = index[i, :m], i
        for c, (length, noise) in enumerate(covariances):
            for a in range(m + 1):
                for b in range(a + 1):
                    if c == 0 or length != covariances[c - 1, 0]:
                        square = 0.0
                        for j in range(points.shape[1]):
                            square += (points[rows[a], j] - points[rows[b], j]) ** 2
                        kernel[a, b] = np.exp(-np.sqrt(square) / length)
                    left = kernel[a, b]
                    for j in range(b):
                        left -= factor[a, j] * factor[b, j]
                    # Cholesky's factor, with its diagonal inverted
                    factor[a, b] = left * factor[b, b] if b < a else 1 / np.sqrt(left + noise)
            weights = out[i, c]
            weights[m] = factor[m, m] ** 2
            for a in range(m - 1, -1, -1):
                for b in range(a + 1, m + 1):
                    weights[a] -= factor[b, a] * weights[b] * factor[a, a]
            weights[m], weights[k] = 0, weights[m]
    return out


def _metric(
    sets: Sequence[Rows], places: np.ndarray, axis: np.ndarray, marks: np.ndarray
) -> np.ndarray:
    """The scales under which a row is best predicted by its neighbours, found axis by axis."""
    variances = np.mean([each.values[:, places].var(0) for each in sets], 0)
    scale = np.sqrt(np.bincount(axis, variances) / np.bincount(axis))[axis]
    scale[scale == 0] = 1
    if not axis.any():
        return scale
    dimensions = np.minimum(np.bincount(axis), 2)
    step = sum(len(each.values) for each in sets) // _QUERIES + 1
    every = np.concatenate([each.values[:, places] for each in sets])
    drawn = len(np.unique(every, axis=0)) > len(every) / 2  # Fixed places cluster only by chance.

    def entropy(scale: np.ndarray) -> float:
        """Of a row, given the others: by Kozachenko and Leonenko, and for Gaussian marks."""
        distances, misses = [np.ones(1)], [np.zeros((1, len(marks)))]
        for values, owners in sets:
            apart, index = _nearest(values[:, places] / scale, owners, 4, step)
            distances.append(apart[np.isfinite(apart) & (apart > 0)])
            misses.append(values[:, marks][index].mean(1) - values[::step, marks])
        volume = dimensions @ np.log(scale[np.searchsorted(axis, np.arange(len(dimensions)))])
        volume += dimensions.sum() * np.log(np.concatenate(distances)).mean()
        return drawn * volume + np.log(np.square(np.concatenate(misses)).mean(0) + 1e-300).sum() / 2

    least = entropy(scale)
    for factor in _STEPS:
        for number in range(len(dimensions) == 2, len(dimensions)):
            for change in (factor, 1 / factor):
                for _ in range(_MOST_MOVES):
                    trial = np.where(axis == number, scale * change, scale)
                    if (value := entropy(trial)) > least - _LEAST_GAIN:
                        break
                    scale, least = trial, value
    return scale
