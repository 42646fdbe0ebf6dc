"""Least squares on those of many terms that matter. Each term that does not adds noise."""

import numpy as np


def select(
    gram: np.ndarray, moments: np.ndarray, square: float, n: int, costs: np.ndarray
) -> tuple[np.ndarray, float]:
    """Coefficients, mostly 0, and the residual variance, from XᵀX, Xᵀy and yᵀy of `n` rows.

    Terms enter one by one, while one explains more than its cost times the residual variance.
    A cost of 0 makes a term enter first, and an infinite one keeps it out.
    """
    novelty, left, basis = np.diag(gram).copy(), moments.copy(), np.empty((0, len(gram)))
    floor = 1e-9 * novelty + 1e-300
    kept: list[int] = []
    while len(kept) < n // 8:
        gains = np.where(novelty > floor, np.square(left) / np.maximum(novelty, floor), -1)
        variance = max(square / (n - len(kept)), 1e-12)
        merit = np.where(gains < 0, 0, (gains / variance + 1e-6) / (costs + 1e-12))
        if merit[best := int(merit.argmax())] <= 1:
            break
        row = (gram[best] - basis[:, best] @ basis) / np.sqrt(novelty[best])
        left -= row * left[best] / np.sqrt(novelty[best])
        novelty, square, basis = novelty - row**2, square - gains[best], np.vstack([basis, row])
        kept.append(best)
    coefficients = np.zeros(len(gram))
    coefficients[kept] = np.linalg.solve(gram[np.ix_(kept, kept)], moments[kept])
    return coefficients, max(square / max(n - len(kept), 1), 1e-10)
