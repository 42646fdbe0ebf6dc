"""The paper's network, one conditioned deep set per group (eq. 2.10).

ln r̂_g = ρ_g(θ_g, Θ_<g, S_g, N),    S_g = (1/N) Σ_i φ_g(θ_g, Θ_<g, d_i)

On nodes, S_g = Σ_n (w_n / N − w̄_n) φ_g(θ_g, Θ_<g, node_n) / scale. Taking out the training
sets' mean weights w̄ leaves what differs between sets, which would otherwise be a part in 1000.

The featuriser φ(θ, d) of eq. 2.10, pooled over a set's objects or over weighted nodes.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from star.core.embeddings.nodes import Nodes
from star.core.embeddings.on_nodes import FittedNodes
from star.core.estimators.guided import GuidedArchitecture, GuidedEstimator
from star.core.estimators.layers import after_first_layer, silence, soften, substitute
from star.core.estimators.ratio import RatioEstimator
from star.core.requests import Features
from star.core.sets import Sets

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


class _DeepSet(nn.Module):
    """The layers of one group: φ, the parameters' embedding, and ρ. Unguided, `summaries` is 0."""

    def __init__(
        self,
        group: slice,
        columns: int,
        featuriser: Sequence[int],
        widths: Sequence[int],
        embedding: Sequence[int],
        summaries: int,
    ) -> None:
        super().__init__()
        self.phi = Featuriser(group.stop, columns, featuriser)
        self.embed_point = nn.Linear(group.stop, embedding[0])
        self.embed = after_first_layer(embedding[:-1], embedding[-1])
        self.from_embedding = nn.Linear(embedding[-1], widths[0])
        self.from_set = nn.Linear(featuriser[-1], widths[0])
        self.from_size = nn.Linear(1, widths[0])
        self.from_point = nn.Linear(group.stop, widths[0])
        self.from_guide = nn.Linear(group.stop + summaries, widths[0]) if summaries else None
        self.rho = after_first_layer(widths, 1 + 2 * (group.stop - group.start) if summaries else 1)
        silence(self.rho)

    def forward(self, u: Tensor, pooled: Tensor, size: Tensor, guide: Tensor | None) -> Tensor:
        hidden = self.from_embedding(self.embed(self.embed_point(u))) + self.from_point(u)
        hidden = hidden + self.from_set(pooled) + self.from_size(size[:, None, None])
        if self.from_guide is not None and guide is not None:
            hidden = hidden + self.from_guide(guide)
        return self.rho(hidden)


