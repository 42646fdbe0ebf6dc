"""A density fitted to draws from a thin, curved posterior, for proposing new ones.

y_i = (x_i − polynomial of the earlier x) / scale_i,    y ~ a mixture of normals and one wide t

The map from x to y straightens the curve and has a constant Jacobian.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_t

_WIDE_SHARE = 0.1  # of draws come from the t, so that no tail is left without proposals
_REACH = 5.0  # standard deviations; the polynomials are held constant beyond


class _Regression(NamedTuple):
    target: int
    terms: np.ndarray  # [term, 3]: the columns that each multiplies, with −1 for the constant 1
    coefficients: np.ndarray
    scale: float

    def predict(self, x: np.ndarray) -> np.ndarray:
        return _monomials(x, self.terms) @ self.coefficients


class Proposal:
    """Fitted to equally weighted `points` [n, d]."""

    def __init__(self, points: np.ndarray, rng: np.random.Generator) -> None:
        n, d = points.shape
        self._centre, self._spread = points.mean(0), points.std(0)
        x = (points - self._centre) / self._spread
        self._regressions: list[_Regression] = []
        left = list(range(d))
        while left:  # The parameter that curved terms help most goes last.
            fits = [_regress(x, i, [j for j in left if j != i]) for i in left]
            self._regressions.insert(0, max(fits, key=lambda fit: fit[1])[0])
            left.remove(self._regressions[0].target)
        components = int(np.clip(n // (80 * d), 1, 8))
        self._shares, self._means, self._roots = _mixture(self.straighten(points), components, rng)
        self._wide = multivariate_t(np.zeros(d), 1.5 * np.eye(d), df=4)

    def straighten(self, points: np.ndarray) -> np.ndarray:
        """x to y, both [n, d]."""
        x = (points - self._centre) / self._spread
        return np.column_stack(
            [(x[:, r.target] - r.predict(x)) / r.scale for r in self._regressions]
        )

    def bend(self, y: np.ndarray) -> np.ndarray:
        """y to x."""
        x = np.zeros_like(y)
        for column, r in zip(y.T, self._regressions, strict=True):
            x[:, r.target] = r.predict(x) + r.scale * column
        return self._centre + self._spread * x

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Independent draws, [n, d]."""
        which = rng.choice(len(self._shares), n, p=self._shares)
        noise = rng.standard_normal((n, len(self._centre), 1))
        y = self._means[which] + (self._roots[which] @ noise)[..., 0]
        wide = self._wide.rvs(n, random_state=rng).reshape(y.shape)
        return self.bend(np.where(rng.random((n, 1)) < _WIDE_SHARE, wide, y))

    def log_prob(self, points: np.ndarray) -> np.ndarray:
        """The log density up to a constant, [n]."""
        y = self.straighten(points)
        core = logsumexp(_log_components(y, self._shares, self._means, self._roots), axis=0)
        return np.logaddexp(
            np.log1p(-_WIDE_SHARE) + core, np.log(_WIDE_SHARE) + self._wide.logpdf(y)
        )


def _monomials(x: np.ndarray, terms: np.ndarray) -> np.ndarray:
    padded = np.column_stack([np.clip(x, -_REACH, _REACH), np.ones(len(x))])
    return padded[:, terms[:, 0]] * padded[:, terms[:, 1]] * padded[:, terms[:, 2]]


def _regress(x: np.ndarray, target: int, given: list[int]) -> tuple[_Regression, float]:
    """A linear fit, plus the terms up to cubic that clearly help; and how much they do."""
    terms = np.array(list(combinations_with_replacement([-1, *given], 3)))
    design = np.column_stack([_monomials(x, terms), x[:, target]])
    gram = design.T @ design  # Kept orthogonal to the terms chosen so far.
    chosen: list[int] = []
    linear = 0.0
    while True:
        gain = gram[-1, :-1] ** 2 / (np.abs(np.diag(gram)[:-1]) + 1e-9 * len(x))
        best = len(chosen) if len(chosen) <= len(given) else int(gain.argmax())
        if len(chosen) > len(given) and not gain[best] > max(40 / len(x), 0.01) * gram[-1, -1]:
            break
        gram = gram - np.outer(gram[best], gram[best]) / gram[best, best]
        chosen.append(best)
        if len(chosen) == len(given) + 1:
            linear = gram[-1, -1]
    coefficients = np.linalg.lstsq(design[:, chosen], x[:, target])[0]
    scale = float(np.std(x[:, target] - design[:, chosen] @ coefficients))
    return _Regression(target, terms[chosen], coefficients, scale), linear / gram[-1, -1]


def _log_components(
    y: np.ndarray, shares: np.ndarray, means: np.ndarray, roots: np.ndarray
) -> np.ndarray:
    """ln(share × density), [component, n]."""
    white = (y - means[:, None]) @ np.linalg.inv(roots).mT
    volumes = np.log(np.sqrt(2 * np.pi) * np.diagonal(roots, axis1=1, axis2=2)).sum(1)
    return (np.log(shares) - volumes)[:, None] - np.einsum("knd,knd->kn", white, white) / 2


def _mixture(
    y: np.ndarray, components: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Shares, means and Cholesky factors by expectation-maximisation, pulled towards N(0, 1)."""
    identity, pull = np.eye(y.shape[1]), 5.0
    shares, means = np.full(components, 1 / components), y[rng.choice(len(y), components)]
    roots = np.tile(identity, (components, 1, 1))
    for _ in range(25):
        weights = softmax(_log_components(y, shares, means, roots), axis=0)
        counts = weights.sum(1) + pull
        shares, means = counts / counts.sum(), weights @ y / counts[:, None]
        offsets = y - means[:, None]
        scatter = (weights[..., None] * offsets).mT @ offsets + pull * identity
        roots = np.linalg.cholesky(scatter / counts[:, None, None])
    return shares, means, roots
