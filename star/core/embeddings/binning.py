"""Detrending and fine binning: the per-object half of the reduction of a set to node weights.

The first column is binned by its normal score. Every later column has its smooth mean and spread
taken out first, as functions of the first column and, linearly, of the residuals before it.
The last column is also binned as it stands, far more finely: its profile.
"""

from dataclasses import dataclass

import numpy as np
from numpy import float32 as f32
from scipy.interpolate import BSpline
from scipy.special import ndtri

from star.compiled import compiled

BINS = 256  # of the first column; residuals have half as many
SCORE_LIMIT = 3.6  # scores lie between ± this
_OUTERMOST = 4.2  # The normal score that SCORE_LIMIT stands for. Tails tell much about scatter.
_CELLS = 4096  # steps of the trend tables along the first column
_PROFILE_BINS = 2048
_TREND_SPLINES = 24
_BLOCK = 1024


def splines(scores: np.ndarray, count: int) -> np.ndarray:
    """`count` evenly spaced quadratic B-splines at `scores`, [score, spline]. Rows sum to 1."""
    step = 2 * SCORE_LIMIT / (count - 2)
    knots = -SCORE_LIMIT + step * np.arange(-2, count + 1)
    return BSpline.design_matrix(np.clip(scores, knots[2], knots[-3]), knots, 2).toarray()


