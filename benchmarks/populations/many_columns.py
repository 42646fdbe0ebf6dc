"""Independent rows of three or more columns: a thin feature, and a large catalogue."""

# ruff: noqa: RUF012  # Priors and truths are constants.

import numpy as np
from scipy.special import ndtr

from benchmarks.populations.base import Population, Targets, Theta, gaussian

_LATEST: dict[str, np.ndarray] = {}


class Stream(Population):
    """About 120 stars along a thin, slanted line and at one velocity, in a field of 1,500."""

    columns, targets = ("x", "y", "v"), Targets(0.3, 0.12, None)
    prior = {
        "members": (50, 250),
        "height": (-0.5, 0.5),
        "tilt": (-0.4, 0.4),
        "speed": (-2, 2),
        "width": (0.01, 0.06),
    }
    truth = {"members": 120, "height": 0.13, "tilt": -0.22, "speed": 0.9, "width": 0.025}
    _FIELD, _HALF_HEIGHT, _DISPERSION = 1500, 1.2, 0.1

    def simulate(self, theta: Theta, rng: np.random.Generator) -> np.ndarray:
        members = rng.poisson(theta["members"])
        count = members + rng.poisson(self._FIELD)
        x, y = rng.uniform(-1, 1, (2, count)) * [[1], [self._HALF_HEIGHT]]
        v = rng.standard_normal(count)
        y[:members] = rng.normal(theta["height"] + theta["tilt"] * x[:members], theta["width"])
        v[:members] = theta["speed"] + self._DISPERSION * v[:members]
        return rng.permutation(np.column_stack([x, y, v]))

    def log_likelihood(self, theta: Theta, catalogue: np.ndarray) -> float:
        x, y, v = catalogue.T
        across = gaussian(y, theta["height"] + theta["tilt"] * x, theta["width"])
        stream = theta["members"] * across * gaussian(v, theta["speed"], self._DISPERSION)
        field = self._FIELD / (2 * self._HALF_HEIGHT) * gaussian(v, 0, 1)
        return np.log(stream + field).sum() - theta["members"]


class Tripp(Population):
    """About 35,000 standard candles with a stretch and a colour, cut on their brightness."""

    columns, targets = ("distance", "x1", "c", "m"), Targets(0.25, 0.08, None)
    prior = {
        "M": (-0.3, 0.3),
        "curve": (-0.3, 0.3),
        "alpha": (0.05, 0.25),
        "beta": (2.0, 4.0),
        "scatter": (0.05, 0.2),
        "colour": (-0.05, 0.05),
    }
    truth = {"M": 0.05, "curve": -0.1, "alpha": 0.14, "beta": 3.1, "scatter": 0.12, "colour": 0.01}
    _EXPECTED, _LIMIT, _COLOURS = 50_000, 2.1, 0.08
    _distances = np.linspace(0, 1, 801)[1::2]

    def _standard(self, theta: Theta, distance: np.ndarray) -> np.ndarray:
        return theta["M"] + distance * (3 + theta["curve"] * distance)

    def simulate(self, theta: Theta, rng: np.random.Generator) -> np.ndarray:
        distance = rng.random(rng.poisson(self._EXPECTED))
        x1, c = rng.normal([[0], [theta["colour"]]], [[1], [self._COLOURS]], (2, len(distance)))
        mean = self._standard(theta, distance) - theta["alpha"] * x1 + theta["beta"] * c
        m = rng.normal(mean, theta["scatter"])
        return np.column_stack([distance, x1, c, m])[m < self._LIMIT]

    def log_likelihood(self, theta: Theta, catalogue: np.ndarray) -> float:
        alpha, beta, scatter = theta["alpha"], theta["beta"], theta["scatter"]
        residual = np.array([-theta["M"], -theta["curve"], -3, alpha, -beta, 1]) / scatter
        tint = np.array([-theta["colour"], 0, 0, 0, 1, 0]) / self._COLOURS
        margin = self._LIMIT - self._standard(theta, self._distances) - beta * theta["colour"]
        found = ndtr(margin / np.linalg.norm([alpha, beta * self._COLOURS, scatter]))
        square = sum(each @ self._products(catalogue) @ each for each in (residual, tint))
        return -0.5 * square - len(catalogue) * np.log(scatter) - self._EXPECTED * found.mean()

    def _products(self, catalogue: np.ndarray) -> np.ndarray:
        """Of 1, distance², and the columns: all that the likelihood needs. The latest is kept."""
        if _LATEST.get("catalogue") is not catalogue:
            terms = np.column_stack([np.ones(len(catalogue)), catalogue[:, 0] ** 2, catalogue])
            _LATEST.update(catalogue=catalogue, products=terms.T @ terms)
        return _LATEST["products"]


class TrippMillion(Tripp):
    """The same with a million rows."""

    targets, _EXPECTED = Targets(0.3, 0.1, None), 1_450_000
