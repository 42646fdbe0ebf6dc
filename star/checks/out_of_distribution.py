"""Is a catalogue like those that a network was trained on?

Given any other, a network extrapolates or clamps, and may return a confident posterior in the
middle of its proposal. So the catalogue's pooled features are compared with the training sets':
each summary with their range, and the rest with the sets whose summaries are nearest. That takes
no simulator.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from star.core.posterior import Posterior

_SUMMARY_MARGIN = 0.09  # of the training sets' range. The network clamps a little further out.
_STATISTIC_MARGIN = 0.25
_NEIGHBOURS = 1200
_DIRECTIONS = 4, 8, 16, 32, 64, 128  # So many leading ones are tested together; then all others.
_DISTANCE_MARGIN = 1.1  # times the distance of the most outlying training set
_FARTHEST = 6.0  # standard deviations of a summary, where the training sets are gone


@dataclass(frozen=True)
class TrainingSets:
    """Some of the sets that `model` was trained on, as they were pooled."""

    model: Posterior
    sizes: np.ndarray
    pooled: np.ndarray

    def ood_score(self, size: int, pooled: np.ndarray) -> float:
        """How far out a pooled catalogue lies. Up to 1, it is like these sets."""
        own, sizes = pooled[None], np.array([size])
        summaries, terms = self.model.summaries(own, sizes), self._terms(own, sizes)
        offsets = (self._summaries - summaries)[:, : len(self.model.order)]
        nearest = np.sort(np.argsort(np.square(offsets).sum(1), kind="stable")[:_NEIGHBOURS])
        floor = 1 / max(np.median(self.sizes[nearest]), 1)  # One stray object is no outlier.
        near = self._terms(self.pooled[nearest], self.sizes[nearest])
        return max(
            _overshoot(self._summaries, summaries) / _SUMMARY_MARGIN,
            _overshoot(self.pooled[:, self._sums :], own[:, self._sums :]) / _STATISTIC_MARGIN,
            _distance(near, terms, floor) / _DISTANCE_MARGIN,
        )

    @cached_property
    def _summaries(self) -> np.ndarray:
        return self.model.summaries(self.pooled, self.sizes)

    @property
    def _sums(self) -> int:
        return self.model.features.sums

    def _terms(self, pooled: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        means = pooled[:, : self._sums] / np.maximum(sizes, 1)[:, None]
        return np.column_stack([means, np.log1p(sizes)])


def ood_score_of_summaries(model: Posterior, size: int, pooled: np.ndarray) -> float:
    """What the model alone can tell of `TrainingSets.ood_score`."""
    return model.summaries.extremity(pooled, size, len(model.order)) / _FARTHEST


def _overshoot(rows: np.ndarray, own: np.ndarray) -> float:
    """The furthest that `own` lies beyond the range of `rows`, as a share of that range."""
    low, high = rows.min(0), rows.max(0)
    return float((np.maximum(low - own, own - high) / (high - low + 1e-3)).max(initial=0))


def _distance(rows: np.ndarray, own: np.ndarray, floor: float) -> float:
    """Mahalanobis distances under half of `rows`, over the largest among the other half.

    A smooth change of shape shows in a few leading directions, and would drown among them all.
    """
    fitted = rows[::2]
    centre, scale = fitted.mean(0), np.hypot(fitted.std(0), floor)
    _, spreads, axes = np.linalg.svd((fitted - centre) / scale, full_matrices=False)
    most = min(_DIRECTIONS[-1], len(fitted) // 4, len(axes))
    x = (np.vstack([own, rows[1::2]]) - centre) / scale
    along = x @ axes[:most].T
    squares = np.square(along) / (np.square(spreads[:most]) / len(fitted) + 1e-3)
    tests = [squares[:, :count].sum(1) for count in _DIRECTIONS]
    tests.append(np.square(x - along @ axes[:most]).sum(1))
    return float(max(np.sqrt(test[0] / max(test[1:].max(), 1)) for test in tests))
