"""The fuzzy posterior (eq. B.4): the equal mixture of the posteriors of k random subsets.

Independent jumps for emcee, from the estimator's own proposal.
"""

import math
from collections.abc import Callable

import numpy as np
import torch
from scipy.special import logsumexp

from star.core.posterior import Posterior
from star.core.proposals.transport import TransportMap
from star.core.sampling.ancestral import WeightedDraws
from star.core.sampling.mcmc import run_chains
from star.core.sets import Sets
from star.errors import InferenceError
from star.problem.structure import Structure


def partition(
    catalogue: np.ndarray, k: int, rng: np.random.Generator, structure: Structure | None = None
) -> list[np.ndarray]:
    """Give each object to one of k subsets, with equal probability. Their sizes vary."""
    owner = (structure or Structure()).by_object(catalogue, lambda n: rng.integers(k, size=n))
    return [catalogue[owner == j] for j in range(k)]


def fuzzy_chains(
    posterior: Posterior,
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
    frame = TransportMap.fit(nearby)  # Walkers mix several times faster along a straight ridge.

    def log_prob(z: np.ndarray) -> np.ndarray:
        theta = frame.inverse(z)
        log_p = posterior.log_prob(np.broadcast_to(theta, (k, *z.shape)), subsets) - log_norm
        log_p = np.where(posterior.proposal.chart.holds(theta), log_p, -np.inf)
        return log_p[0] if k == 1 else logsumexp(log_p, 0) - math.log(k)

    def guided(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Reaches into, and out of, far tails that the straightening does not follow."""
        theta, log_ratio = jump(posterior, frame.inverse(z), subsets, rng)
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


@torch.inference_mode()
def jump(
    posterior: Posterior, theta: np.ndarray, sets: Sets, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """For `theta` [n, d]: draws from the sets' mixed proposals, and log Hastings ratios."""
    (n, d), k = theta.shape, len(sets.sizes)
    u = posterior.tensor(np.zeros((k, n, d)))
    posterior.estimator.propose(u, sets, slice(0, d), rng)
    new = u[rng.integers(k, size=n), np.arange(n)]
    both = torch.cat([posterior.tensor(posterior.whiten(theta)), new]).expand(k, -1, -1)
    log_q = posterior.estimator.log_proposal(both, sets).logsumexp(0).cpu().numpy()
    return posterior.unwhiten(new.cpu().numpy().astype(float)), log_q[:n] - log_q[n:]
