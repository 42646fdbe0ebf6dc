"""Catalogues as the arrays of fixed shape that sbi needs."""

from dataclasses import dataclass

import numpy as np

from star.compiled import compiled

_CELLS = 2048


def padded(
    mean: np.ndarray, sd: np.ndarray, least: int, most: int, objects: np.ndarray
) -> np.ndarray | None:
    """Standardised, and filled up with NaN to `most` rows. None if the size is out of range."""
    if not least <= len(objects) <= most:
        return None
    out = np.full((most, objects.shape[1]), np.nan, np.float32)
    out[: len(objects)] = (objects - mean) / sd
    return out


@dataclass(frozen=True)
class EqualCountHistogram:
    """Square roots of the counts in bins that share out the observed catalogue evenly.

    Rectangular bins would mostly be empty, since magnitude follows redshift. Look-up tables
    make this as cheap as our own reduction.
    """

    low: np.ndarray
    step: np.ndarray
    rows: np.ndarray  # [cell of the first column]
    bins: np.ndarray  # [row, cell of the second]

    @classmethod
    def of(cls, observed: np.ndarray, shape: tuple[int, int] = (16, 16)) -> "EqualCountHistogram":
        low, step = observed.min(0), np.ptp(observed, axis=0) / _CELLS
        centres = low + step * (np.arange(_CELLS)[:, None] + 0.5)
        first, second = (np.arange(1, n) / n for n in shape)
        edges = np.quantile(observed[:, 0], first)
        row = np.digitize(observed[:, 0], edges)
        bins = [
            i * shape[1] + np.digitize(centres[:, 1], np.quantile(observed[row == i, 1], second))
            for i in range(shape[0])
        ]
        return cls(low, step, np.digitize(centres[:, 0], edges), np.array(bins, np.uint16))

    def __call__(self, objects: np.ndarray) -> np.ndarray:
        counts = _count(objects, self.low, 1 / self.step, self.rows, self.bins)
        return np.sqrt(counts).astype(np.float32)


@compiled
def _count(
    objects: np.ndarray, low: np.ndarray, per_step: np.ndarray, rows: np.ndarray, bins: np.ndarray
) -> np.ndarray:
    counts = np.zeros(bins[-1, -1] + 1, np.int64)
    for n in range(len(objects)):
        first = min(max(int((objects[n, 0] - low[0]) * per_step[0]), 0), _CELLS - 1)
        second = min(max(int((objects[n, 1] - low[1]) * per_step[1]), 0), _CELLS - 1)
        counts[bins[rows[first], second]] += 1
    return counts
