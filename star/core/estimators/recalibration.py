"""Two corrections to a trained mixture, which matter when it had few training pairs."""

from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from star.core.sets import Sets

_WIDENINGS = np.array(
    [0, 0.01, 0.02, 0.04, 0.06, 0.09, 0.12, 0.16, 0.2, 0.26, 0.33, 0.42, 0.55, 0.7]
)
_MOST_SETS = 4000
_ITERATIONS = 10
# So few sets would often widen a sound posterior by a tenth, and push it off a limit that it lies
# against. The least widening is then taken that fits to within one standard error.
_FEW_SETS, _DOUBT = 180, 0.5


class Mixture(Protocol):
    def parts(self, u: Tensor, sets: Sets, widening: float = 0) -> tuple[Tensor, Tensor]: ...

    def adjust(self, log_weights: Tensor | float = 0, log_widths: Tensor | float = 0) -> None: ...


@torch.no_grad()
def prune(network: Mixture, u: Tensor, sets: Sets) -> None:
    """Let go of components that no pair supports, by expectation–maximisation of their weights.

    A short training leaves them a little weight. Far out, where the focus is divided out, that
    would be enough to double a posterior's standard deviation.
    """
    first = max(len(u) - _MOST_SETS, 0)
    log_weights, log_densities = network.parts(u[first:], sets.cut(first, len(u)))
    change = torch.zeros(log_weights.shape[1:])
    for _ in range(_ITERATIONS):
        prior = (log_weights + change).log_softmax(-1)
        step = (prior + log_densities).log_softmax(-1).logsumexp(0) - prior.logsumexp(0)
        change = (change + step).clamp(-10, 0)
    network.adjust(log_weights=change)


@torch.no_grad()
def recalibrate(network: Mixture, u: Tensor, sets: Sets) -> None:
    """Widen it as far as its validation sets show it to be too sure of itself. Never narrow it.

    A parameter departs from the common factor only where it clearly must.
    """
    u, sets = u[:_MOST_SETS], sets.cut(0, _MOST_SETS)
    each = (torch.add(*network.parts(u, sets, step)).logsumexp(-1) for step in _WIDENINGS)
    fits = np.array([log_q.clamp(min=-20).sum(0).numpy() for log_q in each])  # [widening, d]
    doubt = _DOUBT if len(u) < _FEW_SETS else 0
    common = int(np.argmax(fits.sum(1) >= fits.sum(1).max() - doubt))
    chosen = np.where(fits.max(0) - fits[common] > 2, fits.argmax(0), common)
    network.adjust(log_widths=torch.tensor(_WIDENINGS[chosen, None], dtype=torch.float32))
