"""Summaries of a set: ridge predictions of the whitened parameters, their squares and products.

The regression is on the set's mean node weights and ln N. Its penalty is the covariance that
counting noise gives them, so it prefers the combinations that a Poisson process measures best.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

_ROWS = 8192


def with_products(x: np.ndarray) -> np.ndarray:
    """[n, d] followed by the d (d + 1) / 2 products x_i x_j with i ≤ j."""
    i, j = np.triu_indices(x.shape[1])
    return np.concatenate([x, x[:, i] * x[:, j]], axis=1)


@dataclass(frozen=True)
class Summariser:
    mean: np.ndarray  # [node + 1]
    coefficients: np.ndarray  # [node + 1, summary]

    @classmethod
    def fit(
        cls,
        weights: np.ndarray,
        sizes: np.ndarray,
        u: np.ndarray,
        scatter: np.ndarray,
        penalty: float,
    ) -> tuple["Summariser", np.ndarray]:
        """The summariser, and each training set's summaries from a fit that left that set out.

        In-sample summaries would look more informative than they are, and whatever is trained
        on them would be overconfident on real data.
        """
        n = len(u)
        targets = with_products(u)
        targets = (targets - targets.mean(0)) / targets.std(0)
        mean = np.sum([x.sum(0) for _, x in _features(weights, sizes, 0.0)], 0) / n
        gram = penalty * n * _counting_noise(scatter, max(float(sizes.mean()), 1.0))
        moments = np.zeros((len(mean), targets.shape[1]))
        for rows, x in _features(weights, sizes, mean):
            gram += x.T @ x
            moments += x.T @ targets[rows]
        root = solve_triangular(np.linalg.cholesky(gram), np.eye(len(gram)), lower=True).T
        coefficients = root @ (root.T @ moments)
        left_out = np.empty_like(targets)
        for rows, x in _features(weights, sizes, mean):
            leverage = np.square(x @ root).sum(1, keepdims=True) + 1 / n
            left_out[rows] = (x @ coefficients - leverage * targets[rows]) / (1 - leverage)
        return cls(mean, coefficients), left_out

    def __call__(self, weights: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """The summaries [B, summary] of sets that were not in the fit."""
        blocks = _features(weights, sizes, self.mean)
        return np.concatenate([x @ self.coefficients for _, x in blocks])


def _features(
    weights: np.ndarray, sizes: np.ndarray, mean: np.ndarray | float
) -> Iterator[tuple[slice, np.ndarray]]:
    for start in range(0, len(sizes), _ROWS):
        rows = slice(start, start + _ROWS)
        size = sizes[rows, None].astype(float)
        yield rows, np.hstack([weights[rows] / np.maximum(size, 1), np.log1p(size)]) - mean


def _counting_noise(scatter: np.ndarray, size: float) -> np.ndarray:
    """The floor keeps a stray object on an almost empty node from swaying the summaries."""
    noise = np.zeros((len(scatter) + 1,) * 2)
    noise[:-1, :-1] = scatter + np.diag(
        0.01 * np.diag(scatter) + 0.02 * np.trace(scatter) / size + 1e-12
    )
    noise[-1, -1] = 1
    return noise / size
