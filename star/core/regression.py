"""Least squares on those of many terms that matter. Each term that does not adds noise."""

import numpy as np

_TRIAL = 0.15  # of its cost, for which a term is tried


def select(
    gram: np.ndarray, moments: np.ndarray, square: float, n: int, costs: np.ndarray
) -> tuple[np.ndarray, float]:
    """Coefficients, mostly 0, and the residual variance, from XᵀX, Xᵀy and yᵀy of `n` rows.

    A term is kept if it explains more than its cost times the residual variance. A cost of 0
    always keeps it, and an infinite one keeps it out. Nearly collinear terms may help only
    together, so they enter at a discount, and those that do not pay in full are dropped again.
    """
    kept = _entered(gram, moments, square, n, _TRIAL * costs)
    scale = np.sqrt(np.diag(gram)[kept])
    inverse = np.linalg.inv(gram[np.ix_(kept, kept)] / np.outer(scale, scale))
    while True:
        values = inverse @ (moments[kept] / scale)
        variance = max((square - values @ (moments[kept] / scale)) / max(n - len(kept), 1), 1e-10)
        merit = (values**2 / abs(np.diag(inverse)) / variance + 1e-6) / (costs[kept] + 1e-12)
        if not len(kept) or merit[worst := int(merit.argmin())] > 1:
            break
        others = np.arange(len(kept)) != worst
        inverse = inverse - np.outer(inverse[worst], inverse[worst]) / inverse[worst, worst]
        kept, scale, inverse = kept[others], scale[others], inverse[np.ix_(others, others)]
    coefficients = np.zeros(len(gram))
    coefficients[kept] = np.linalg.solve(gram[np.ix_(kept, kept)], moments[kept])
    return coefficients, max((square - coefficients @ moments) / max(n - len(kept), 1), 1e-10)


def _entered(
    gram: np.ndarray, moments: np.ndarray, square: float, n: int, costs: np.ndarray
) -> np.ndarray:
    """Terms enter one by one, for as long as one is worth its cost."""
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
    return np.array(kept, int)


def with_products(x: np.ndarray) -> np.ndarray:
    """[n, d] followed by the d (d + 1) / 2 products x_i x_j with i ≤ j."""
    i, j = np.triu_indices(x.shape[1])
    return np.concatenate([x, x[:, i] * x[:, j]], axis=1)
