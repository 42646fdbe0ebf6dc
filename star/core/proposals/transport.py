"""Coordinates z in which a curved posterior is close to a unit Gaussian.

Whitened parameters are  u_i = scale_i z_i + P_i(z_1 … z_i−1),  with P_i a cubic polynomial:
quadratic for more than 10 parameters, and linear for more than 20.
The map is triangular, so its Jacobian is constant.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from star.core.whitening import Whitening

_LEAST_EFFECT = 0.05  # of the residual's spread. Weaker terms are noise, and grow wild far out.


@dataclass(frozen=True)
class TransportMap:
    """Term t of P_i is  coefficients[i, t] Π x[terms[t]],  with x = (1, z)."""

    mean: np.ndarray
    factor: np.ndarray
    scale: np.ndarray
    terms: np.ndarray
    coefficients: np.ndarray

    @classmethod
    def fit(cls, samples: np.ndarray) -> "TransportMap":
        frame, (n, d) = Whitening.fit(samples), samples.shape
        x = _with_one(frame.forward(samples))
        terms = np.array(list(combinations_with_replacement(range(d), 3)))
        terms = terms[(terms > 0).sum(1) <= 1 + (d <= 20) + (d <= 10)]
        scale, coefficients = np.ones(d), np.zeros((d, len(terms)))
        for i in range(d):
            usable = np.flatnonzero(terms[:, 2] <= i)
            values, u = _monomials(x, terms[usable]), x[:, i + 1]
            coefficients[i, usable] = _sparse_fit(values, u, terms[usable, 1] == 0, n)
            residual = u - values @ coefficients[i, usable]
            scale[i] = max(residual.std(), 1e-6)
            x[:, i + 1] = residual / scale[i]
        used = coefficients.any(0) | (terms[:, 2] == 0)
        return cls(frame.mean, frame.factor, scale, terms[used], coefficients[:, used])

    def forward(self, theta: np.ndarray) -> np.ndarray:
        x = _with_one(Whitening(self.mean, self.factor).forward(theta))
        for i, (scale, row) in enumerate(zip(self.scale, self.coefficients, strict=True)):
            curve = _monomials(x, self.terms[row != 0]) @ row[row != 0]
            x[..., i + 1] = np.clip((x[..., i + 1] - curve) / scale, -1e6, 1e6)
        return x[..., 1:]

    def inverse(self, z: np.ndarray) -> np.ndarray:
        curve = _monomials(_with_one(z), self.terms) @ self.coefficients.T
        return Whitening(self.mean, self.factor).inverse(self.scale * z + curve)


def _with_one(z: np.ndarray) -> np.ndarray:
    return np.concatenate([np.ones_like(z[..., :1]), z], -1)


def _monomials(x: np.ndarray, terms: np.ndarray) -> np.ndarray:
    return x[..., terms[:, 0]] * x[..., terms[:, 1]] * x[..., terms[:, 2]]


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
