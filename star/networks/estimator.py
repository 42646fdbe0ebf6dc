"""The auto-regressive ratio estimator (eq. 2.6).

p(Θ | D) = Π_g r_g(θ_g; Θ_<g, D) p(θ_g)
"""

import math
from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from typing import Literal

import numpy as np
import torch
from torch import Tensor, nn

from star.features.sets import Sets
from star.features.whitening import Whitening
from star.networks.marginals import Marginals


class RatioEstimator(nn.Module):
    """One classifier per group of whitened parameters u. A subclass supplies the networks."""

    reads: Literal["summaries", "weights", "objects"] = "summaries"
    exact_proposal = False  # Whether `propose` draws from the estimator's own posterior.
    walls: Callable[[np.ndarray, slice], np.ndarray] | None = None  # where constraints cut u
    least_weight = 0.0  # Below this, a mixture leaves out components that follow no guess.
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

    def penalty(self, examples: int) -> Tensor:
        """What training on so many `examples` adds to the loss."""
        return self.factor.new_zeros(())

    def propose(self, u: Tensor, sets: Sets, which: slice, rng: np.random.Generator) -> Tensor:
        """Draw the parameters `which` into `u` [B, K, d], and return their log density."""
        raise NotImplementedError

    def log_proposal(self, u: Tensor, sets: Sets) -> Tensor:
        """The log density [B, K] with which `propose` draws all of `u`."""
        raise NotImplementedError

    def adapt(self, sets: Sets, locations: Tensor, objects: Whitening) -> None:
        """Take the input scales from a round's examples and its nodes' `locations`."""

    def inherit(self, old: "RatioEstimator", change: tuple[Tensor, Tensor], u: Tensor) -> None:
        """Start from `old`, whose whitened parameters are A u + b with (A, b) = `change`."""
        raise NotImplementedError

    def allowed(self, g: int, u: Tensor) -> Tensor:
        """Whether group g is within its prior's limits. Elsewhere r_g is 0, and is not learnt."""
        group = self.groups[g]
        with torch.autocast(u.device.type, enabled=False):
            offset = u @ self.factor[group].T
        return ((offset >= self.limits[0, group]) & (offset <= self.limits[1, group])).all(-1)

    def log_conditional(self, g: int, u: Tensor, sets: Sets) -> Tensor:
        """ln [r̂_g p(u_g)], which estimates ln p(u_g | u_<g, D)."""
        log_p = self.log_ratio(g, u, sets) + self.marginals.log_prob(u, self.groups[g])
        return log_p.masked_fill(~self.allowed(g, u), -math.inf)
