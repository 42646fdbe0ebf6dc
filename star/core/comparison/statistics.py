"""A few statistics of a catalogue that hold what tells two models apart.

The first are those that follow either model's parameters. They are not enough (Robert et al. 2011),
since the models may differ where no parameter acts. So two more are sought among all the features:
along the difference of the models' means, and along that of their covariances.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg import eigh

from star.core.whitening import Whitening

_BENDS = 48  # random functions of θ, which a summary may follow besides θ itself
_EXPLAINED = 0.1  # of a direction's variance, beyond chance, for it to follow θ
_REPEATED = 0.03  # the variance under which a direction only repeats others
_COMPONENTS = 128  # of each run's features
_FOR_VARIANCES = 48  # of the candidates
_FARTHEST = 8  # standard deviations


def following(summaries: np.ndarray, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """[summary, k]: the directions in which `summaries` [n, summary] depend on `theta` [n, d]."""
    u, n = Whitening.fit(theta).forward(theta), len(theta)
    count = min(_BENDS, n // 20)
    slopes = rng.normal(0, 1 / math.sqrt(u.shape[1]), (u.shape[1], count))
    causes = np.hstack([u, np.tanh(u @ slopes + rng.normal(size=count))])
    white = whitening(summaries)
    effects = (summaries - summaries.mean(0)) @ white
    across = effects.T @ ((causes - causes.mean(0)) @ whitening(causes)) / n
    shares, axes = np.linalg.eigh(across @ across.T)
    chance = (math.sqrt(causes.shape[1] / n) + math.sqrt(white.shape[1] / n)) ** 2
    return white @ axes[:, shares > chance + _EXPLAINED]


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
    edges: list[int]
    smooth: np.ndarray  # the columns that are searched for a difference of variances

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
        smooth = np.arange(min(edges[-2], _FOR_VARIANCES))
        return cls(basis[:, first:].clip(-_FARTHEST, _FARTHEST), edges, smooth)

    def scores(self, fitted: np.ndarray, labels: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The two further statistics [row, 2], from the rows `fitted` with those `labels`."""
        x, wanted = self.values[fitted], self.values[rows]
        variances = _variance_score(x[:, self.smooth], labels, wanted[:, self.smooth])
        return np.column_stack([wanted @ self._direction(x, labels), variances])

    def _direction(self, x: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """Fisher's, with each block shrunk by James and Stein's rule.

        Most features hold only noise, which would drown a small difference.
        """
        n, m = x.shape
        slopes = (labels - labels.mean()) @ x / (n * labels.std())
        squares = n * np.square(slopes) / np.clip(1 - slopes @ slopes + m / n, 0.05, 1)
        kept = (1 - 2 * math.log(m + 2) / (squares + 1e-12)).clip(0)
        for start, stop in pairwise(self.edges):
            faint = start + np.flatnonzero(kept[start:stop] == 0)
            noise = len(faint) + math.sqrt(2 * len(faint))
            kept[faint] = max(1 - noise / (squares[faint].sum() + 1e-12), 0)
        return kept * slopes


def _variance_score(x: np.ndarray, labels: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The Gaussian log ratio along directions whose variances differ far beyond chance."""
    ones, zeros = x[labels], x[~labels]
    m = min(x.shape[1], len(ones) // 10, len(zeros) // 10)
    if not m:
        return np.zeros(len(wanted))
    one, zero = (np.atleast_2d(np.cov(y[:, :m].T)) + 1e-3 * np.eye(m) for y in (ones, zeros))
    ratios, axes = eigh(one, zero)
    chance = 3 * math.sqrt(m / len(ones) + m / len(zeros))
    real = abs(np.log(ratios)) > chance
    narrower = np.where(ratios < 1, ones[:, :m].mean(0) @ axes, zeros[:, :m].mean(0) @ axes)
    return np.square(wanted[:, :m] @ axes - narrower)[:, real] @ (1 - 1 / ratios[real]) / 2
