"""Populations in which one column scatters about a function of the others."""

# ruff: noqa: RUF012  # Priors and truths are constants.

import numpy as np
from scipy.special import ndtr, ndtri

from benchmarks.populations.base import Population, Targets, Theta


class Scaling(Population):
    """A plane in five predictors. Each row has its own error bar, and only y > 0 is detected."""

    columns = "x1", "x2", "x3", "x4", "x5", "error", "y"
    prior = dict.fromkeys(["a", "b1", "b2", "b3", "b4", "b5"], (-1, 1)) | {"scatter": (0.02, 0.5)}
    truth = {"a": 0.2, "b1": 0.6, "b2": -0.4, "b3": 0.3, "b4": 0.1, "b5": -0.7, "scatter": 0.1}
    targets = Targets(shift=0.25, width=0.1, seconds=240, two_sample=0.6)
    _error_bars, _PARENT = np.geomspace(0.02, 0.6, 30), 2000

    def simulate(self, theta: Theta, rng: np.random.Generator) -> np.ndarray:
        size, slopes = rng.poisson(self._PARENT), self.vector(theta)[1:6]
        x, error = rng.standard_normal((size, 5)), rng.choice(self._error_bars, size)
        y = rng.normal(theta["a"] + x @ slopes, np.hypot(theta["scatter"], error))
        return np.column_stack([x, error, y])[y > 0]

    def log_likelihood(self, theta: Theta, catalogue: np.ndarray) -> float:
        x, error, y = catalogue[:, :5], catalogue[:, 5], catalogue[:, 6]
        slopes, intrinsic = self.vector(theta)[1:6], theta["scatter"] ** 2
        detected = ndtr(theta["a"] / np.sqrt(slopes @ slopes + intrinsic + self._error_bars**2))
        residual, variance = y - theta["a"] - x @ slopes, intrinsic + error**2
        return _log_normal(residual, variance) - self._PARENT * detected.mean()


class ScalingReversed(Scaling):
    """`Scaling` with its last column first, which must make no difference."""

    columns = Scaling.columns[::-1]

    def simulate(self, theta: Theta, rng: np.random.Generator) -> np.ndarray:
        return np.fliplr(super().simulate(theta, rng))

    def log_likelihood(self, theta: Theta, catalogue: np.ndarray) -> float:
        return super().log_likelihood(theta, np.fliplr(catalogue))


class Decades(Population):
    """Always 800 sources: a flux from 1e-26 to 1e-20, a power of it, and a date that says nothing.

    The number of sources per decade falls as flux ** -counts_slope. The scatter is in dex.
    """

    columns = "flux", "size", "date"
    prior = {
        "counts_slope": (0.05, 0.6),
        "offset": (-1, 1),
        "power": (0, 1),
        "scatter": (0.05, 0.5),
    }
    truth = {"counts_slope": 0.2, "offset": 0.3, "power": 0.6, "scatter": 0.15}
    _ROWS, _UNIT, _DECADES = 800, 1e-26, 6

    def _relation(self, theta: Theta, decade: np.ndarray) -> np.ndarray:
        return theta["offset"] + theta["power"] * (decade - self._DECADES / 2)

    def simulate(self, theta: Theta, rng: np.random.Generator) -> np.ndarray:
        rate = theta["counts_slope"] * np.log(10)
        decade = -np.log1p(rng.random(self._ROWS) * np.expm1(-rate * self._DECADES)) / rate
        size = 10 ** rng.normal(self._relation(theta, decade), theta["scatter"])
        date = 2.46e6 + rng.uniform(0, 365, self._ROWS)
        return np.column_stack([self._UNIT * 10**decade, size, date])

    def log_likelihood(self, theta: Theta, catalogue: np.ndarray) -> float:
        decade, log_size = np.log10(catalogue[:, :2] / [self._UNIT, 1]).T
        rate = theta["counts_slope"] * np.log(10)
        fluxes = np.sum(np.log(rate / -np.expm1(-rate * self._DECADES)) - rate * decade)
        return fluxes + _log_normal(log_size - self._relation(theta, decade), theta["scatter"] ** 2)


class Idle(Population):
    """The mean of 500 unit normals, and twelve parameters that the simulator never reads."""

    columns = ("x",)
    prior = {"a": (-3, 3)} | {f"n{i}": (0, 1) for i in range(12)}
    truth = dict.fromkeys(prior, 0.5) | {"a": 0.3}
    targets = Targets(seconds=120)

    def simulate(self, theta: Theta, rng: np.random.Generator) -> np.ndarray:
        return rng.normal(theta["a"], 1, (500, 1))

    def posterior(self, catalogue: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        draws = rng.uniform(*self.limits(), (count, len(self.prior)))
        mean, sd = catalogue.mean(), len(catalogue) ** -0.5
        allowed = ndtr((np.array(self.prior["a"]) - mean) / sd)
        draws[:, 0] = mean + sd * ndtri(rng.uniform(*allowed, count))
        return draws


def _log_normal(residual: np.ndarray, variance: np.ndarray | float) -> float:
    return -0.5 * np.sum(residual**2 / variance + np.log(variance))
