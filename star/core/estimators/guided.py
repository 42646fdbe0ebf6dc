"""Estimators on the nodes' summaries. Their proposals come from the guide, with heavier tails.

A first guess at the posterior, by least squares:  u_i | u_<i, s  ~  N(m_i(u_<i, s), σ_i²).

m_i is quadratic in the preceding parameters and in the summaries s that predict the parameters,
so it follows a thin, curved degeneracy. Networks learn a correction to it, and samplers take
their proposals from it.
"""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import logsigmoid

from star.core.estimators.architecture import Architecture
from star.core.estimators.ratio import RatioEstimator, group_losses
from star.core.regression import with_products
from star.core.requests import Features
from star.core.sets import Sets

_ROWS = 8192
_SCALE = 0.7  # of the logistic proposal, which is then 1.27 times as wide as the guide


class Guide(nn.Module):
    """With x = (1, s, u) and y = (s_1 … s_d, u):  m_i = linear_i · x + yᵀ quadratic_i y."""

    linear: Tensor
    quadratic: Tensor
    sd: Tensor

    def __init__(self, parameters: int, summaries: int) -> None:
        super().__init__()
        self.register_buffer("linear", torch.zeros(parameters, 1 + summaries + parameters))
        self.register_buffer("quadratic", torch.zeros(parameters, 2 * parameters, 2 * parameters))
        self.register_buffer("sd", torch.ones(parameters))

    def fit(self, u: np.ndarray, summaries: np.ndarray) -> None:
        (n, d), offset = u.shape, 1 + summaries.shape[1]
        first, second = np.triu_indices(2 * d)
        gram = np.zeros((offset + d + len(first),) * 2)
        for start in range(0, n, _ROWS):
            s, x = summaries[start : start + _ROWS], u[start : start + _ROWS]
            products = with_products(np.hstack([s[:, :d], x]))[:, 2 * d :]
            terms = np.hstack([np.ones((len(x), 1)), s, x, products])
            gram += terms.T @ terms
        for i in range(d):
            used = np.concatenate([np.arange(offset + d) < offset + i, second < d + i])
            ridge = 1e-7 * n * np.eye(used.sum())
            fit = np.zeros(len(gram))
            fit[used] = np.linalg.solve(gram[used][:, used] + ridge, gram[used, offset + i])
            self.linear[i] = torch.from_numpy(fit[: offset + d])
            self.quadratic[i, first, second] = torch.from_numpy(fit[offset + d :]).float()
            fit[offset + i] = -1
            self.sd[i] = max(float(fit @ gram @ fit) / max(n - int(used.sum()), 1), 1e-10) ** 0.5

    def mean(self, u: Tensor, summaries: Tensor, which: slice) -> Tensor:
        """m_i [B, K, i in `which`] at `u` [B, K, d], for sets with `summaries` [B, summary]."""
        d = u.shape[-1]
        linear, quadratic, s = self.linear[which], self.quadratic[which], summaries[:, :d]
        with torch.autocast(u.device.type, enabled=False):
            along = torch.tensordot(s, quadratic[:, :d], ([1], [1]))  # [B, i, 2d]
            constant = linear[:, 0] + summaries @ linear[:, 1:-d].T
            constant = constant + (along[..., :d] * s[:, None]).sum(-1)
            slope = (linear[:, -d:] + along[..., d:]).transpose(1, 2)
            products = (u[..., :, None] * u[..., None, :]).flatten(-2)
            return constant[:, None] + u @ slope + products @ quadratic[:, d:, d:].flatten(1).T

    def residual(self, u: Tensor, summaries: Tensor, stop: int) -> Tensor:
        """(u_i − m_i) / σ_i for the first `stop` parameters."""
        return (u[..., :stop] - self.mean(u, summaries, slice(stop))) / self.sd[:stop]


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


class GuidedArchitecture(Architecture):
    warm_starts = True

    def build(
        self, features: Features, u: np.ndarray, summaries: np.ndarray, strata: np.ndarray
    ) -> RatioEstimator:
        estimator = self.restore(features, {})
        assert isinstance(estimator, GuidedEstimator)
        estimator.guide.fit(u, summaries)
        return estimator
