"""Independent jumps for emcee, from the estimator's own proposal."""

import numpy as np
import torch

from star.features.sets import Sets
from star.inference.model import Model


@torch.inference_mode()
def jump(
    model: Model, theta: np.ndarray, sets: Sets, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """For `theta` [n, d]: draws from the sets' mixed proposals, and log Hastings ratios."""
    (n, d), k = theta.shape, len(sets.sizes)
    u = model.tensor(np.zeros((k, n, d)))
    model.estimator.propose(u, sets, slice(0, d), rng)
    new = u[rng.integers(k, size=n), np.arange(n)]
    both = torch.cat([model.tensor(model.whiten(theta)), new]).expand(k, -1, -1)
    log_q = model.estimator.log_proposal(both, sets).logsumexp(0).cpu().numpy()
    return model.unwhiten(new.cpu().numpy().astype(float)), log_q[:n] - log_q[n:]
