"""A few statistics of a whole set that are no sums over its objects.

A sum cannot hold the place of a sharp cut-off as an extreme does, and for a handful of objects
spreads and correlations are far easier to learn from than the sums that imply them.
"""

import numpy as np

from star.compiled import compiled

_MOST_PAIRED = 6  # columns, beyond which no correlations are taken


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
