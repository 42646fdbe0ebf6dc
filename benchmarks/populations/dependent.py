"""Populations whose rows belong together: in objects, or as neighbours."""

# ruff: noqa: RUF012  # Priors and truths are constants.

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from benchmarks.populations.base import Population, Targets, Theta

_GROUPED = Targets(0.25, 0.10, None)
_NEAR = Targets(0.35, 0.15, None)


class Siblings(Population):
    """Some 375 objects in 150 hosts. Those of one host share part of their scatter."""

    columns, group_by, targets = ("host", "residual"), "host", _GROUPED
    prior = {"mean": (-0.2, 0.2), "between": (0.0, 0.2), "within": (0.02, 0.2)}
    truth = {"mean": 0.03, "between": 0.11, "within": 0.06}
    _HOSTS = 150

    def simulate(self, theta: Theta, rng: np.random.Generator) -> np.ndarray:
        members = 1 + rng.poisson(1.5, self._HOSTS)
        shared = rng.normal(theta["mean"], theta["between"], self._HOSTS).repeat(members)
        own = theta["within"] * rng.standard_normal(len(shared))
        return np.column_stack([np.arange(self._HOSTS).repeat(members), shared + own])

    def log_likelihood(self, theta: Theta, catalogue: np.ndarray) -> float:
        """A host's covariance is a multiple of the identity plus one of rank 1."""
        host, offset = catalogue[:, 0].astype(int), catalogue[:, 1] - theta["mean"]
        own, shared = theta["within"] ** 2, theta["between"] ** 2
        growth = 1 + np.bincount(host) * shared / own
        explained = shared / own * (np.bincount(host, offset) ** 2 / growth).sum()
        square = (offset @ offset - explained) / own
        return -0.5 * (square + len(host) * np.log(own) + np.log(growth).sum())


class Transients(Population):
    """Some 250 light curves of about seven epochs, each found only if bright at time 0."""

    columns, group_by, targets = ("object", "time", "flux"), "object", _GROUPED
    prior = {
        "bright": (0.6, 1.4),
        "spread": (0.1, 0.5),
        "stretch": (-0.3, 0.3),
        "variety": (0.03, 0.4),
        "link": (-0.8, 0.8),
    }
    truth = {"bright": 1.0, "spread": 0.3, "stretch": 0.1, "variety": 0.2, "link": 0.4}
    _EXPECTED, _NOISE, _TRIGGER = 400, 0.1, 0.9

    def _templates(self, time: np.ndarray) -> np.ndarray:
        peak = np.exp(-0.5 * time**2)
        return np.column_stack([peak, peak * time**2])

    def _population(self, theta: Theta) -> tuple[np.ndarray, np.ndarray]:
        """The mean of the two templates' amplitudes, and a root of their covariance."""
        spread, variety, link = theta["spread"], theta["variety"], theta["link"]
        root = np.array([[spread, 0], [variety * link, variety * np.sqrt(1 - link**2)]])
        return np.array([theta["bright"], theta["stretch"]]), root

    def simulate(self, theta: Theta, rng: np.random.Generator) -> np.ndarray:
        (mean, root), count = self._population(theta), rng.poisson(self._EXPECTED)
        amplitudes = mean + rng.standard_normal((count, 2)) @ root.T
        owner = np.append(np.arange(count), np.arange(count).repeat(rng.poisson(6, count)))
        time = np.append(np.zeros(count), rng.uniform(-3, 3, len(owner) - count))
        flux = rng.normal((self._templates(time) * amplitudes[owner]).sum(1), self._NOISE)
        return np.column_stack([owner, time, flux])[flux[owner] > self._TRIGGER]

    def log_likelihood(self, theta: Theta, catalogue: np.ndarray) -> float:
        """Each object's amplitudes are integrated out, in units that make them a unit normal."""
        (mean, root), owner = self._population(theta), catalogue[:, 0].astype(int)
        templates = self._templates(catalogue[:, 1])
        residual = (catalogue[:, 2] - templates @ mean) / self._NOISE
        x, y = (templates @ root / self._NOISE).T
        terms = x * x, x * y, y * y, x * residual, y * residual
        xx, xy, yy, xr, yr = (np.bincount(owner, term) for term in terms)
        determinant = (1 + xx) * (1 + yy) - xy**2
        explained = ((1 + yy) * xr**2 - 2 * xy * xr * yr + (1 + xx) * yr**2) / determinant
        found = ndtr((mean[0] - self._TRIGGER) / np.hypot(theta["spread"], self._NOISE))
        square = residual @ residual - explained.sum()
        return -0.5 * (square + np.log(determinant).sum()) - self._EXPECTED * found


class Bursts(Population):
    """Some 600 bursts, each of which may set off others: a Hawkes process."""

    columns, neighbours, targets = ("time",), ("time",), _NEAR
    prior = {"background": (0.2, 1.0), "branching": (0.05, 0.8), "log_delay": (-2.0, -0.5)}
    truth = {"background": 0.5, "branching": 0.5, "log_delay": -1.3}
    _SPAN = 600.0

    def simulate(self, theta: Theta, rng: np.random.Generator) -> np.ndarray:
        generations = [self._SPAN * rng.random(rng.poisson(theta["background"] * self._SPAN))]
        while len(latest := generations[-1]):
            causes = latest.repeat(rng.poisson(theta["branching"], len(latest)))
            times = causes + 10 ** theta["log_delay"] * rng.standard_exponential(len(causes))
            generations.append(times[times < self._SPAN])
        return np.sort(np.concatenate(generations))[:, None]

    def log_likelihood(self, theta: Theta, catalogue: np.ndarray) -> float:
        decay, branching = 10 ** -theta["log_delay"], theta["branching"]
        scaled = decay * catalogue[:, 0]
        echo = np.exp(np.logaddexp.accumulate(np.append(-np.inf, scaled[:-1])) - scaled)
        set_off = -branching * np.expm1(scaled - decay * self._SPAN).sum()
        rates = theta["background"] + branching * decay * echo
        return np.log(rates).sum() - theta["background"] * self._SPAN - set_off


class Flows(Population):
    """Residuals at 200 fixed places, correlated as by peculiar velocities."""

    columns, neighbours, targets = ("x", "y", "residual"), ("x", "y"), _NEAR
    prior = {"flow": (0.02, 0.3), "length": (0.05, 0.4), "scatter": (0.03, 0.2)}
    truth = {"flow": 0.15, "length": 0.15, "scatter": 0.08}
    _places = np.random.default_rng(5).random((200, 2))
    _distances = cdist(_places, _places)

    def _covariance(self, theta: Theta) -> np.ndarray:
        shared = theta["flow"] ** 2 * np.exp(self._distances / -theta["length"])
        return shared + np.diag(np.full(len(shared), theta["scatter"] ** 2))

    def simulate(self, theta: Theta, rng: np.random.Generator) -> np.ndarray:
        covariance, zeros = self._covariance(theta), np.zeros(len(self._places))
        residual = rng.multivariate_normal(zeros, covariance, method="cholesky")
        return np.column_stack([self._places, residual])

    def log_likelihood(self, theta: Theta, catalogue: np.ndarray) -> float:
        factor, residual = cho_factor(self._covariance(theta)), catalogue[:, 2]
        return -0.5 * residual @ cho_solve(factor, residual) - np.log(factor[0].diagonal()).sum()
