"""SOAP (Vyas et al. 2024, arXiv:2409.11321): Adam in the eigenbasis of a matrix's gradients.

Small networks that must be accurate to a per cent get there in several times fewer steps.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import torch
from torch import Tensor

_MOMENTUM, _MEMORY = 0.9, 0.98
_REFRESH = 25  # steps between changes of basis
_SHARED = "left", "right", "square"


class Soap(torch.optim.Optimizer):
    """The last two axes of each parameter are its matrix. All state is tensors.

    Eigenvectors magnify the rounding, which differs between CPUs. So copies that train together
    set `agree`, which overwrites a tensor with the first copy's. It follows each change of basis.
    """

    def __init__(self, parameters: Iterable[Any], weight_decay: float) -> None:
        super().__init__(parameters, {"lr": 0.0, "weight_decay": weight_decay})
        self.agree: Callable[[Tensor], Any] = lambda tensor: None

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        with torch.enable_grad():
            loss = closure() if closure else None
        for group in self.param_groups:
            for parameter in group["params"]:
                if parameter.grad is not None and parameter.grad.isfinite().all():
                    state = self.state[parameter]
                    direction = _direction(state, torch.atleast_2d(parameter.grad))
                    parameter.mul_(1 - group["lr"] * group["weight_decay"])
                    parameter.sub_(direction.view_as(parameter), alpha=group["lr"])
                    if _changes_basis(int(state["step"])):
                        for tensor in (parameter, *(state[name] for name in _SHARED)):
                            self.agree(tensor)
        return loss


def _changes_basis(step: int) -> bool:
    return step in (1, 6) or step % _REFRESH == 0


def _direction(state: dict[str, Tensor], gradient: Tensor) -> Tensor:
    if not state:
        state.update(step=torch.zeros(()), mean=gradient * 0, square=gradient * 0)
        state.update(rows=gradient @ gradient.mT, columns=gradient.mT @ gradient)
    step = int(state["step"].add_(1))
    if step % 3 == 0:
        state["rows"].lerp_(gradient @ gradient.mT, 0.1)
        state["columns"].lerp_(gradient.mT @ gradient, 0.1)
    if _changes_basis(step):
        state["left"], state["right"] = _axes(state["rows"]), _axes(state["columns"])
    left, right = state["left"], state["right"]
    state["mean"].lerp_(gradient, 1 - _MOMENTUM)
    state["square"].lerp_((left.mT @ gradient @ right).square_(), 1 - _MEMORY)
    spread = state["square"].div(1 - _MEMORY**step).sqrt_().add_(1e-7)
    turned = (left.mT @ state["mean"] @ right).div_(spread * (1 - _MOMENTUM**step))
    return left @ turned.clamp_(-3, 3) @ right.mT


def _axes(matrix: Tensor) -> Tensor:
    """In order of their eigenvalues, so that each keeps its place in Adam's second moments."""
    axes = np.linalg.eigh(matrix.cpu().numpy().astype(float))[1]  # Not every GPU can do this.
    return torch.from_numpy(np.ascontiguousarray(axes, np.float32)).to(matrix.device)
