"""Rows whose given error bars are so large that they say next to nothing.

Their features are pure noise in simulations, so the compression gives them small, arbitrary
weights. But a real table's such rows are often placeholders that do not scatter as stated, and
their terms then add up to move the posterior. So they are left out of every catalogue. The choice
looks at the given columns alone, so it biases nothing.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from star.core.embeddings.columns import Columns
from star.core.embeddings.partition import Partition

_WIDE = 3.0  # times a typical row's scatter, from which a row may be left out
_MOST_LOST = 0.005  # of the information


@dataclass(frozen=True)
class Weightless:
    given: np.ndarray  # the numbers of those columns
    scales: Columns  # theirs
    boxes: Partition  # in them
    left_out: np.ndarray  # the numbers of some of its leaves

    @classmethod
    def find(
        cls,
        objects: np.ndarray,
        given: Sequence[int],
        information: Callable[[], np.ndarray],
    ) -> "Weightless | None":
        """Among the pooled `objects` of many catalogues, which share their `given` values.

        `information()` [object, any] is what each says about θ. A row is left out only if both that
        and its inverse variance are negligible: one alone could miss a rare row's leverage.
        """
        rows = np.unique(objects[:, given], axis=0, return_inverse=True)[1].ravel()
        scatter = _relative_scatter(np.delete(objects, given, 1).astype(float), rows)
        known = np.isfinite(scatter)
        if not (scatter[known] > _WIDE).any():
            return None
        scales = Columns.fit(objects[:, given])
        x, logs = scales(objects[:, given]), np.log(np.maximum(scatter[known], 1))
        boxes = Partition.fit(x[known], logs[:, None])
        leaves, count = boxes.leaves(x), len(boxes)
        typical = np.bincount(leaves[known], logs, count) / np.bincount(leaves[known], None, count)
        widest = np.argsort(-typical)[: np.sum(typical > np.log(_WIDE))]
        if not len(widest):
            return None
        weights = np.column_stack([np.exp(-2 * typical)[leaves], information()])
        held = np.array([np.bincount(leaves, column, count) for column in weights.T]).T
        lost = held[widest].cumsum(0) > _MOST_LOST * held.sum(0)
        left_out = widest[~np.logical_or.accumulate(lost.any(1))]
        return cls(np.array(given), scales, boxes, left_out) if len(left_out) else None

    def __call__(self, catalogue: np.ndarray) -> np.ndarray:
        """Its other rows."""
        leaves = self.boxes.leaves(self.scales(catalogue[:, self.given]))
        return catalogue[~np.isin(leaves, self.left_out)]


def _relative_scatter(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Of each object's row, over the median: the greatest among the columns. NaN for a lone one."""
    counts, ratios = np.bincount(rows), [np.zeros(len(rows))]
    repeated = counts[rows] > 1
    for column in values.T if repeated.any() else ():
        offsets = column - (np.bincount(rows, column) / counts)[rows]
        scatter = np.sqrt(np.bincount(rows, offsets**2) / np.maximum(counts - 1, 1))[rows]
        if (median := np.median(scatter[repeated])) > 1e-6 * column.std():
            ratios.append(scatter / median)
    return np.where(repeated, np.max(ratios, 0), np.nan)
