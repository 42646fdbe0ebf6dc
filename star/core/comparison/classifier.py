"""The log odds between two models' simulations: two logistic regressions, one after the other.

Large catalogues give nearly Gaussian statistics, and then the first is nearly all of it. It is
quadratic in the few statistics that follow the parameters, and linear in hundreds of candidates.
Most of those hold only noise, which would drown a small difference. So each block of them has a
prior whose width is learnt (MacKay 1992). The second bends the result where the data ask for it.
"""

import math

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import expit

from star.core.comparison.statistics import Candidates

_WIDEST, _NARROWEST = 1e-2, 1e7  # precisions of a coefficient's prior. The last drops it.
_LEADING, _MOST_MIXED = 12, 120  # candidates that also multiply the statistics; such products
_NEWTON_STEPS, _WIDTH_STEPS = 15, 4
_CENTRES, _WIDTHS = 48, (0.25, 0.6)  # of each block of radial functions; in standard deviations


def log_odds(
    known: np.ndarray, candidates: Candidates, labels: np.ndarray, rows: np.ndarray, seed: int
) -> tuple[float, np.ndarray]:
    """For `labels` being true: at the last row, which is the catalogue's, and at `rows`.

    Only `rows` are fitted. Each one's own odds are as if it had been left out.
    """
    labels, every = labels[rows], np.append(rows, -1)
    x = np.hstack([known, candidates.unequal(rows, labels)])[every]
    x = (x - x[:-1].mean(0)) / (x[:-1].std(0) + 1e-6)
    values = candidates.values[every]
    blocks = _quadratic(x) + [
        values[:, candidates.blocks == b] for b in np.unique(candidates.blocks)
    ]
    leading = values[:, : min(_LEADING, _MOST_MIXED // max(known.shape[1], 1))]
    blocks += [column[:, None] * x[:, : known.shape[1]] for column in leading.T]
    odds = _regression(blocks, labels, sparse=True)
    odds = _regression(_bends(odds, x, np.random.default_rng(seed)), labels, sparse=False)
    return float(odds[-1]), odds[:-1]


def _quadratic(x: np.ndarray) -> list[np.ndarray]:
    i, j = np.triu_indices(x.shape[1], 1)
    return [*x.T[..., None], x * x - 1, x[:, i] * x[:, j]]


def _bends(odds: np.ndarray, x: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    """Blocks for what no quadratic follows, such as a prior's limit or a curved degeneracy."""
    bounded = odds.clip(-12, 12)[:, None]
    hinges = [np.logaddexp(0, side * bounded - np.array([0, 2])) for side in (1, -1)]
    blocks = [odds[:, None], *hinges, np.tanh(bounded / 2) * x]
    for width in _WIDTHS if x.shape[1] else ():
        squares = cdist(x, rng.choice(x[:-1], _CENTRES), "sqeuclidean")
        blocks.append(np.exp(-squares / (2 * x.shape[1] * width**2)))
    return blocks


def _with_outstanding(blocks: np.ndarray, terms: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """A term that matters beyond doubt gets a block of its own, and is not shrunk with others."""
    parts = (terms - terms.mean(0)) * (labels - labels.mean())[:, None]
    alone = np.square(parts.sum(0)) > 2 * math.log(len(blocks) + 1) * np.square(parts).sum(0)
    return np.where(alone, blocks.max() + 1 + np.arange(len(blocks)), blocks)


def _regression(parts: list[np.ndarray], labels: np.ndarray, sparse: bool) -> np.ndarray:
    """The log odds at every row of the blocks `parts`. The last row has no label."""
    parts = [np.ones((len(parts[0]), 1)), *parts]
    terms, widths = np.hstack(parts), [part.shape[1] for part in parts]
    x, signs = terms[:-1], np.where(labels, -1, 1)
    blocks = np.arange(len(parts)).repeat(widths)
    blocks = _with_outstanding(blocks, x, labels) if sparse else blocks
    b, precisions = np.zeros(x.shape[1]), np.ones(x.shape[1])
    for _ in range(_NEWTON_STEPS):
        used = np.flatnonzero(precisions < _NARROWEST)
        z, old = x[:, used], b[used]
        p = expit(z @ old)
        scaled = (z * np.sqrt(p * (1 - p))[:, None]).astype(np.float32)
        curvature = (scaled.T @ scaled).astype(float)
        pull = (labels - p) @ z + curvature @ old
        precisions[used], covariance = _widths(curvature, pull, precisions[used], blocks[used])
        step, losses = covariance @ pull - old, []
        for share in (1, 0.5, 0.1):
            new = old + share * step
            losses.append(np.logaddexp(0, signs * (z @ new)).sum() + precisions[used] @ new**2 / 2)
        b[:], b[used] = 0, old + (1, 0.5, 0.1)[np.argmin(losses)] * step
        if step @ curvature @ step < 0.1:
            break
    odds = terms @ b
    p, leverages = expit(odds[:-1]), (z @ covariance * z).sum(1)
    odds[:-1] -= leverages * (labels - p) / np.maximum(1 - p * (1 - p) * leverages, 0.1)
    return odds


def _widths(
    curvature: np.ndarray, pull: np.ndarray, precisions: np.ndarray, blocks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Precisions of the priors that raise the evidence, and the coefficients' covariance then."""
    for _ in range(_WIDTH_STEPS):
        covariance = np.linalg.inv(curvature + np.diag(precisions))
        measured = np.bincount(blocks, 1 - precisions * covariance.diagonal())
        squares = np.bincount(blocks, np.square(covariance @ pull))
        precisions = (measured / (squares + 1e-300))[blocks].clip(_WIDEST, _NARROWEST)
        precisions[0] = _WIDEST
    return precisions, np.linalg.inv(curvature + np.diag(precisions))
