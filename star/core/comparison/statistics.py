"""The statistics of a catalogue from which two models are told apart.

The first are the few that follow either model's parameters. They are not enough (Robert et al.
2011), since the models may differ where no parameter acts. So all other features are candidates.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg import eigh

from star.core.whitening import Whitening

_FEWEST = 10  # simulations in a mode, for each parameter
_EXPLAINED = 0.05  # of a direction's variance, beyond chance, for it to follow θ
_REPEATED = 0.03  # the variance under which a direction only repeats others
_COMPONENTS = 128  # of each run's features
_FOR_VARIANCES, _MOST_UNEQUAL = 48, 4  # candidates, and combinations of them
_FARTHEST = 8  # standard deviations


def following(summaries: np.ndarray, theta: np.ndarray, modes: np.ndarray) -> np.ndarray:
    """[summary, k]: the directions of `summaries` [n, summary] that follow `theta` in some mode."""
    found = [np.empty((summaries.shape[1], 0))]
    for mode in np.flatnonzero(np.bincount(modes) > _FEWEST * theta.shape[1]):
        x, u = summaries[modes == mode], theta[modes == mode]
        white = whitening(x)
        across = ((x - x.mean(0)) @ white).T @ Whitening.fit(u).forward(u) / len(u)
        axes, correlations, _ = np.linalg.svd(across, full_matrices=False)
        chance = np.square(np.sqrt(across.shape).sum()) / len(u)
        found.append(white @ axes[:, correlations**2 > chance + _EXPLAINED])
    return np.hstack(found)


def whitening(x: np.ndarray, least: float = 1e-7) -> np.ndarray:
    """[column, k]: to the principal components of the standardised `x`, the greatest first."""
    scale = x.std(0, dtype=float)
    scale = np.where(scale > 1e-6 * abs(x).max(0, initial=0), scale, np.inf)
    z = ((x - x.mean(0, dtype=float)) / scale).astype(np.promote_types(x.dtype, np.float32))
    variances, axes = np.linalg.eigh((z.T @ z).astype(float) / len(x))
    kept = np.flatnonzero(variances > max(least, 100 * np.finfo(z.dtype).eps))[::-1]
    return axes[:, kept] / np.sqrt(variances[kept]) / scale[:, None]


def distinct(x: np.ndarray, typical: np.ndarray) -> np.ndarray:
    """`x` whitened over its rows `typical`, without the directions that repeat others."""
    return (x - x[typical].mean(0)) @ whitening(x[typical], _REPEATED)


@dataclass(frozen=True)
class Candidates:
    """Uncorrelated features [set, m] of unit variance, in blocks from the smoothest on."""

    values: np.ndarray
    blocks: np.ndarray  # [m]: the number of each one's
    smooth: int  # how many of them are searched for a difference of variances

    @classmethod
    def of(
        cls,
        known: np.ndarray,
        polynomials: Sequence[np.ndarray],
        pooled: Sequence[np.ndarray],
        summaries: np.ndarray,
    ) -> "Candidates":
        """What `polynomials`, by degree, and then the others add to the statistics `known`.

        No label is used, so the catalogue is treated as any simulation is.
        """
        most, blocks = len(known) // 4, list(polynomials)
        leading = [(x - x.mean(0)) @ whitening(x)[:, :_COMPONENTS] for x in pooled]
        for start, stop in pairwise([0, 4, 8, 16, 32, 64, _COMPONENTS]):
            blocks += [x[:, start:stop] for x in leading]
        basis, edges = (known - known.mean(0)) @ whitening(known), [0]
        first = basis.shape[1]
        for block in [*blocks, summaries]:
            x = (block - block.mean(0, dtype=float)) @ whitening(block.astype(float))
            x -= basis @ (basis.T @ x / len(x))
            variances, axes = np.linalg.eigh(x.T @ x / len(x))
            new = np.flatnonzero(variances > 1e-6)[::-1][: max(most - basis.shape[1], 0)]
            basis = np.hstack([basis, x @ axes[:, new] / np.sqrt(variances[new])])
            edges.append(basis.shape[1] - first)
        # A run's summaries were fitted to its own simulations, and may vary more among those.
        smooth, numbers = min(edges[-2], _FOR_VARIANCES), np.arange(len(edges) - 1)
        values = basis[:, first:].clip(-_FARTHEST, _FARTHEST)
        return cls(values, numbers.repeat(np.diff(edges)), smooth)

    def unequal(self, rows: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """[set, k]: the combinations whose variances differ most between the `labels` of `rows`.

        A draw that all objects share makes such a difference, and none in the means.
        """
        ones, zeros = rows[labels], rows[~labels]
        x = self.values[:, : min(self.smooth, len(ones) // 10, len(zeros) // 10)]
        if not (m := x.shape[1]):
            return x
        one, zero = (np.atleast_2d(np.cov(x[own].T)) + 1e-3 * np.eye(m) for own in (ones, zeros))
        ratios, axes = eigh(one, zero)
        excess = abs(np.log(ratios)) - 3 * math.sqrt(m / len(ones) + m / len(zeros))
        found = x @ axes[:, [i for i in np.argsort(-excess)[:_MOST_UNEQUAL] if excess[i] > 0]]
        return found / found.std(0)
