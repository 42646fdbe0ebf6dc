"""The auto-regressive ratio estimator (eq. 2.6).

p(Θ | D) = Π_g r_g(θ_g; Θ_<g, D) p(θ_g)

The auto-regressive loss (eq. 2.7), for each group g:

E_joint[ −ln r̂_g / (1 + r̂_g) ] + E_marginal[ −ln 1 / (1 + r̂_g) ]

A marginal example keeps the set and the preceding groups, and draws θ_g afresh from p(θ_g).
"""

import math
from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import softplus

from star.core.estimators.marginals import Marginals
from star.core.sets import Sets


class RatioEstimator(nn.Module):
    """One classifier per group of whitened parameters u. A subclass supplies the networks."""

    reads: Literal["summaries", "pooled", "objects"] = "summaries"
    exact_proposal = False  # Whether `propose` draws from the estimator's own posterior.
    support: Callable[[np.ndarray, slice], np.ndarray] | None = None  # where constraints cut u
    threaded = False  # Whether its products are large enough to gain from several threads.
    factor: Tensor
    limits: Tensor

    def __init__(self, group_sizes: Sequence[int]) -> None:
        super().__init__()
        self.groups = [slice(*ends) for ends in pairwise([0, *accumulate(group_sizes)])]
        d = sum(group_sizes)
        self.marginals = Marginals(d)
        self.register_buffer("factor", torch.eye(d))
        self.register_buffer("limits", torch.tensor([[-math.inf], [math.inf]]).repeat(1, d))

    def log_ratio(self, g: int, u: Tensor, sets: Sets) -> Tensor:
        """ln r̂_g [B, K] at K points `u` [B, K, d] for each set. Later groups are ignored."""
        raise NotImplementedError

    def losses(self, u: Tensor, contrasts: Tensor, sets: Sets) -> Tensor:
        """The loss [group] of sets made at `u` [B, d], against marginal draws [B, K, d]."""
        raise NotImplementedError

    def penalty(self, pairs: int) -> Tensor:
        """What training on so many `pairs` adds to the loss."""
        return self.factor.new_zeros(())

    def propose(self, u: Tensor, sets: Sets, which: slice, rng: np.random.Generator) -> Tensor:
        """Draw the parameters `which` into `u` [B, K, d], and return their log density."""
        raise NotImplementedError

    def sample(self, u: Tensor, sets: Sets, rng: np.random.Generator) -> None:
        """Draw all of `u` as `propose` does."""
        self.propose(u, sets, slice(0, u.shape[-1]), rng)

    def log_proposal(self, u: Tensor, sets: Sets) -> Tensor:
        """The log density [B, K] with which `propose` draws all of `u`."""
        raise NotImplementedError

    def optimiser(self, weight_decay: float) -> torch.optim.Optimizer:
        return torch.optim.AdamW(self.parameters(), weight_decay=weight_decay, fused=True)

    def begin(self, u: np.ndarray, sets: Sets, embedding: Any) -> None:
        """Before training: take its inputs' scales from the pairs and their `FittedEmbedding`."""

    def finish(self, u: Tensor, sets: Sets, training: np.ndarray, validation: np.ndarray) -> None:
        """After `training` on those rows of the pairs, with others for `validation`."""

    def inherit(self, old: "RatioEstimator", change: tuple[Tensor, Tensor], u: Tensor) -> None:
        """Start from `old`, whose whitened parameters are A u + b with (A, b) = `change`."""
        raise NotImplementedError

    def allowed(self, g: int, u: Tensor) -> Tensor:
        """Whether group g is within its prior's limits. Elsewhere r_g is 0, and is not learnt."""
        group = self.groups[g]
        with torch.autocast(u.device.type, enabled=False):
            offset = u @ self.factor[group].T
        return ((offset >= self.limits[0, group]) & (offset <= self.limits[1, group])).all(-1)

    def log_joint(self, u: Tensor, sets: Sets) -> Tensor:
        """ln Π_g r̂_g p(u_g), which estimates ln p(u | D)."""
        groups = range(len(self.groups))
        return torch.stack([self.log_conditional(g, u, sets) for g in groups]).sum(0)

    def log_conditional(self, g: int, u: Tensor, sets: Sets) -> Tensor:
        """ln [r̂_g p(u_g)], which estimates ln p(u_g | u_<g, D)."""
        log_p = self.log_ratio(g, u, sets) + self.marginals.log_prob(u, self.groups[g])
        return log_p.masked_fill(~self.allowed(g, u), -math.inf)


def group_losses(estimator: RatioEstimator, u: Tensor, contrasts: Tensor, sets: Sets) -> Tensor:
    """The loss [group] of sets made at `u` [B, d], against marginal draws [B, K, d].

    A classifier that knows nothing scores 2 ln 2.
    """
    candidates = torch.cat([u[:, None], contrasts], 1)
    known = u[:, None].expand_as(candidates)
    losses = []
    for g, group in enumerate(estimator.groups):
        points = torch.cat([known[..., : group.start], candidates[..., group.start :]], -1)
        log_r = estimator.log_ratio(g, points, sets)
        marginal = softplus(log_r[:, 1:]) * estimator.allowed(g, points[:, 1:])
        losses.append(softplus(-log_r[:, 0]).mean() + marginal.mean())
    return torch.stack(losses)
