"""The featuriser φ(θ, d) of eq. 2.10, pooled over a set's objects or over weighted nodes."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.utils.checkpoint import checkpoint

from star.networks.layers import after_first_layer

_ROWS = 2**13  # featuriser evaluations held in memory at a time
_KEPT_ROWS = 2**17  # above this, the backward pass recomputes them instead of keeping them


class Featuriser(nn.Module):
    def __init__(self, parameters: int, columns: int, widths: Sequence[int]) -> None:
        super().__init__()
        self.from_point = nn.Linear(parameters, widths[0])
        self.from_object = nn.Linear(columns, widths[0])
        self.mlp = after_first_layer(widths)
        self.width = widths[-1]

    def over_objects(self, u: Tensor, objects: Tensor, sizes: Tensor) -> Tensor:
        """The mean [B, K, feature] over each set, in bounded memory. An empty set gives 0."""
        points = self.from_point(u)
        owner = torch.repeat_interleave(sizes)
        recompute = torch.is_grad_enabled() and len(objects) * u.shape[1] > _KEPT_ROWS
        total = torch.zeros(*u.shape[:2], self.width, device=u.device)
        step = max(_ROWS // u.shape[1], 1)
        for start in range(0, max(len(objects), 1), step):
            part = points, objects[start : start + step], owner[start : start + step]
            total = total + (
                checkpoint(self._sum, *part, use_reentrant=False) if recompute else self._sum(*part)
            )
        return total / sizes.clamp(min=1)[:, None, None]

    def _sum(self, points: Tensor, objects: Tensor, owner: Tensor) -> Tensor:
        features = self.mlp(points.index_select(0, owner) + self.from_object(objects)[:, None])
        total = torch.zeros(*points.shape[:2], self.width, device=points.device)
        return total.index_add(0, owner, features.float())

    def over_nodes(self, u: Tensor, locations: Tensor, weights: Tensor) -> Tensor:
        """The weighted sum [B, K, feature] over nodes, with `weights` [B, node]."""
        nodes, step = self.from_object(locations), max(_ROWS // len(locations), 1)
        points = self.from_point(u).flatten(0, 1).split(step)
        shares = weights.repeat_interleave(u.shape[1], 0).split(step)
        sums = [
            share[:, None] @ self.mlp(point[:, None] + nodes)
            for point, share in zip(points, shares, strict=True)
        ]
        return torch.cat(sums).reshape(*u.shape[:2], -1)
