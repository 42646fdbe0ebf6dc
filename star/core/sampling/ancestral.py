"""Sampling group by group, for many sets at once and with no burn-in.

Each draw proposes candidates for a group and keeps one with probability ∝ r̂_g p(θ_g) / proposal.
Weighted by the product of its groups' mean candidate weights, it is an exact importance sample
of Π_g r̂_g p(θ_g), however few the candidates.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from scipy.special import logsumexp, softmax
from torch import Tensor

from star.core.posterior import Posterior
from star.core.sets import Sets
from star.errors import InferenceError

_POINTS = 2**13  # evaluated at a time


@dataclass(frozen=True)
class WeightedDraws:
    theta: np.ndarray  # [B, n, d]
    log_weights: np.ndarray  # [B, n]

    @property
    def weights(self) -> np.ndarray:
        """They sum to one for each set, or to zero if it has no draw inside the bound."""
        return softmax(np.maximum(self.log_weights, -1e300), 1) * np.isfinite(self.log_weights)

    @property
    def log_normalisation(self) -> np.ndarray:
        """For each set, ln of the integral of what `Posterior.log_prob` is the log of."""
        return logsumexp(self.log_weights, 1) - math.log(self.log_weights.shape[1])

    @property
    def efficiency(self) -> float:
        """The effective number of weights (Kish) over the number that are not 0, for a mean set."""
        weights = self.weights
        return float(
            np.mean(weights.any(1) / (np.square(weights).sum(1) * (weights > 0).sum(1) + 1e-300))
        )

    def capped(self, most: float) -> "WeightedDraws":
        """With no weight above `most` times its set's median (Ionides 2008)."""
        medians = np.ma.median(np.ma.masked_invalid(self.log_weights), 1).filled(0)[:, None]
        return WeightedDraws(self.theta, np.minimum(self.log_weights, medians + math.log(most)))

    def mixture(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Draws [n, d] from the equally weighted mixture of the sets' posteriors (eq. B.4)."""
        weights = self.weights.ravel()
        if not self.weights.any(1).all():
            raise InferenceError(
                "A posterior lies wholly outside the prior or the round's bound: the simulator "
                "may be unable to make this catalogue"
            )
        ticks = (np.arange(n) + rng.random()) / n * weights.sum()
        chosen = np.minimum(np.searchsorted(weights.cumsum(), ticks), len(weights) - 1)
        return self.theta.reshape(len(weights), -1)[rng.permutation(chosen)]


def distinct_samples(chains: np.ndarray) -> float:
    """The effective number of independent draws [..., d], some of which are repeated."""
    _, repeats = np.unique(chains.reshape(-1, chains.shape[-1]), axis=0, return_counts=True)
    return float(repeats.sum() ** 2 / np.square(repeats).sum())


@torch.inference_mode()
def draw(
    posterior: Posterior,
    sets: Sets,
    n: int,
    candidates: int,
    rng: np.random.Generator,
    progress: Callable[[float], None] = lambda share: None,
) -> WeightedDraws:
    """`n` weighted draws from each set's posterior, in its proposal's chart."""
    count, d = len(sets.sizes), len(posterior.order)
    u, log_weights = np.empty((count, n, d)), np.empty((count, n))
    draws = min(n, max(_POINTS // candidates, 1))
    step = max(_POINTS // (draws * candidates), 1)
    for first in range(0, count, step):
        batch = sets.cut(first, first + step)
        for start in range(0, n, draws):
            part = slice(first, first + step), slice(start, start + draws)
            points, weights = _draw(posterior, batch, min(draws, n - start), candidates, rng)
            u[part], log_weights[part] = points.cpu().numpy(), weights.cpu().numpy()
            progress((first + len(batch.sizes) * min((start + draws) / n, 1)) / count)
    if np.isnan(log_weights).any() or np.isnan(u).any():
        raise InferenceError("The network returns NaN: its training has diverged")
    theta = posterior.unwhiten(u)
    return WeightedDraws(theta, log_weights + posterior.log_correction(theta))


def _draw(
    posterior: Posterior, sets: Sets, n: int, candidates: int, rng: np.random.Generator
) -> tuple[Tensor, Tensor]:
    estimator, count, d = posterior.estimator, len(sets.sizes), len(posterior.order)
    u = posterior.tensor(np.zeros((count, n, d)))
    log_weights = u.new_zeros(count, n)
    if estimator.exact_proposal:  # Every candidate would have the weight 1.
        estimator.sample(u, sets, rng)
        allowed = torch.stack([estimator.allowed(g, u) for g in range(len(estimator.groups))])
        return u, log_weights.masked_fill(~allowed.all(0), -math.inf)
    for g, group in enumerate(estimator.groups):
        points = u.repeat_interleave(candidates, 1)
        log_q = estimator.propose(points, sets, group, rng)
        log_w = (estimator.log_conditional(g, points, sets) - log_q).view(count, n, candidates)
        level = posterior.tensor(rng.random(log_w.shape, np.float32)).clamp(1e-7, 1 - 1e-7)
        chosen = (log_w - (-level.log()).log()).argmax(-1)  # Gumbel's trick
        u = points.view(count, n, candidates, d).take_along_dim(chosen[..., None, None], 2)[:, :, 0]
        log_weights += log_w.logsumexp(-1) - math.log(candidates)
    return u, log_weights