@dataclass(frozen=True)
class Binning:
    """Tables that send an object to one fine bin per column."""

    centre: np.ndarray  # [column]
    scale: np.ndarray  # [column]
    row: np.ndarray  # [cell]: the first column's bin
    trend: np.ndarray  # [column, column, cell]: [j, 0] mean, [j, 0<i<j] slope, [j, j] 1 / spread
    scores: np.ndarray  # [column, bin]: each bin's normal score, rescaled
    profile: np.ndarray  # [bin]: the same for the profile

    @classmethod
    def fit(cls, objects: np.ndarray) -> "Binning":
        """From pooled simulated objects [M, column]."""
        objects = objects.astype(float)
        centre = np.median(objects, axis=0)
        low, high = np.quantile(objects, [0.1, 0.9], axis=0)
        scale = np.where(high > low, high - low, np.maximum(objects.std(0), 1e-30))
        x = (objects - centre) / scale
        cell = _squash(x[:, 0], _CELLS)
        cell_scores = _normal_scores(cell, _CELLS)
        row = np.minimum((cell_scores / SCORE_LIMIT + 1) * BINS / 2, BINS - 1).astype(np.uint8)
        width = objects.shape[1]
        trend, scores = np.zeros((width, width, _CELLS), f32), np.zeros((width, BINS))
        scores[0] = ((np.arange(BINS) + 0.5) * 2 / BINS - 1) * SCORE_LIMIT
        basis = splines(cell_scores, _TREND_SPLINES)
        regressors = [np.ones(len(x))]
        for j in range(1, width):
            trend[j, :j] = _regress(basis, cell, regressors, x[:, j])
            residual = x[:, j] - sum(trend[j, i, cell] * regressors[i] for i in range(j))
            spread = 1.25 * _regress(basis, cell, regressors[:1], abs(residual))[0]
            trend[j, j] = 1 / np.maximum(spread, 0.1 * abs(residual).mean() + 1e-6)
            regressors.append(residual * trend[j, j, cell])
            scores[j, : BINS // 2] = _normal_scores(
                _squash(regressors[j] / 3, BINS // 2), BINS // 2
            )
        return cls(centre, scale, row, trend, scores, _profile(x[:, -1]))

    def scores_of(self, row: int) -> np.ndarray:
        """Where each bin in that row of `bins` lies, between ±SCORE_LIMIT."""
        if row == len(self.centre):
            return self.profile
        return self.scores[row, : BINS // 2 if row else BINS]

    def bins(self, objects: np.ndarray) -> np.ndarray:
        """The fine bins of `objects` [N, column]: a row for each column, then the profile's."""
        standard = np.empty(objects.shape[::-1], f32)
        for j, column in enumerate(objects.T):
            _standardise(np.ascontiguousarray(column), self.centre[j], self.scale[j], standard[j])
        return _bins(standard, self.row, self.trend)


def _squash(x: np.ndarray, cells: int) -> np.ndarray:
    """The real line cut into `cells`, finest near 0."""
    return np.minimum((x / (1 + abs(x)) + 1) * (cells / 2), cells - 1).astype(int)


def _normal_scores(index: np.ndarray, cells: int) -> np.ndarray:
    counts = np.bincount(index, minlength=cells)
    normal = ndtri((counts.cumsum() - counts / 2) / len(index))
    return SCORE_LIMIT * np.clip(normal / _OUTERMOST, -1, 1)


def _profile(x: np.ndarray) -> np.ndarray:
    """Halfway between rank and value, which resolves both the crowded middle and sparse tails."""
    squashed = (np.arange(_PROFILE_BINS) + 0.5) * 2 / _PROFILE_BINS - 1
    values = squashed / (1 - abs(squashed))
    rank = ndtri(np.interp(values, np.sort(x), (np.arange(len(x)) + 0.5) / len(x)))
    value = np.interp(values, [x.min(), x.max()], [-1, 1])
    return SCORE_LIMIT * (rank / max(-ndtri(0.5 / len(x)), 1) + value) / 2


def _regress(
    basis: np.ndarray, cell: np.ndarray, regressors: list[np.ndarray], y: np.ndarray
) -> np.ndarray:
    """Coefficients [regressor, cell] of a linear fit, each varying smoothly with the cell."""

    def summed(values: np.ndarray) -> np.ndarray:
        return np.bincount(cell, values, _CELLS)

    gram = np.block([[basis.T * summed(a * b) @ basis for b in regressors] for a in regressors])
    steps = np.diff(np.eye(basis.shape[1]), axis=0)
    penalty = np.kron(np.eye(len(regressors)), steps.T @ steps) + 1e-6 * np.eye(len(gram))
    moments = np.concatenate([basis.T @ summed(a * y) for a in regressors])
    return np.linalg.solve(gram + penalty, moments).reshape(len(regressors), -1) @ basis.T


_compiled = compiled(fastmath={"contract", "nnan", "ninf"}, error_model="numpy")


@_compiled
def _standardise(column: np.ndarray, centre: float, scale: float, out: np.ndarray) -> None:
    inverse = 1 / scale
    for i in range(len(column)):
        out[i] = min(max((column[i] - centre) * inverse, -1e9), 1e9)


@_compiled
def _squash_into(x: np.ndarray, unit: float, cells: int, out: np.ndarray) -> None:
    for i in range(len(x)):
        position = (x[i] / (f32(unit) + abs(x[i])) + f32(1)) * f32(cells / 2)
        out[i] = np.int32(min(position, f32(cells - 1)))


@_compiled
def _bins(x: np.ndarray, row: np.ndarray, trend: np.ndarray) -> np.ndarray:
    """Overwrites the later columns of `x` [column, N] with their residuals."""
    out = np.empty((len(x) + 1, x.shape[1]), np.uint16)
    _squash_into(x[-1], 1.0, _PROFILE_BINS, out[-1])
    cell = np.empty(_BLOCK, np.uint32)
    for start in range(0, x.shape[1], _BLOCK):
        stop = min(start + _BLOCK, x.shape[1])
        _squash_into(x[0, start:stop], 1.0, _CELLS, cell)
        first = out[0, start:stop]
        for n in range(stop - start):
            first[n] = row[cell[n]]
        for j in range(1, len(x)):
            residual, mean, inverse_spread = x[j, start:stop], trend[j, 0], trend[j, j]
            for i in range(1, j):
                earlier, slope = x[i, start:stop], trend[j, i]
                for n in range(stop - start):
                    residual[n] -= slope[cell[n]] * earlier[n]
            for n in range(stop - start):
                residual[n] = (residual[n] - mean[cell[n]]) * inverse_spread[cell[n]]
            _squash_into(residual, 3.0, BINS // 2, out[j, start:stop])
    return out
