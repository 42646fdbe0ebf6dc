"""A density fitted to draws from a thin, curved posterior, for proposing new ones.

y_i = (x_i − polynomial of the earlier x) / scale_i,    y ~ a mixture of normals and one wide t

The map from x to y straightens the curve and has a constant Jacobian.
"""

import math
from functools import cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_t

_WIDE_SHARE = 0.1  # of draws come from the t, so that no tail is left without proposals
_INFLATION = 1.1  # Too wide a proposal costs little; too narrow a one makes walkers stick.
_MOST_SEARCHED = 9  # parameters; the cost of finding their best order doubles with each
_REACH = 5.0  # standard deviations; the polynomials grow only linearly beyond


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
        self._regressions = _triangular_map(x)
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
    padded = np.column_stack([x, np.ones(len(x))])
    held = np.clip(padded, -_REACH, _REACH)
    return held[:, terms[:, 0]] * held[:, terms[:, 1]] * padded[:, terms[:, 2]]


def _triangular_map(x: np.ndarray) -> list[_Regression]:
    """One regression per column, in the order that leaves the least volume.

    The order matters: along a parabola, one coordinate is a function of the other but not the
    reverse.
    """
    n, d = x.shape
    terms = np.array(list(combinations_with_replacement(range(-1, d), 3)))
    design = _monomials(x, terms)
    moments = design.T @ design / n

    @cache
    def best(columns: tuple[int, ...]) -> list[_Regression]:
        options = []
        for last in columns if d <= _MOST_SEARCHED else columns[-1:]:
            given = tuple(column for column in columns if column != last)
            options.append([*best(given), _regress(moments, terms, last, given, n)])
        return min(options, key=lambda fits: math.prod(fit.scale for fit in fits), default=[])

    return best(tuple(range(d)))


def _regress(
    moments: np.ndarray, terms: np.ndarray, target: int, given: tuple[int, ...], n: int
) -> _Regression:
    """A linear fit, plus those `terms` in the `given` columns that clearly help."""
    allowed = np.zeros(terms.max() + 2, bool)
    allowed[[-1, *given]] = True
    used = np.append(np.flatnonzero(allowed[terms].all(1)), target + 1)
    left = moments[np.ix_(used, used)]  # What the terms chosen so far leave unexplained.
    chosen: list[int] = []
    while True:
        term = len(chosen)
        if term > len(given):
            gain = left[-1, :-1] ** 2 / (np.abs(left.diagonal()[:-1]) + 1e-9)
            term = int(gain.argmax())
            if not gain[term] > max(40 / n, 0.01) * abs(left[-1, -1]) + 1e-14:
                break
        left = left - np.outer(left[term], left[term]) / left[term, term]
        chosen.append(used[term])
    coefficients = np.linalg.solve(moments[np.ix_(chosen, chosen)], moments[chosen, target + 1])
    return _Regression(target, terms[chosen], coefficients, math.sqrt(abs(left[-1, -1])))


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
    return shares, means, _INFLATION * roots
