"""Estimators on the nodes' summaries. Their proposals come from the guide, with heavier tails."""

import math
from collections.abc import Sequence

import numpy as np
from torch import Tensor
from torch.nn.functional import logsigmoid

from star.features.sets import Sets
from star.networks.estimator import RatioEstimator
from star.networks.guide import Guide
from star.networks.loss import group_losses

_SCALE = 0.7  # of the logistic proposal, which is then 1.27 times as wide as the guide


class GuidedEstimator(RatioEstimator):
    def __init__(self, group_sizes: Sequence[int]) -> None:
        super().__init__(group_sizes)
        d = sum(group_sizes)
        self.summary_size = d + d * (d + 1) // 2
        self.guide = Guide(d, self.summary_size)

    def losses(self, u: Tensor, contrasts: Tensor, sets: Sets) -> Tensor:
        return group_losses(self, u, contrasts, sets)

    def propose(self, u: Tensor, sets: Sets, which: slice, rng: np.random.Generator) -> Tensor:
        log_q = u.new_zeros(u.shape[:2])
        for i in range(which.start, which.stop):
            level = u.new_tensor(rng.random(log_q.shape, np.float32)).clamp(1e-7, 1 - 1e-7)
            centre = self.guide.mean(u, sets.summaries, slice(i, i + 1))[..., 0]
            scale = _SCALE * self.guide.sd[i]
            u[..., i] = (centre + scale * level.logit()).clamp(-1e3, 1e3)
            log_q += (level * (1 - level) / scale).log()
        return log_q

    def log_proposal(self, u: Tensor, sets: Sets) -> Tensor:
        logits = self.guide.residual(u, sets.summaries, u.shape[-1]) / _SCALE
        return (logsigmoid(logits) + logsigmoid(-logits) - (_SCALE * self.guide.sd).log()).sum(-1)

    def guided_log_ratio(self, g: int, u: Tensor, residual: Tensor, output: Tensor) -> Tensor:
        """The guide's ratio, with a network's `output` [..., 1 + 2 d_g] as its correction.

        The output adds to the log ratio, and shifts and rescales the guide's Gaussian.
        """
        group = self.groups[g]
        size = group.stop - group.start
        offset, shift, log_scale = output.float().split([1, size, size], -1)
        log_scale = log_scale.clamp(-5, 5)
        z = (residual[..., group] - shift) * log_scale.exp()
        log_norm = self.guide.sd[group].log() + 0.5 * math.log(2 * math.pi)
        log_q = (log_scale - 0.5 * z.square() - log_norm).sum(-1)
        return offset[..., 0] + log_q - self.marginals.log_prob(u, group)
