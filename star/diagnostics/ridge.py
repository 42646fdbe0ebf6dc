"""Ridge regression that knows its own errors, for its examples and for new rows alike."""

from typing import NamedTuple

import numpy as np

_PENALTIES = np.logspace(-6, 2, 17)  # for each example
_MILD = 6  # the one at which a row's distance from the examples is measured


class Errors(NamedTuple):
    """Every row's, from a fit that did not see it."""

    error: np.ndarray  # [row, target]: the prediction less the target
    inflation: np.ndarray  # [row, target]: the factor by which extrapolating widens it
    distance: np.ndarray  # [row]: of its features from the examples', squared and whitened


def held_out_errors(x: np.ndarray, y: np.ndarray, new: int) -> Errors:
    """Of predicting `y` from scaled features `x`. All but the first `new` rows are examples.

    Each target takes the penalty with the least leave-one-out error.
    """
    x, y, n = x - x[new:].mean(0), y - y[new:].mean(0), len(x) - new
    wide = x.shape[1] > n
    values, vectors = np.linalg.eigh(x[new:] @ x[new:].T if wide else x[new:].T @ x[new:])
    used = values > 1e-3 * n * _PENALTIES[0]
    values, vectors = values[used], vectors[:, used]
    if wide:
        z = np.vstack([x[:new] @ x[new:].T @ vectors, vectors * values]) / np.sqrt(values)
    else:
        z = x @ vectors
    squares, moments = np.square(z), z[new:].T @ y[new:]
    unseen = np.maximum(np.square(x).sum(1) - squares.sum(1), 0)
    errors, variances = [], []
    for penalty in n * _PENALTIES:
        leverage = squares @ (1 / (values + penalty)) + unseen / penalty + 1 / n
        variance = np.append(1 + leverage[:new], 1 / np.maximum(1 - leverage[new:], 1e-9))
        error = z @ (moments / (values + penalty)[:, None]) - y
        error[new:] *= variance[new:, None]
        errors.append(error)
        variances.append(variance)
    best = np.square(errors)[:, new:].mean(1).argmin(0)
    error = np.array(errors)[best, :, np.arange(len(best))].T
    return Errors(error, np.sqrt(variances)[best].T, variances[_MILD] - 1)
