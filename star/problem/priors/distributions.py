"""Factors of one parameter: any of scipy's by name, a histogram, or a choice among values.

They hold plain numbers only. A frozen scipy distribution holds a random state too, which would
change a simulator's fingerprint.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

_HIGHEST = 700.0  # stands for the log density at a pole
# scipy wraps their draws into one fixed turn, whatever their `loc` and `scale`.
_CIRCULAR = "vonmises_line", "wrapcauchy"


def family(name: str) -> Any:
    """The distribution of one variable that `scipy.stats` has under `name`, or None."""
    from scipy import stats  # It takes a second to import.

    found = getattr(stats, name, None)
    return found if isinstance(found, stats.rv_continuous | stats.rv_discrete) else None


@dataclass(frozen=True)
class Named:
    """`scipy.stats.<kind>(**arguments)`. With arrays for arguments it draws several at once."""

    names: tuple[str, ...]
    lower: np.ndarray
    upper: np.ndarray
    kind: str
    arguments: dict[str, Any]
    cut: bool = False  # whether the limits lie inside its own

    @property
    def discrete(self) -> bool:
        return hasattr(family(self.kind), "pmf")

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        shape = n, len(self.names)
        if self.kind in _CIRCULAR and not self.cut:
            shapes = dict(self.arguments)
            loc, scale = shapes.pop("loc", 0), shapes.pop("scale", 1)
            return loc + scale * family(self.kind).rvs(**shapes, size=shape, random_state=rng)
        if not self.cut:
            return family(self.kind).rvs(**self.arguments, size=shape, random_state=rng)
        low, high = self.cdf(np.array([self.lower, self.upper]))
        return self.quantile(low + (high - low) * rng.random(shape)).clip(self.lower, self.upper)

    def log_prob(self, x: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            log_p = family(self.kind).logpdf(x[..., 0], **self.arguments)
        return np.where(np.isnan(log_p), -np.inf, np.minimum(log_p, _HIGHEST))

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return family(self.kind).cdf(x, **self.arguments)

    def quantile(self, level: np.ndarray) -> np.ndarray:
        return family(self.kind).ppf(level, **self.arguments)


@dataclass(frozen=True)
class Histogram:
    """Flat between neighbouring `edges`, with the probabilities `masses`."""

    names: tuple[str, ...]
    lower: np.ndarray
    upper: np.ndarray
    edges: np.ndarray
    masses: np.ndarray

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        low, high = self.cdf(np.array([self.lower, self.upper]))
        return self.quantile(low + (high - low) * rng.random((n, 1))).clip(self.lower, self.upper)

    def log_prob(self, x: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            table = np.log(self.masses) - np.log(np.diff(self.edges))
        return table[np.searchsorted(self.edges[1:-1], x[..., 0], "right")]

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return np.interp(x, self.edges, np.append(0, self.masses.cumsum()))

    def quantile(self, level: np.ndarray) -> np.ndarray:
        return np.interp(level, np.append(0, self.masses.cumsum()), self.edges)


@dataclass(frozen=True)
class Choice:
    """One of `values`, with the probabilities `masses`."""

    names: tuple[str, ...]
    lower: np.ndarray
    upper: np.ndarray
    values: np.ndarray
    masses: np.ndarray
    discrete = True

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return rng.choice(self.values, (n, 1), p=self.masses)

    def log_prob(self, x: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log((x == self.values) @ self.masses)
