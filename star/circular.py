"""Periodic parameters, such as a phase: the two limits of the prior are one point.

A circle has to be cut somewhere to be a line. Cut opposite the posterior, it is an ordinary
parameter whose range is shifted, and no part of the posterior is separated from the rest.
"""

from dataclasses import dataclass, field

import numpy as np

_CUTS = 64


def _none() -> np.ndarray:
    return np.empty(0)


@dataclass(frozen=True)
class Chart:
    """The parameters `indices` have a `period` from `low`. The chart has one from `start`."""

    indices: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    low: np.ndarray = field(default_factory=_none)
    period: np.ndarray = field(default_factory=_none)
    start: np.ndarray = field(default_factory=_none)

    @classmethod
    def around(
        cls, samples: np.ndarray, indices: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> "Chart":
        """Cut so that `samples` [n, d] have the least variance, and lie in the middle."""
        indices = np.array(sorted(indices), int)
        low, period = lower[indices], upper[indices] - lower[indices]
        turns = (samples[:: len(samples) // 4000 + 1, indices] - low) / period
        cuts = np.arange(_CUTS)[:, None, None] / _CUTS
        options = cuts + (turns - cuts) % 1  # [cut, n, parameter]
        centre = options.mean(1)[options.var(1).argmin(0), np.arange(len(indices))] % 1
        return cls(indices, low, period, low + period * (centre - 0.5))

    def unwrap(self, theta: np.ndarray) -> np.ndarray:
        """The same points [..., d], within the chart's range."""
        return self._from(self.start, theta)

    def wrap(self, theta: np.ndarray) -> np.ndarray:
        """The same points, within the prior's limits."""
        return self._from(self.low, theta)

    def holds(self, theta: np.ndarray) -> np.ndarray:
        """Whether `theta` [..., d] lies in the chart's range as it stands."""
        x = theta[..., self.indices]
        return ((x >= self.start) & (x < self.start + self.period)).all(-1)

    def limits(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """The prior's [2, d], with the chart's in place of the periodic ones."""
        limits = np.array([lower, upper], float)
        limits[:, self.indices] = self.start, self.start + self.period
        return limits

    def _from(self, start: np.ndarray, theta: np.ndarray) -> np.ndarray:
        if not len(self.indices):
            return theta
        moved = np.array(theta, float)
        moved[..., self.indices] -= self.period * (
            (theta[..., self.indices] - start) // self.period
        )
        return moved
