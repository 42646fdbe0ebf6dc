"""Mixtures: sources at unknown places, beside one another or on a background."""

# ruff: noqa: RUF012  # Priors and truths are constants.

import numpy as np
from scipy.special import i0e

from benchmarks.populations.base import Population, Targets, Theta, gaussian

_TURN = 2 * np.pi


class TwoPeaks(Population):
    """Some 1,000 velocities from two equal streams. Swapping them gives a second, equal mode."""

    columns = ("velocity",)
    prior = {"mean_1": (-3, 3), "mean_2": (-3, 3), "width": (0.3, 1.5)}
    truth = {"mean_1": -1.0, "mean_2": 1.5, "width": 0.7}
    targets = Targets(seconds=120)

    def simulate(self, theta: Theta, rng: np.random.Generator) -> np.ndarray:
        streams = rng.choice(self.vector(theta)[:2], rng.poisson(1000))
        return rng.normal(streams, theta["width"])[:, None]

    def log_likelihood(self, theta: Theta, catalogue: np.ndarray) -> float:
        streams = gaussian(catalogue.T, self.vector(theta)[:2, None], theta["width"])
        return np.log(streams.sum(0)).sum()

    def posterior(self, catalogue: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        draws = super().posterior(catalogue, count, rng)
        draws[:, :2] = rng.permuted(draws[:, :2], axis=1)
        return draws

    def unfold(self, draws: np.ndarray) -> np.ndarray:
        return np.column_stack([draws[:, :2].min(1), draws[:, :2].max(1), draws[:, 2]])

    def mode_share(self, draws: np.ndarray) -> float:
        return float(np.mean(draws[:, 0] < draws[:, 1]))


class Clump(Population):
    """Some 80 stars in a blob with σ = 1 % of the field's side, among 2,000 on a gradient."""

    columns = "x", "y"
    prior = {
        "field": (1500, 2500),
        "tilt_x": (-0.5, 0.5),
        "tilt_y": (-0.5, 0.5),
        "members": (30, 150),
        "centre_x": (0.1, 0.9),
        "centre_y": (0.1, 0.9),
    }
    truth = dict(zip(prior, (2000, 0.3, -0.15, 80, 0.37, 0.71), strict=True))
    _SD = 0.01  # The field's edge is at least 10 σ away, so no member is lost.

    def _gradient(self, theta: Theta, places: np.ndarray) -> np.ndarray:
        """Between 0 and 2, with a mean of 1 over the unit square."""
        return 1 + (2 * places - 1) @ [theta["tilt_x"], theta["tilt_y"]]

    def simulate(self, theta: Theta, rng: np.random.Generator) -> np.ndarray:
        places = rng.random((rng.poisson(2 * theta["field"]), 2))
        field = places[rng.uniform(0, 2, len(places)) < self._gradient(theta, places)]
        members = rng.normal(self.vector(theta)[4:], self._SD, (rng.poisson(theta["members"]), 2))
        stars = np.concatenate([field, members])
        return stars[rng.permutation(len(stars))]

    def log_likelihood(self, theta: Theta, catalogue: np.ndarray) -> float:
        x, y = gaussian(catalogue, self.vector(theta)[4:], self._SD).T
        density = theta["field"] * self._gradient(theta, catalogue) + theta["members"] * x * y
        return np.log(density).sum() - theta["field"] - theta["members"]


class Pulse(Population):
    """Some 1,500 photons' phases, with a von Mises pulse that lies across phase 0.

    Three detectors, known by their codes, share the pulse equally and differ in background.
    """

    columns = "phase", "detector"
    prior = {f"background_{code}": (100, 800) for code in (1, 2, 7)}
    prior |= {"pulsed": (100, 600), "concentration": (2, 20), "position": (0, _TURN)}
    truth = dict(zip(prior, (200, 400, 600, 300, 8, 0.01), strict=True))
    _codes = np.array([1, 2, 7])

    def simulate(self, theta: Theta, rng: np.random.Generator) -> np.ndarray:
        steady = np.repeat(self._codes, rng.poisson(self.vector(theta)[:3]))
        pulsed = rng.choice(self._codes, rng.poisson(theta["pulsed"]))
        peak = rng.vonmises(theta["position"], theta["concentration"], len(pulsed)) % _TURN
        phases = np.concatenate([rng.uniform(0, _TURN, len(steady)), peak])
        photons = np.column_stack([phases, np.concatenate([steady, pulsed])])
        return photons[rng.permutation(len(photons))]

    def log_likelihood(self, theta: Theta, catalogue: np.ndarray) -> float:
        (phase, code), backgrounds = catalogue.T, self.vector(theta)[:3]
        kappa = theta["concentration"]
        profile = np.exp(kappa * (np.cos(phase - theta["position"]) - 1)) / i0e(kappa)
        density = backgrounds[self._codes.searchsorted(code)] + theta["pulsed"] / 3 * profile
        return np.log(density).sum() - backgrounds.sum() - theta["pulsed"]

    def posterior(self, catalogue: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        limits = self.limits()
        limits[:, -1] -= np.pi
        draws = self.chain(catalogue, count, rng, limits)
        return np.column_stack([draws[:, :-1], draws[:, -1] % _TURN])

    def unwrap(self, draws: np.ndarray) -> np.ndarray:
        return np.column_stack([draws[:, :-1], (draws[:, -1] + np.pi) % _TURN - np.pi])

    def wrap_share(self, draws: np.ndarray) -> float:
        return float(np.mean(draws[:, -1] > np.pi))
