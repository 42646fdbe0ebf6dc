"""What every population states, and its exact posterior from its likelihood."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

Theta = Mapping[str, float]
_INDEPENDENT_DRAWS = 8000  # The reference's means are then good to about 0.01 σ.
_BURN_IN, _MOST_STEPS = 1000, 100_000


class Targets(NamedTuple):
    """The most that is allowed. Besides, no width may be under 0.93 of the exact one."""

    shift: float | None = 0.2  # exact standard deviations
    width: float | None = 0.07  # relative error
    seconds: float | None = 180  # on two cores
    two_sample: float = 0.56
    calls: int | None = None


class Population:
    """The inference is given `columns`, `prior`, `simulate`, `group_by` and `neighbours`.

    The rest is for judging it.
    """

    columns: tuple[str, ...]
    group_by: str | None = None
    neighbours: tuple[str, ...] | None = None
    prior: Mapping[str, tuple[float, float]]  # uniform
    truth: Theta
    targets = Targets()

    def simulate(self, theta: Theta, rng: np.random.Generator) -> np.ndarray:
        raise NotImplementedError

    def log_likelihood(self, theta: Theta, catalogue: np.ndarray) -> float:
        """Up to a constant. A population with its own `posterior` needs none."""
        raise NotImplementedError

    def observed(self) -> np.ndarray:
        return self.simulate(self.truth, np.random.default_rng(0))

    def limits(self) -> np.ndarray:
        """[lower or upper, parameter]"""
        return np.array(list(self.prior.values()), float).T

    def vector(self, theta: Theta) -> np.ndarray:
        return np.array([theta[name] for name in self.prior])

    def named(self, point: np.ndarray) -> Theta:
        return dict(zip(self.prior, point.tolist(), strict=True))

    def unwrap(self, draws: np.ndarray) -> np.ndarray:
        """With no angle cut in two by the ends of its prior. All comparisons see these."""
        return draws

    def unfold(self, draws: np.ndarray) -> np.ndarray:
        """With mirrored modes laid on one another, for comparing means and widths."""
        return draws

    def mode_share(self, draws: np.ndarray) -> float | None:
        """The weight of one of two modes that must be equal, if there are such."""
        return None

    def wrap_share(self, draws: np.ndarray) -> float | None:
        """The mass on the far side of an angle's wrap from the truth, if there is such an angle."""
        return None

    def posterior(self, catalogue: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """Exact draws, [count, parameter]."""
        return self.chain(catalogue, count, rng, self.limits())

    def chain(
        self, catalogue: np.ndarray, count: int, rng: np.random.Generator, limits: np.ndarray
    ) -> np.ndarray:
        """Draws within `limits` of the mode that holds the truth, by differential evolution."""
        import emcee  # Here, so that the processes that only simulate start sooner.

        low, high = limits

        def log_prob(point: np.ndarray) -> float:
            inside = ((low < point) & (point < high)).all()
            return self.log_likelihood(self.named(point), catalogue) if inside else -np.inf

        shape = max(32, 4 * len(low)), len(low)
        sampler = emcee.EnsembleSampler(*shape, log_prob, moves=emcee.moves.DEMove())
        start = self.vector(self.truth) + 1e-3 * (high - low) * rng.standard_normal(shape)
        seeded = np.random.RandomState(rng.integers(2**32)).get_state()
        state = sampler.run_mcmc(emcee.State(start, random_state=seeded), _BURN_IN, store=False)
        while sampler.iteration < _MOST_STEPS:
            state = sampler.run_mcmc(state, 1000)
            steps = sampler.iteration / sampler.get_autocorr_time(tol=0).max()
            if steps > 50 and steps * shape[0] > _INDEPENDENT_DRAWS:
                return rng.choice(sampler.get_chain(flat=True), count, replace=False)
        raise RuntimeError(f"The exact chain of {type(self).__name__} did not mix")


def gaussian(x: np.ndarray, mean: np.ndarray | float, sd: float) -> np.ndarray:
    """A normal density, without scipy.stats' cost per call."""
    return np.exp(-0.5 * ((x - mean) / sd) ** 2) / (sd * np.sqrt(2 * np.pi))
