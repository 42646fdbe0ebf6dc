"""Two corrections to a trained mixture, which matter when it had few training pairs."""

from collections.abc import Iterable, Iterator
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from star.core.sets import Sets

_WIDENINGS = np.array(
    [0, 0.01, 0.02, 0.04, 0.06, 0.09, 0.12, 0.16, 0.2, 0.26, 0.33, 0.42, 0.55, 0.7]
)
_MOST_SETS = 4000
_ITERATIONS = 30
_UNSUPPORTED = 3.0  # pairs
_GONE = 1e-9
# So few sets would often widen a sound posterior by a tenth, and push it off a limit that it lies
# against. The least widening is then taken that fits to within one standard error.
_FEW_SETS, _DOUBT = 180, 0.5


class Mixture(Protocol):
    def parts(
        self, u: Tensor, sets: Sets, widenings: Iterable[float] = (0,)
    ) -> Iterator[tuple[Tensor, Tensor]]: ...

    def adjust(self, log_weights: Tensor | float = 0, log_widths: Tensor | float = 0) -> None: ...


@torch.no_grad()
def prune(network: Mixture, u: Tensor, sets: Sets) -> None:
    """Drop the components that too few pairs need.

    A short training leaves them a little weight, which 1 / T would magnify into a tail. So the
    weights are refitted by expectation–maximisation, with a few pairs taken from each component's
    count (Figueiredo & Jain 2002). That takes all the weight of one that explains no more.
    """
    batches = range(0, len(u), _MOST_SETS)
    parts = [
        next(network.parts(u[i : i + _MOST_SETS], sets.cut(i, i + _MOST_SETS))) for i in batches
    ]
    log_weights, log_densities = (
        torch.cat(each).transpose(0, 1) for each in zip(*parts, strict=True)
    )
    prior, posterior = log_weights.exp(), (log_weights + log_densities).softmax(-1)

    def counts(shares: Tensor, factors: Tensor) -> Tensor:
        """[d, component]: the sum of `shares` [d, pair, component], if weighted by `factors`."""
        return factors * ((1 / (shares @ factors[..., None])).mT @ shares)[:, 0]

    factors = torch.ones_like(prior[:, 0])
    for _ in range(_ITERATIONS):
        step = (counts(posterior, factors) - _UNSUPPORTED) / (counts(prior, factors) + 1e-20)
        factors = (factors * step).clamp(_GONE, 1)
    network.adjust(log_weights=factors.log())


@torch.no_grad()
def recalibrate(network: Mixture, u: Tensor, sets: Sets) -> None:
    """Widen it as far as its validation sets show it to be too sure of itself. Never narrow it.

    A parameter departs from the common factor only where it clearly must.
    """
    u, sets = u[:_MOST_SETS], sets.cut(0, _MOST_SETS)
    each = (torch.add(*part).logsumexp(-1) for part in network.parts(u, sets, _WIDENINGS))
    fits = np.array([log_q.clamp(min=-20).sum(0).numpy() for log_q in each])  # [widening, d]
    doubt = _DOUBT if len(u) < _FEW_SETS else 0
    common = int(np.argmax(fits.sum(1) >= fits.sum(1).max() - doubt))
    chosen = np.where(fits.max(0) - fits[common] > 2, fits.argmax(0), common)
    network.adjust(log_widths=torch.tensor(_WIDENINGS[chosen, None], dtype=torch.float32))
