"""The pooled network:  ln r̂_g = ρ_g(θ_g, Θ_<g, s(D)).

Its featuriser, the node basis, does not depend on the parameters. So each set is pooled once,
into its summaries s, and training never touches an object.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn

from star.core.estimators.guided import GuidedArchitecture, GuidedEstimator
from star.core.estimators.layers import silence, soften
from star.core.estimators.ratio import RatioEstimator
from star.core.requests import Features
from star.core.sets import Sets


class _Head(nn.Module):
    def __init__(self, group: slice, summaries: int, widths: Sequence[int]) -> None:
        super().__init__()
        self.from_set = nn.Linear(summaries, widths[0])
        self.from_point = nn.Linear(2 * group.stop, widths[0], bias=False)
        self.mlp = nn.Sequential()
        for inputs, outputs in pairwise([*widths, 1 + 2 * (group.stop - group.start)]):
            self.mlp.extend([nn.SiLU(), nn.Linear(inputs, outputs)])
        silence(self.mlp)

    def forward(self, point: Tensor, summaries: Tensor) -> Tensor:
        return self.mlp(self.from_point(point) + self.from_set(summaries)[:, None])


class PooledNetwork(GuidedEstimator):
    """`widths` are those of each group's hidden layers."""

    def __init__(self, group_sizes: Sequence[int], widths: Sequence[int]) -> None:
        super().__init__(group_sizes)
        self.heads = nn.ModuleList(_Head(g, self.summary_size, widths) for g in self.groups)

    def log_ratio(self, g: int, u: Tensor, sets: Sets) -> Tensor:
        stop = self.groups[g].stop
        residual = self.guide.residual(u, sets.summaries, stop)
        output = self.heads[g](torch.cat([u[..., :stop], soften(residual)], -1), sets.summaries)
        return self.guided_log_ratio(g, u, residual, output)

    def inherit(self, old: RatioEstimator, change: tuple[Tensor, Tensor], u: Tensor) -> None:
        """Every input keeps its meaning, whatever the nodes: a position within the round's prior,
        a prediction of one, or a residual from the guide. So the hidden layers carry over as they
        are. The last layer corrected the old guide, and is cleared.
        """
        assert isinstance(old, PooledNetwork)
        self.heads.load_state_dict(old.heads.state_dict())
        for head in self.heads:
            assert isinstance(head, _Head)
            silence(head.mlp)


class PooledArchitecture(GuidedArchitecture):
    def restore(self, features: Features, state: Mapping[str, np.ndarray]) -> PooledNetwork:
        return PooledNetwork(self.group_sizes, self.network.widths)
