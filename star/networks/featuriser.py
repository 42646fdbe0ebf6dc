"""The featuriser φ(θ, d) of eq. 2.10, pooled over a set's objects or over weighted nodes."""

from collections.abc import Iterator, Sequence
from typing import Any

import torch
from torch import Tensor, nn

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
        points, owner = self.from_point(u), torch.repeat_interleave(sizes)
        if torch.is_grad_enabled() and len(objects) * u.shape[1] > _KEPT_ROWS:
            total = _Recomputed.apply(self, objects, owner, points, *self._object_parameters())
        else:
            total = self._total(points, objects, owner)
        return total / sizes.clamp(min=1)[:, None, None]

    def _total(self, points: Tensor, objects: Tensor, owner: Tensor) -> Tensor:
        total = torch.zeros(*points.shape[:2], self.width, device=points.device)
        for chunk in _chunks(points, objects, owner):
            total += self._sum(points, *chunk)
        return total

    def _object_parameters(self) -> list[Tensor]:
        return [*self.from_object.parameters(), *self.mlp.parameters()]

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


def _chunks(points: Tensor, objects: Tensor, owner: Tensor) -> Iterator[tuple[Tensor, Tensor]]:
    step = max(_ROWS // points.shape[1], 1)
    return zip(objects.split(step), owner.split(step), strict=True)


class _Recomputed(torch.autograd.Function):
    """The sum over objects as one node of the graph, whose backward pass goes chunk by chunk.

    A checkpoint for each chunk would leave small allocations between the large ones. They
    fragment the heap, and a process then holds many gigabytes that it does not use.
    """

    @staticmethod
    def forward(
        context: Any, phi: Featuriser, objects: Tensor, owner: Tensor, points: Tensor, *_: Tensor
    ) -> Tensor:
        device = points.device.type
        context.phi = phi
        context.precision = (
            device,
            torch.get_autocast_dtype(device),
            torch.is_autocast_enabled(device),
        )
        context.save_for_backward(points, objects, owner)
        return phi._total(points, objects, owner)

    @staticmethod
    def backward(context: Any, *outer: Tensor) -> tuple[Tensor | None, ...]:
        points, objects, owner = context.saved_tensors
        inputs = [points.detach().requires_grad_(), *context.phi._object_parameters()]
        totals = [torch.zeros_like(x, dtype=torch.float32) for x in inputs]
        for chunk in _chunks(points, objects, owner):
            with torch.enable_grad(), torch.autocast(*context.precision):
                part = context.phi._sum(inputs[0], *chunk)
            for total, gradient in zip(
                totals, torch.autograd.grad(part, inputs, outer), strict=True
            ):
                total += gradient
        return None, None, None, *totals