class ConditionedDeepSet(GuidedEstimator):
    """`featuriser`, `widths` and `embedding` are the layer widths of φ, ρ and the embedding.

    With `nodes` = 0 it is evaluated object by object. If `guided`, ρ also sees the guide's
    summaries and residuals, and corrects the guide's ratio instead of learning one from nothing.
    """

    threaded = True
    object_mean: Tensor
    object_factor: Tensor
    size_scale: Tensor
    locations: Tensor
    mean_weights: Tensor
    weight_scale: Tensor

    def __init__(
        self,
        group_sizes: Sequence[int],
        columns: int,
        nodes: int,
        featuriser: Sequence[int],
        widths: Sequence[int],
        embedding: Sequence[int],
        guided: bool,
    ) -> None:
        super().__init__(group_sizes)
        self.reads = "pooled" if nodes else "objects"
        self.guided = guided
        summaries = self.summary_size if guided else 0
        self.heads = nn.ModuleList(
            _DeepSet(group, columns, featuriser, widths, embedding, summaries)
            for group in self.groups
        )
        self.register_buffer("object_mean", torch.zeros(columns))
        self.register_buffer("object_factor", torch.eye(columns))
        self.register_buffer("size_scale", torch.tensor([0.0, 1.0]))
        self.register_buffer("locations", torch.zeros(nodes, columns))
        self.register_buffer("mean_weights", torch.zeros(nodes))
        self.register_buffer("weight_scale", torch.ones(()))

    def log_ratio(self, g: int, u: Tensor, sets: Sets) -> Tensor:
        head, stop = self._head(g), self.groups[g].stop
        point = u[..., :stop]
        if self.reads == "objects":
            assert sets.objects is not None
            pooled = head.phi.over_objects(point, self._whiten(sets.objects), sets.sizes)
        else:
            weights = (self._shares(sets) - self.mean_weights) / self.weight_scale
            pooled = head.phi.over_nodes(point, self._whiten(self.locations), weights)
        size = (sets.sizes.float().log1p() - self.size_scale[0]) / self.size_scale[1]
        if not self.guided:
            return head(point, pooled, size, None)[..., 0].float()
        residual = self.guide.residual(u, sets.summaries, stop)
        summaries = sets.summaries[:, None].expand(-1, u.shape[1], -1)
        output = head(point, pooled, size, torch.cat([soften(residual), summaries], -1))
        return self.guided_log_ratio(g, u, residual, output)

    def begin(self, u: np.ndarray, sets: Sets, embedding: FittedNodes) -> None:
        objects = embedding.objects
        self.object_mean.copy_(torch.from_numpy(objects.mean))
        self.object_factor.copy_(torch.from_numpy(objects.factor))
        log_size = sets.sizes.float().log1p()
        self.size_scale.copy_(torch.stack([log_size.mean(), log_size.std().clamp(min=1e-4)]))
        if self.reads == "pooled":
            shares = self._shares(sets)
            self.locations.copy_(torch.from_numpy(embedding.features.grid_locations))
            self.mean_weights.copy_(shares.mean(0))
            self.weight_scale.copy_(shares.var(0).sum().sqrt().clamp(min=1e-8))

    @torch.no_grad()
    def inherit(self, old: RatioEstimator, change: tuple[Tensor, Tensor], u: Tensor) -> None:
        """Fold every change of scale into the first layers, so the function stays what it was.

        This is exact for the whitening. New mean weights move S_g by a function of the
        parameters, whose linear part over the new prior's draws `u` is folded in too.
        """
        assert isinstance(old, ConditionedDeepSet)
        self.heads.load_state_dict(old.heads.state_dict())
        objects = torch.linalg.solve(old.object_factor, self.object_factor)
        size_shift = (self.size_scale[:1] - old.size_scale[0]) / old.size_scale[1]
        for g, group in enumerate(self.groups):
            head, stop = self._head(g), group.stop
            for layer in (head.phi.from_point, head.embed_point, head.from_point):
                substitute(layer, change[0][:stop, :stop], change[1][:stop])
            substitute(head.phi.from_object, objects, old._whiten(self.object_mean))
            substitute(head.from_size, self.size_scale[1:, None] / old.size_scale[1], size_shift)
            if self.reads == "pooled":
                self._recentre(head, old, u[:, :stop])
            if self.guided:
                silence(head.rho)  # It corrected the old guide.

    def _recentre(self, head: _DeepSet, old: "ConditionedDeepSet", u: Tensor) -> None:
        locations = self._whiten(torch.cat([self.locations, old.locations]))
        weights = torch.cat([self.mean_weights, -old.mean_weights]) / old.weight_scale
        moved = head.phi.over_nodes(u[None], locations, weights[None])[0] @ head.from_set.weight.T
        fit = torch.linalg.pinv(torch.cat([u, torch.ones(len(u), 1)], 1)) @ moved
        head.from_point.weight.add_(fit[:-1].T)
        head.from_point.bias.add_(fit[-1])
        head.from_set.weight.mul_(self.weight_scale / old.weight_scale)

    def _head(self, g: int) -> _DeepSet:
        head = self.heads[g]
        assert isinstance(head, _DeepSet)
        return head

    def _shares(self, sets: Sets) -> Tensor:
        assert sets.pooled is not None
        weights = sets.pooled[:, : len(self.locations)]
        return weights / weights.sum(1, keepdim=True).clamp(min=1e-6)

    def _whiten(self, objects: Tensor) -> Tensor:
        with torch.autocast(objects.device.type, enabled=False):
            return (objects - self.object_mean) @ torch.linalg.inv(self.object_factor).T


class DeepSetArchitecture(GuidedArchitecture):
    def restore(self, features: Features, state: Mapping[str, np.ndarray]) -> ConditionedDeepSet:
        network = self.network
        assert isinstance(features, Nodes) and network.featuriser and network.embedding
        nodes = len(features.grid_locations) if network.on_nodes else 0
        layers = network.featuriser, network.widths, network.embedding, network.guided
        return ConditionedDeepSet(self.group_sizes, features.locations.shape[1], nodes, *layers)
