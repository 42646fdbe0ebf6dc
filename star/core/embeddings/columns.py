"""Columns in any units, brought to a common scale.

A column that spans decades is taken on a logarithmic scale.
"""

from dataclasses import dataclass

import numpy as np

_STRETCHED = 8  # interquartile ranges that the values span. A normal's span 4.6.
_FILLED, _MANY = 0.3, 100  # One value this common, among so many, fills gaps and is no measure.
_FAR = 1e6  # in units of the spread. Squares of this still fit single precision.


@dataclass(frozen=True)
class Columns:
    knee: np.ndarray  # [column]: above it the scale is logarithmic; 0 leaves it linear
    centre: np.ndarray  # [column]
    scale: np.ndarray  # [column]

    @classmethod
    def fit(cls, objects: np.ndarray) -> "Columns":
        """From pooled simulated objects [M, column]."""
        return cls(*np.array([_fit(column.astype(float)) for column in objects.T]).T)

    def __len__(self) -> int:
        return len(self.centre)

    def __call__(self, objects: np.ndarray) -> np.ndarray:
        out = np.empty((len(self), len(objects)), np.float32)
        for j, column in enumerate(objects.T):
            if self.knee[j]:
                column = np.arcsinh(column / self.knee[j])
            # Python's floats keep a single-precision column in single precision.
            np.multiply(column - float(self.centre[j]), float(1 / self.scale[j]), out[j])
        return np.clip(out, -_FAR, _FAR, out).T


def _fit(values: np.ndarray) -> tuple[float, float, float]:
    if not values.any():
        return 0.0, 0.0, 1.0
    distinct, counts = np.unique(values, return_counts=True)
    if counts.max() > _FILLED * len(values) and len(distinct) > _MANY:
        values = values[values != distinct[counts.argmax()]]
    knee = float(np.quantile(abs(values[values != 0]), 0.01))
    logarithmic = np.arcsinh(values / knee)
    one_sided = abs(np.sign(values).mean()) > 0.9
    if one_sided and _span(values) > max(1.5 * _span(logarithmic), _STRETCHED):
        values = logarithmic
    else:
        knee = 0.0
    low, centre, high = np.quantile(values, [0.16, 0.5, 0.84])
    return knee, centre, (high - low) / 2 or values.std() or 1.0


def _span(values: np.ndarray) -> float:
    lowest, low, high, highest = np.quantile(values, [0.001, 0.25, 0.75, 0.999])
    return (highest - lowest) / (high - low) if high > low else 0.0
