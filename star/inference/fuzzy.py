"""The fuzzy posterior (eq. B.4): the equal mixture of the posteriors of k random subsets."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp

from star.errors import InferenceError
from star.features.sets import Sets
from star.inference.ancestral import WeightedDraws
from star.inference.mcmc import run_chains
from star.inference.model import Model
from star.inference.proposal import jump
from star.inference.straightening import Straightening


def partition(catalogue: np.ndarray, k: int, rng: np.random.Generator) -> list[np.ndarray]:
    """Give each object to one of k subsets, with equal probability. Their sizes vary."""
    owner = rng.integers(k, size=len(catalogue))
    return [catalogue[owner == j] for j in range(k)]


def fuzzy_chains(
    model: Model,
    subsets: Sets,
    draws: WeightedDraws,
    walkers: int,
    effective_samples: int,
    max_steps: int,
    rng: np.random.Generator,
    progress: Callable[[float], None] = lambda share: None,
) -> np.ndarray:
    """emcee chains [walker, draw, d]. The subsets' own `draws` start and normalise them."""
    k, log_norm = len(subsets.sizes), draws.log_normalisation[:, None]

    nearby, start = _starting_points(draws, walkers, rng)
    frame = Straightening.fit(nearby)  # Walkers mix several times faster along a straight ridge.

    def log_prob(z: np.ndarray) -> np.ndarray:
        log_p = model.log_prob(np.broadcast_to(frame.inverse(z), (k, *z.shape)), subsets) - log_norm
        return log_p[0] if k == 1 else logsumexp(log_p, 0) - math.log(k)

    def guided(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Reaches into, and out of, far tails that the straightening does not follow."""
        theta, log_ratio = jump(model, frame.inverse(z), subsets, rng)
        return frame.forward(theta), log_ratio

    limits = effective_samples, max_steps
    return frame.inverse(run_chains(log_prob, frame.forward(start), *limits, rng, progress, guided))


def _starting_points(
    draws: WeightedDraws, walkers: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Many draws near the posterior, and a distinct one for each walker.

    If a few draws hold all the weight, as for data unlike the simulations, weights are evened out.
    """
    for power in 0.5 ** np.arange(12):
        nearby = WeightedDraws(draws.theta, power * draws.log_weights).mixture(20 * walkers, rng)
        start = rng.permutation(np.unique(nearby, axis=0))
        if len(start) >= 2 * walkers:
            break
    if len(start) < walkers:
        raise InferenceError(
            f"The chain cannot start: only {len(start)} draws for {walkers} walkers lie inside the "
            "prior and the round's bound"
        )
    return nearby, start[:walkers]
