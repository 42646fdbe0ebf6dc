"""The plainest factors of a prior, and what every factor offers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from star.errors import ConfigError


class Factor(Protocol):
    """A density over `names`, within the box from `lower` to `upper`."""

    @property
    def names(self) -> tuple[str, ...]: ...
    @property
    def lower(self) -> np.ndarray: ...
    @property
    def upper(self) -> np.ndarray: ...

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Independent draws, [n, len(names)]."""

    def log_prob(self, x: np.ndarray) -> np.ndarray:
        """Up to a constant, at `x` [..., len(names)] inside the box."""


@dataclass(frozen=True)
class Flat:
    """Uniform in one parameter, or in its logarithm."""

    names: tuple[str, ...]
    lower: np.ndarray
    upper: np.ndarray
    logarithmic: bool

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        if self.logarithmic:
            return np.exp(rng.uniform(np.log(self.lower), np.log(self.upper), (n, 1)))
        return rng.uniform(self.lower, self.upper, (n, 1))

    def log_prob(self, x: np.ndarray) -> np.ndarray:
        if self.logarithmic:
            return -np.log(np.maximum(x[..., 0], self.lower[0]))
        return np.zeros(x.shape[:-1])

    def cdf(self, x: np.ndarray) -> np.ndarray:
        """Up to an added constant: the integral of exp(`log_prob`)."""
        return np.log(x) if self.logarithmic else x

    def quantile(self, level: np.ndarray) -> np.ndarray:
        """The inverse of `cdf`."""
        return np.exp(level) if self.logarithmic else level


@dataclass(frozen=True)
class Normal:
    """A normal distribution in one or more parameters, cut to a box."""

    names: tuple[str, ...]
    lower: np.ndarray
    upper: np.ndarray
    mean: np.ndarray
    cov: np.ndarray

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        kept = np.empty((0, len(self.names)))
        for _ in range(1000):
            x = rng.multivariate_normal(self.mean, self.cov, max(n, 1000), method="cholesky")
            kept = np.concatenate([kept, x[((x >= self.lower) & (x <= self.upper)).all(1)]])
            if len(kept) >= n:
                return kept[:n]
        raise ConfigError(f"prior.{self.names[0]}: its limits leave almost none of the normal")

    def log_prob(self, x: np.ndarray) -> np.ndarray:
        offset = x - self.mean
        return -0.5 * ((offset @ np.linalg.inv(self.cov)) * offset).sum(-1)

    def given(self, fixed: Mapping[str, float]) -> "Normal":
        known = np.array([name in fixed for name in self.names])
        values = np.array([fixed[name] for name in self.names if name in fixed])
        gain = self.cov[~known][:, known] @ np.linalg.inv(self.cov[known][:, known])
        return Normal(
            tuple(name for name in self.names if name not in fixed),
            self.lower[~known],
            self.upper[~known],
            self.mean[~known] + gain @ (values - self.mean[known]),
            self.cov[~known][:, ~known] - gain @ self.cov[known][:, ~known],
        )
