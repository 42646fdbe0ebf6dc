"""The paper's network, one conditioned deep set per group (eq. 2.10).

ln r̂_g = ρ_g(θ_g, Θ_<g, S_g, N),    S_g = (1/N) Σ_i φ_g(θ_g, Θ_<g, d_i)

On nodes, S_g = Σ_n (w_n / N − w̄_n) φ_g(θ_g, Θ_<g, node_n) / scale. Taking out the training
sets' mean weights w̄ leaves what differs between sets, which would otherwise be a part in 1000.
"""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from star.features.sets import Sets
from star.features.whitening import Whitening
from star.networks.estimator import RatioEstimator
from star.networks.featuriser import Featuriser
from star.networks.guided import GuidedEstimator
from star.networks.layers import after_first_layer, silence, soften, substitute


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
        self.reads = "weights" if nodes else "objects"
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

    def adapt(self, sets: Sets, locations: Tensor, objects: Whitening) -> None:
        self.object_mean.copy_(torch.from_numpy(objects.mean))
        self.object_factor.copy_(torch.from_numpy(objects.factor))
        log_size = sets.sizes.float().log1p()
        self.size_scale.copy_(torch.stack([log_size.mean(), log_size.std().clamp(min=1e-4)]))
        if self.reads == "weights":
            shares = self._shares(sets)
            self.locations.copy_(locations)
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
            if self.reads == "weights":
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
        assert sets.weights is not None
        weights = sets.weights[:, : len(self.locations)]
        return weights / weights.sum(1, keepdim=True).clamp(min=1e-6)

    def _whiten(self, objects: Tensor) -> Tensor:
        with torch.autocast(objects.device.type, enabled=False):
            return (objects - self.object_mean) @ torch.linalg.inv(self.object_factor).T
