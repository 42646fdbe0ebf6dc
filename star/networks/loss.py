"""The auto-regressive loss (eq. 2.7), for each group g:

E_joint[ −ln r̂_g / (1 + r̂_g) ] + E_marginal[ −ln 1 / (1 + r̂_g) ]

A marginal example keeps the set and the preceding groups, and draws θ_g afresh from p(θ_g).
"""

import torch
from torch import Tensor
from torch.nn.functional import softplus

from star.features.sets import Sets
from star.networks.estimator import RatioEstimator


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
