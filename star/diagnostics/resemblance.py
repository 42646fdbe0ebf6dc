"""Is a catalogue like those that a network was trained on?

Given any other, a network extrapolates or clamps, and may return a confident posterior in the
middle of its region. So the catalogue's vector is compared with the training sets' own: each
summary with their range, and the rest with the sets whose summaries are nearest. That takes no
simulator.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from star.features.adaptive import AdaptiveFeatures
from star.features.compression import Compression
from star.inference.model import Model

_SUMMARY_MARGIN = 0.09  # of the training sets' range. The network clamps a little further out.
_STATISTIC_MARGIN = 0.25
_NEIGHBOURS = 1200
_DIRECTIONS = 4, 8, 16, 32, 64, 128  # So many leading ones are tested together; then all others.
_DISTANCE_MARGIN = 1.1  # times the distance of the strangest training set
_FARTHEST = 6.0  # standard deviations of a summary, where the training sets are gone


@dataclass(frozen=True)
class TrainingSets:
    """Some of the sets that `model` was trained on, as they were reduced."""

    model: Model
    sizes: np.ndarray
    weights: np.ndarray

    def strangeness(self, size: int, weights: np.ndarray) -> float:
        """How far out a reduced catalogue lies. Up to 1, it is like these sets."""
        own, sizes = weights[None], np.array([size])
        summaries, terms = self.model.summariser(own, sizes), self._terms(own, sizes)
        offsets = (self._summaries - summaries)[:, : len(self.model.order)]
        nearest = np.sort(np.argsort(np.square(offsets).sum(1), kind="stable")[:_NEIGHBOURS])
        floor = 1 / max(np.median(self.sizes[nearest]), 1)  # One stray object is no other shape.
        near = self._terms(self.weights[nearest], self.sizes[nearest])
        return max(
            _overshoot(self._summaries, summaries) / _SUMMARY_MARGIN,
            _overshoot(self.weights[:, self._sums :], own[:, self._sums :]) / _STATISTIC_MARGIN,
            _distance(near, terms, floor) / _DISTANCE_MARGIN,
        )

    @cached_property
    def _summaries(self) -> np.ndarray:
        return self.model.summariser(self.weights, self.sizes)

    @property
    def _sums(self) -> int:
        return count_sums(self.model)

    def _terms(self, weights: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        means = weights[:, : self._sums] / np.maximum(sizes, 1)[:, None]
        return np.column_stack([means, np.log1p(sizes)])


def count_sums(model: Model) -> int:
    """How many of a set's weights, from the first, are sums over its objects."""
    return model.nodes.sums if isinstance(model.nodes, AdaptiveFeatures) else len(model.nodes)


def strangeness_of_summaries(model: Model, size: int, weights: np.ndarray) -> float:
    """What the model alone can tell of `TrainingSets.strangeness`."""
    summariser = model.summariser
    summaries = summariser(weights[None], np.array([size]))[0]
    if isinstance(summariser, Compression):
        rest = np.append(np.log1p(size), weights[count_sums(model) :])[summariser.kept]
        clamped = (rest != rest.clip(*summariser.limits)).any()
        return np.inf if clamped else float(abs(summaries).max() / _FARTHEST)
    d = len(model.order)  # Predictions of the parameters, and then of their heavy-tailed products.
    return float(max(abs(summaries[:d]).max(), abs(summaries[d:]).max() / 3) / _FARTHEST)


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
