"""The marginal priors p(θ_g) of eqs. 2.6 and B.4, as kernel density estimates.

Whitened parameters are uncorrelated, so a group's estimate is the product of its parameters'.
The loss takes its marginal draws from the estimate itself. The ratio is then learnt against the
very density that the sampler multiplies it by, and the estimate's errors cancel.
"""

import numpy as np
import torch
from scipy.ndimage import gaussian_filter1d
from torch import Tensor, nn

_POINTS = 1024


def _bandwidth(n: int) -> float:
    """Scott's rule at unit variance."""
    return n**-0.2


def marginal_draws(u: np.ndarray, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Draws [*shape, d] from the estimates that `Marginals.fit(u)` tabulates."""
    size = (*shape, u.shape[1])
    centres = u[rng.integers(len(u), size=size), np.arange(u.shape[1])]
    return centres + _bandwidth(len(u)) * rng.standard_normal(size, np.float32)


class Marginals(nn.Module):
    start: Tensor
    step: Tensor
    table: Tensor

    def __init__(self, parameters: int) -> None:
        super().__init__()
        self.register_buffer("start", torch.zeros(parameters))
        self.register_buffer("step", torch.ones(parameters))
        self.register_buffer("table", torch.zeros(parameters, _POINTS))

    def fit(self, u: np.ndarray) -> None:
        width = _bandwidth(len(u))
        for i, x in enumerate(u.T):
            density, edges = np.histogram(
                x, _POINTS, (x.min() - 5 * width, x.max() + 5 * width), density=True
            )
            step = edges[1] - edges[0]
            density = gaussian_filter1d(density, width / step, mode="constant", truncate=6)
            self.start[i], self.step[i] = edges[0] + step / 2, step
            self.table[i] = torch.from_numpy(np.log(density + 1e-12))

    def log_prob(self, u: Tensor, group: slice) -> Tensor:
        """ln p(u_g) [...] at `u` [..., d]."""
        return self.log_probs(u, group).sum(-1)

    def log_probs(self, u: Tensor, group: slice) -> Tensor:
        """The same for each parameter of the group, [..., d_g]."""
        position = ((u[..., group] - self.start[group]) / self.step[group]).clamp(0, _POINTS - 1.01)
        below = position.long()
        index = below + _POINTS * torch.arange(group.start, group.stop, device=u.device)
        table = self.table.flatten()  # `take` would do, but has no kernel on MPS.
        return table[index].lerp(table[index + 1], position - below)
