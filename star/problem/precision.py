"""Columns that single precision cannot hold: luminosities in erg/s, or times in GPS seconds."""

import numpy as np

_RANGE = 1e-30, 1e30
_FINEST = 1e-6  # of a column's size. So narrow a spread is about ten steps of single precision.


def needs_double(objects: np.ndarray) -> np.ndarray:
    """For each column of `objects` [N, column]."""
    if not len(objects):
        return np.zeros(objects.shape[1], bool)
    size = abs(objects).max(0).astype(float)
    spread = (objects / np.where(size > 0, size, 1)).std(0)
    beyond = (size > _RANGE[1]) | ((size > 0) & (size < _RANGE[0]))
    return beyond | ((np.ptp(objects, axis=0) > 0) & (spread < _FINEST))


def rounded(objects: np.ndarray, like: np.ndarray | None = None) -> np.ndarray:
    """To single precision, but for the columns that need more in it, or in the table `like`."""
    exact = needs_double(objects if like is None else like)
    with np.errstate(over="ignore"):
        single = objects.astype(np.float32)
    return np.where(exact, objects, single) if exact.any() else single
