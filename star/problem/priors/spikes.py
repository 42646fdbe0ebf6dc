"""Narrow cells in which a prior's density soars, as that of gamma(0.5) does at 0.

Rejection against such a density has no ceiling, and never ends. So within a cell it sees the
cell's mean density instead, and the draw is then moved within the cell as the prior has it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from star.problem.priors.dirichlet import LEAST, Dirichlet, log_power
from star.problem.priors.prior import Prior

_PROBES = np.array([1e-3, 0.499, 1 - 1e-3])  # of a cell's probability
_STEEP = np.log(3)


@dataclass(frozen=True)
class Spike:
    """The cell between `ends` of parameter `index`, whose `factor` has the cdf `levels` there."""

    index: int
    factor: Any
    ends: np.ndarray
    levels: np.ndarray

    def settle(self, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Redraw those of `theta` [n, d] in the cell. Gives ln of mean over true density, [n]."""
        x, change = theta[:, self.index], np.zeros(len(theta))
        rows = (x >= self.ends[0]) & (x <= self.ends[1])
        x[rows], excess = self.at(rng.random(rows.sum()))
        change[rows] = -excess
        return change

    def at(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cell's quantiles, and ln of the density there over the cell's mean."""
        mass = np.ptp(self.levels)
        x = self.factor.quantile(self.levels[0] + mass * shares).clip(*self.ends)
        log_p = np.maximum(self.factor.log_prob(x[:, None]), -1e300)
        return x, log_p - np.log(mass / np.ptp(self.ends))


@dataclass(frozen=True)
class ShareSpikes:
    """The cells from 0 to `widths` of a Dirichlet's shares, which start at parameter `index`."""

    index: int
    factor: Dirichlet
    widths: np.ndarray  # [share]

    def settle(self, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """As a `Spike` does. The last share is changed at the cost of the greatest."""
        x, change = theta[:, self.index : self.index + len(self.factor.names)], np.zeros(len(theta))
        for i in np.flatnonzero(self.factor.alpha < 1):
            alpha, width, old = self.factor.alpha[i], self.widths[i], self.factor.shares(x)[:, i]
            rows = np.flatnonzero((old >= 0) & (old <= width))
            new = np.maximum(width * rng.random(len(rows)) ** (1 / alpha), LEAST)
            if i < x.shape[1]:
                x[rows, i] = new
            else:
                x[rows, x[rows].argmax(1)] += old[rows] - new
            change[rows] += (alpha - 1) * np.log(width) - np.log(alpha) - log_power(new, alpha)
        return change


def spikes(prior: Prior, widths: np.ndarray) -> list[Any]:
    """Cells of `widths` [d] at the limits or the median of a parameter, where it has a spike."""
    found: list[Any] = []
    factor: Any
    for factor in (factor for factor in prior.factors if isinstance(factor, Dirichlet)):
        index = prior.names.index(factor.names[0])
        own = widths[index : index + len(factor.names)]
        found.append(ShareSpikes(index, factor, np.append(own, own.min())))
    for factor in (factor for factor in prior.factors if hasattr(factor, "quantile")):
        index, limits = prior.names.index(factor.names[0]), np.append(factor.lower, factor.upper)
        width, median = widths[index], factor.quantile(factor.cdf(limits).mean())
        taken = -np.inf
        for start in (limits[0], median - width / 2, limits[1] - width):
            if not (np.isfinite(start) and start >= taken):
                continue
            ends = np.clip([start, start + width], *limits)
            spike = Spike(index, factor, ends, factor.cdf(ends))
            if np.ptp(spike.levels) > 1e-10 and spike.at(_PROBES)[1].max() > _STEEP:
                found.append(spike)
                taken = ends[1]
    return found
