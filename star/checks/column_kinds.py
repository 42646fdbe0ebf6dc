"""The kinds of column, by which the checks lay out their cells."""

from collections.abc import Collection

import numpy as np

_MOST_CODES = 24


def is_code(values: np.ndarray) -> bool:
    """Whether a column takes only a few values, as a survey's code or a flag does."""
    return len(np.unique(values)) <= _MOST_CODES


def leading_column(objects: np.ndarray, given: Collection[int]) -> int:
    """The column to see the others against: the given one that tells most about the modelled.

    Codes are passed over. If that leaves no given column, it is the first of any kind.
    """
    smooth = [j for j, values in enumerate(objects.T) if not is_code(values)]
    candidates = [j for j in smooth if j in given]
    if not candidates:
        return smooth[0] if smooth else min(given, default=0)
    some = objects[:: len(objects) // 20_000 + 1]
    ranks = [np.searchsorted(np.sort(values), values) for values in some.T]
    with np.errstate(invalid="ignore", divide="ignore"):
        links = np.atleast_2d(np.nan_to_num(np.corrcoef(ranks))) ** 2
    return max(candidates, key=lambda j: np.delete(links[j], list(given)).sum())
