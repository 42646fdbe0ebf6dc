"""A first guess at the posterior, by least squares:  u_i | u_<i, s  ~  N(m_i(u_<i, s), σ_i²).

m_i is quadratic in the preceding parameters and in the summaries s that predict the parameters,
so it follows a thin, curved degeneracy. Networks learn a correction to it, and samplers take
their proposals from it.
"""

import numpy as np
import torch
from torch import Tensor, nn

from star.features.summaries import with_products

_ROWS = 8192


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
