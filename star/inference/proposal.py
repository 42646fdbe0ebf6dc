"""The samplers' proposal: the guide, with logistic tails that are heavier than its Gaussian's."""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import logsigmoid

from star.features.sets import Sets
from star.inference.model import Model

_SCALE = 0.7  # 1.27 times as wide as the guide


def uniform(model: Model, shape: tuple[int, ...], rng: np.random.Generator) -> Tensor:
    return model.tensor(rng.random(shape, np.float32)).clamp(1e-7, 1 - 1e-7)


def propose(model: Model, u: Tensor, sets: Sets, which: slice, rng: np.random.Generator) -> Tensor:
    """Draw the parameters `which` into `u` [B, K, d], and return their log density."""
    guide, log_q = model.estimator.guide, u.new_zeros(u.shape[:2])
    for i in range(which.start, which.stop):
        level, scale = uniform(model, log_q.shape, rng), _SCALE * guide.sd[i]
        centre = guide.mean(u, sets.summaries, slice(i, i + 1))[..., 0]
        u[..., i] = (centre + scale * level.logit()).clamp(-1e3, 1e3)
        log_q += (level * (1 - level) / scale).log()
    return log_q


@torch.inference_mode()
def jump(
    model: Model, theta: np.ndarray, sets: Sets, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """For `theta` [n, d]: draws from the sets' mixed proposals, and log Hastings ratios."""
    (n, d), k = theta.shape, len(sets.sizes)
    u = model.tensor(np.zeros((k, n, d)))
    propose(model, u, sets, slice(0, d), rng)
    new = u[rng.integers(k, size=n), np.arange(n)]
    both = torch.cat([model.tensor(model.whiten(theta)), new]).expand(k, -1, -1)
    logits = model.estimator.guide.residual(both, sets.summaries, d) / _SCALE
    log_q = (logsigmoid(logits) + logsigmoid(-logits)).sum(-1).logsumexp(0).cpu().numpy()
    return model.unwhiten(new.cpu().numpy().astype(float)), log_q[:n] - log_q[n:]
