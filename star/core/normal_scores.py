"""A column as normal scores. Sums of scores map back within its range, and keep its edges."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

_KNOTS = 129


class NormalScores:
    """`scores` are those of `values`, which may repeat."""

    def __init__(self, values: np.ndarray) -> None:
        even = ndtri((np.arange(len(values)) + 0.5) / len(values))
        self._knots = np.linspace(even[0], even[-1], _KNOTS)
        self._values = np.interp(self._knots, even, np.sort(values))
        shuffled = np.random.default_rng(0).permutation(len(values))
        self.scores = np.empty(len(values))  # Equal values spread over all the scores they span.
        self.scores[shuffled] = even[rankdata(values[shuffled], "ordinal").astype(int) - 1]

    def of(self, values: np.ndarray) -> np.ndarray:
        """Equal values have one score, the middle of theirs."""
        rising = np.interp(values, self._values, self._knots)
        return (rising + np.interp(-values, -self._values[::-1], self._knots[::-1])) / 2

    def values(self, scores: np.ndarray) -> np.ndarray:
        """The knots are even, so none need be searched for."""
        first, last = self._knots[[0, -1]].tolist()
        places = ((scores - first) * ((_KNOTS - 1) / (last - first or 1))).clip(0, _KNOTS - 1)
        cells = places.astype(np.intp)
        return self._values[cells] + (places - cells) * np.append(np.diff(self._values), 0)[cells]
