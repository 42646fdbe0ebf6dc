"""Two tasks of sbi-benchmark/sbibm (MIT; Lueckmann et al. 2021), each with its observation 1."""

# ruff: noqa: RUF012  # Priors and truths are constants.

import numpy as np

from benchmarks.populations.base import Population, Targets, Theta

_JOINT_ONLY = Targets(shift=None, width=None, seconds=None, calls=100_000)


class Slcp(Population):
    """Four draws of a bivariate normal. The signs of t3 and t4 are lost, which makes four modes."""

    columns = "x", "y"
    prior = dict.fromkeys(["t1", "t2", "t3", "t4", "t5"], (-3, 3))
    # Not the observation's own, but a point of its posterior for the exact chain to start from.
    truth = {"t1": 0.0, "t2": 0.0, "t3": 2.6, "t4": 1.1, "t5": 2.4}
    targets = _JOINT_ONLY._replace(two_sample=0.65)

    def observed(self) -> np.ndarray:
        x = 2.3718784, 9.931435, -10.436423, -1.2343777
        return np.column_stack([x, (0.49947417, 1.7136912, -1.9067793, -0.09735)])

    def _cholesky(self, theta: Theta) -> np.ndarray:
        scales, correlation = np.array([theta["t3"], theta["t4"]]) ** 2, np.tanh(theta["t5"])
        covariance = np.outer(scales, scales) * [[1, correlation], [correlation, 1]]
        return np.linalg.cholesky(covariance + 1e-6 * np.eye(2))

    def simulate(self, theta: Theta, rng: np.random.Generator) -> np.ndarray:
        return self.vector(theta)[:2] + rng.standard_normal((4, 2)) @ self._cholesky(theta).T

    def log_likelihood(self, theta: Theta, catalogue: np.ndarray) -> float:
        factor = self._cholesky(theta)
        white = np.linalg.solve(factor, (catalogue - self.vector(theta)[:2]).T)
        return -0.5 * np.sum(white**2) - len(catalogue) * np.log(factor.diagonal()).sum()

    def posterior(self, catalogue: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        limits = self.limits()
        limits[0, 2:4] = 0
        draws = self.chain(catalogue, count, rng, limits)
        draws[:, 2:4] *= rng.choice([-1, 1], (count, 2))
        return draws


class TwoMoons(Population):
    """One point of a half ring, which the parameters move. The sign of their sum is lost."""

    columns = "x", "y"
    prior = {"t1": (-1, 1), "t2": (-1, 1)}
    targets = _JOINT_ONLY._replace(two_sample=0.55)
    _rotation = np.array([[1, 1], [-1, 1]]) / np.sqrt(2)

    def observed(self) -> np.ndarray:
        return np.array([[-0.6396706, 0.16234657]])

    def _ring(self, count: int, rng: np.random.Generator) -> np.ndarray:
        angle, radius = rng.uniform(-np.pi / 2, np.pi / 2, count), rng.normal(0.1, 0.01, count)
        return np.column_stack([0.25 + radius * np.cos(angle), radius * np.sin(angle)])

    def simulate(self, theta: Theta, rng: np.random.Generator) -> np.ndarray:
        along, across = self._rotation @ self.vector(theta)
        return self._ring(1, rng) + np.array([-abs(along), across])

    def posterior(self, catalogue: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """The noise is added, so each draw of it gives the move that would explain the point."""
        draws = np.empty((0, 2))
        while len(draws) < count:
            moves = catalogue - self._ring(count, rng)
            moves = moves[moves[:, 0] < 0]
            moves[:, 0] *= rng.choice([-1, 1], len(moves))
            points = moves @ self._rotation
            draws = np.concatenate([draws, points[(abs(points) < 1).all(1)]])
        return draws[:count]
