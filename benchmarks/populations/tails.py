"""Posteriors with mass far from their peak: in a faint, wide tail, or across a phase's wrap."""

# ruff: noqa: RUF012  # Priors and truths are constants.

import numpy as np

from benchmarks.populations.base import Population, Targets, Theta, gaussian


class _Tabulated(Population):
    """A chain would seldom visit the far mass, so the posterior is drawn from a grid.

    The likelihood also takes an array of values for each parameter.
    """

    cells: tuple[int, ...]  # along each parameter
    targets = Targets(width=0.12, seconds=None)

    def posterior(self, catalogue: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        low, high = self.limits()
        step = (high - low) / self.cells
        middles = low + step * (np.indices(self.cells).reshape(len(step), -1).T + 0.5)
        parts = np.array_split(middles, len(middles) // 500)
        thetas = (dict(zip(self.prior, part.T, strict=True)) for part in parts)
        log_p = np.hstack([self.log_likelihood(theta, catalogue) for theta in thetas])
        p = np.exp(log_p - log_p.max())
        chosen = rng.choice(middles, count, p=p / p.sum())
        return chosen + step * rng.uniform(-0.5, 0.5, chosen.shape)


class FaintLine(_Tabulated):
    """A line of about 3.5 σ. Its position has one peak, and 1 to 2 % spread everywhere else."""

    columns = ("energy",)
    prior = {"continuum": (800, 1200), "line": (0, 80), "position": (1.0, 9.0)}
    truth = {"continuum": 1000, "line": 32, "position": 3.3}
    cells = 20, 32, 400
    _BAND, _SD = 10, 0.15

    def observed(self) -> np.ndarray:
        return self.simulate(self.truth, np.random.default_rng(1))

    def simulate(self, theta: Theta, rng: np.random.Generator) -> np.ndarray:
        line = rng.normal(theta["position"], self._SD, rng.poisson(theta["line"]))
        continuum = rng.uniform(0, self._BAND, rng.poisson(theta["continuum"]))
        return rng.permutation(np.append(continuum, line))[:, None]

    def log_likelihood(self, theta: Theta, catalogue: np.ndarray) -> float:
        line = theta["line"] * gaussian(catalogue, theta["position"], self._SD)
        density = theta["continuum"] / self._BAND + line
        return np.log(density).sum(0).squeeze() - theta["continuum"] - theta["line"]


class Ephemeris(_Tabulated):
    """Some 600 photons of a pulsed source. The phase wraps, and follows the frequency closely."""

    columns = ("time",)
    prior = {"phase": (0.0, 1.0), "frequency": (0.97, 1.03), "fraction": (0.2, 0.9)}
    truth = {"phase": 0.99, "frequency": 1.004, "fraction": 0.6}
    cells = 160, 80, 20
    _STEADY, _SPAN = 600, (6, 12)
    _times = np.linspace(6.01, 11.99, 300)[:, None]

    def _profile(self, theta: Theta, time: np.ndarray) -> np.ndarray:
        turns = theta["frequency"] * time - theta["phase"]
        return 1 + theta["fraction"] * np.cos(2 * np.pi * turns)

    def simulate(self, theta: Theta, rng: np.random.Generator) -> np.ndarray:
        time = rng.uniform(*self._SPAN, rng.poisson(2 * self._STEADY))
        return time[2 * rng.random(len(time)) < self._profile(theta, time)][:, None]

    def log_likelihood(self, theta: Theta, catalogue: np.ndarray) -> float:
        expected = self._STEADY * self._profile(theta, self._times).mean(0)
        return (np.log(self._profile(theta, catalogue)).sum(0) - expected).squeeze()

    def unwrap(self, draws: np.ndarray) -> np.ndarray:
        return np.column_stack([(draws[:, 0] - 0.5) % 1 + 0.5, draws[:, 1:]])

    def wrap_share(self, draws: np.ndarray) -> float:
        return float(np.mean(draws[:, 0] < 0.5))
