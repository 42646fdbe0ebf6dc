"""Sums of smooth functions of one column and of two, in order of their degree.

They are fitted to no parameter, so they also hold differences between models that neither model's
parameters can make. The plain moments come first. The others are products of Chebyshev polynomials
in columns that are squeezed into a finite range, so that no outlier rules them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from star.core.embeddings.columns import Columns

_REACH = 2.5  # standard deviations, beyond which a column is squeezed into a finite range
_MOST_DEGREE, _MOST_TERMS = 6, 150
_FARTHEST = 12
_ROWS = 8192  # at a time


@dataclass(frozen=True)
class Polynomials:
    columns: Columns
    unmixing: np.ndarray  # leaves of each column what the earlier ones do not predict

    @classmethod
    def fit(cls, objects: np.ndarray) -> "Polynomials":
        """From pooled simulated objects [M, column]."""
        columns = Columns.fit(objects)
        x = columns(objects).clip(-10, 10).astype(float)
        moments = x.T @ x / max(len(x), 1) + 1e-4 * np.eye(len(columns))
        return cls(columns, np.linalg.inv(np.linalg.cholesky(moments)).astype(np.float32))

    @property
    def blocks(self) -> np.ndarray:
        """[term]: 0 for the plain means, 1 for the plain products, and then by degree."""
        return self._terms[0]

    def __call__(self, objects: np.ndarray) -> np.ndarray:
        """The sums over `objects` [N, column]."""
        top, width = self.blocks.max() - 1, len(self.columns)
        sums = np.zeros(((top + 2) * width,) * 2)
        for start in range(0, len(objects), _ROWS):
            x = self.unmixing @ self.columns(objects[start : start + _ROWS]).T
            terms = [np.ones_like(x), x / np.sqrt(x * x + _REACH**2)]
            while len(terms) <= top:
                terms.append(2 * terms[1] * terms[-1] - terms[-2])
            stacked = np.concatenate([*terms, x.clip(-_FARTHEST, _FARTHEST)])
            sums += stacked @ stacked.T
        return sums[self._terms[1], self._terms[2]]

    @cached_property
    def _terms(self) -> np.ndarray:
        """[3, term]: its block, and the places of its two factors. The plain columns are last."""
        width = len(self.columns)
        terms = [(0, 0, a - width) for a in range(width)]
        terms += [(1, a - width, b - width) for b in range(width) for a in range(b + 1)]
        for degree in range(1, _MOST_DEGREE + 1):
            new = [(degree + 1, 0, degree * width + a) for a in range(width)]
            pairs = [
                (degree + 1, i * width + a, (degree - i) * width + b)
                for i in range(1, degree)
                for b in range(width)
                for a in range(b)
            ]
            terms += new + pairs * (len(terms) + len(pairs) <= _MOST_TERMS)
        return np.array(terms).T
