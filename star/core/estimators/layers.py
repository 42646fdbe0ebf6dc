"""Multi-layer perceptrons, and changes of their inputs that leave their function as it was."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn


def after_first_layer(widths: Sequence[int], outputs: int | None = None) -> nn.Sequential:
    """An MLP with layer norm and ReLU, less its first linear map.

    That map is kept apart, one term for each kind of input, so that a term shared by many rows
    is computed once. With `outputs`, a last linear layer follows.
    """
    layers: list[nn.Module] = []
    for width, following in zip(widths, [*widths[1:], outputs], strict=True):
        layers += [nn.LayerNorm(width), nn.ReLU()]
        if following is not None:
            layers.append(nn.Linear(width, following))
    return nn.Sequential(*layers)


@torch.no_grad()
def silence(mlp: nn.Sequential) -> None:
    """Make an MLP that ends in a linear layer return zero."""
    for parameter in mlp[-1].parameters():
        parameter.zero_()


@torch.no_grad()
def substitute(layer: nn.Linear, matrix: Tensor, offset: Tensor) -> None:
    """Make `layer` return for x what it used to return for `matrix` x + `offset`."""
    layer.bias.add_(layer.weight @ offset)
    layer.weight.copy_(layer.weight @ matrix)


def soften(residual: Tensor) -> Tensor:
    """Residuals as network inputs: unchanged near 0, and of order one however large."""
    return 3 * torch.asinh(residual / 3)
