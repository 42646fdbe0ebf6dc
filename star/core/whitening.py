"""Triangular whitening:  u = L⁻¹ (x − mean),  with L the Cholesky factor of the covariance.

u_i depends only on x_1 … x_i, so an auto-regressive order survives it.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Whitening:
    mean: np.ndarray
    factor: np.ndarray

    @classmethod
    def fit(cls, x: np.ndarray) -> "Whitening":
        """From samples [n, d]. A constant or repeated column is left unscaled."""
        offsets = np.subtract(x, x[0], dtype=float)  # A sum of GPS times would be rounded.
        cov = np.atleast_2d(np.cov(offsets, rowvar=False))
        ridge = np.where(np.diag(cov) > 0, 1e-12 * np.diag(cov), 1.0)
        return cls(x[0] + offsets.mean(0), np.linalg.cholesky(cov + np.diag(ridge)))

    def forward(self, x: np.ndarray) -> np.ndarray:
        return (x - self.mean) @ np.linalg.inv(self.factor).T

    def inverse(self, u: np.ndarray) -> np.ndarray:
        return self.mean + u @ self.factor.T

    def into(self, other: "Whitening") -> tuple[np.ndarray, np.ndarray]:
        """(A, b) such that `other` whitens a point to A u + b where this one whitens it to u."""
        return np.linalg.solve(other.factor, self.factor), other.forward(self.mean)

    @property
    def log_volume(self) -> float:
        """ln |dx/du|."""
        return float(np.log(np.diag(self.factor)).sum())
