"""Coordinates z in which the core of a curved posterior is close to a unit Gaussian.

With u the whitened parameters,  z_i = (u_i − P_i(u_1 … u_i−1)) / scale_i,  where P_i is a cubic
polynomial: quadratic for more than 10 parameters, and linear for more than 20. The map is
triangular, so its Jacobian is constant.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy.special import ndtri

from star.core.whitening import Whitening

_LIMIT = 6.0  # Polynomials run wild beyond their samples, so products see no u beyond this.
_CORE = 4.0  # in robust standard deviations
_REFITS = 3
_LEAST_EFFECT = 0.05  # of the residual's spread. Weaker terms are noise, and grow wild far out.


@dataclass(frozen=True)
class TransportMap:
    """Term t of P_i is  coefficients[i, t] Π x[terms[t]],  with x = (1, u)."""

    mean: np.ndarray
    factor: np.ndarray
    scale: np.ndarray
    terms: np.ndarray
    coefficients: np.ndarray

    @classmethod
    def fit(cls, samples: np.ndarray) -> "TransportMap":
        """Each P_i and scale is fitted again without the samples that it leaves in a tail."""
        frame, d = Whitening.fit(samples), samples.shape[1]
        x, near = _with_one(frame.forward(samples)), np.ones(len(samples), bool)
        terms = np.array(list(combinations_with_replacement(range(d), 3)))
        terms = terms[(terms > 0).sum(1) <= 1 + (d <= 20) + (d <= 10)]
        scale, coefficients = np.ones(d), np.zeros((d, len(terms)))
        for i in range(d):
            usable = np.flatnonzero(terms[:, 2] <= i)
            values, u = _monomials(x, terms[usable]), x[:, i + 1]
            rows = near
            for _ in range(_REFITS):
                fit = _sparse_fit(values[rows], u[rows], terms[usable, 1] == 0, int(rows.sum()))
                residual, before, rows = u - values @ fit, rows, near.copy()
                rows[near] = in_core(residual[near, None])
                if np.mean(rows != before) < 1e-3:
                    break
            coefficients[i, usable], scale[i] = fit, max(residual[rows].std(), 1e-6)
            near = near & (abs(residual) <= _LIMIT * scale[i])
        used = coefficients.any(0) | (terms[:, 2] == 0)
        return cls(frame.mean, frame.factor, scale, terms[used], coefficients[:, used])

    @property
    def log_volume(self) -> float:
        """ln |dθ/dz|."""
        return float(np.log(self.scale * np.diag(self.factor)).sum())

    def forward(self, theta: np.ndarray) -> np.ndarray:
        u = Whitening(self.mean, self.factor).forward(theta)
        return (u - _monomials(_with_one(u), self.terms) @ self.coefficients.T) / self.scale

    def inverse(self, z: np.ndarray) -> np.ndarray:
        x = _with_one(self.scale * z)
        for i, row in enumerate(self.coefficients):
            x[..., i + 1] += _monomials(x, self.terms[row != 0]) @ row[row != 0]
        return Whitening(self.mean, self.factor).inverse(x[..., 1:])


def in_core(x: np.ndarray) -> np.ndarray:
    """Which of `x` [n, d] lie near the shortest interval that holds half, in every coordinate.

    Unlike a standard deviation, that interval is blind to tails of up to half the mass.
    """
    ordered, half, columns = np.sort(x, 0), len(x) // 2, np.arange(x.shape[1])
    start = (ordered[half:] - ordered[: len(x) - half]).argmin(0)
    low, high = ordered[start, columns], ordered[start + half, columns]
    core = (abs(x - (low + high) / 2) <= _CORE * (high - low) / (2 * ndtri(0.75))).all(1)
    return core if len(np.unique(x[core, 0])) > 20 * x.shape[1] else np.ones(len(x), bool)


def _with_one(z: np.ndarray) -> np.ndarray:
    return np.concatenate([np.ones_like(z[..., :1]), z], -1)


def _monomials(x: np.ndarray, terms: np.ndarray) -> np.ndarray:
    near = x.clip(-_LIMIT, _LIMIT)
    values = near[..., terms[:, 0]] * near[..., terms[:, 1]] * near[..., terms[:, 2]]
    linear = terms[:, 1] == 0
    values[..., linear] = x[..., terms[linear, 2]]
    return values


def _sparse_fit(values: np.ndarray, y: np.ndarray, linear: np.ndarray, n: int) -> np.ndarray:
    """Least squares on the `linear` terms, and then on each further one that explains enough."""
    gram, moments = values.T @ values + 1e-9 * n * np.eye(len(linear)), values.T @ y
    kept, least = linear.copy(), max(_LEAST_EFFECT**2, 25 / n)
    while True:
        projection = np.linalg.solve(gram[kept][:, kept], gram[kept])
        fit = np.zeros(len(kept))
        fit[kept] = np.linalg.solve(gram[kept][:, kept], moments[kept])
        novelty = np.maximum(np.diag(gram) - (gram[kept] * projection).sum(0), 1e-6 * n)
        gains = np.where(kept, 0, np.square(moments - gram @ fit) / novelty)
        if gains.max() <= least * max(y @ y - fit @ moments, 1e-12 * n):
            return fit
        kept[gains.argmax()] = True
