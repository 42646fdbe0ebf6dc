"""Networks that are stored, and sent to workers, as plain arrays."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import torch
from torch import nn


class Portable(nn.Module):
    @staticmethod
    def sizes(arrays: Mapping[str, np.ndarray]) -> tuple[int, ...]:
        """The arguments of the one that has those `arrays`."""
        raise NotImplementedError

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        with torch.random.fork_rng([]):
            network = cls(*cls.sizes(arrays))
        network.load_state_dict({name: torch.tensor(value) for name, value in arrays.items()})
        return network

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {name: value.numpy().copy() for name, value in self.state_dict().items()}

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_arrays, (self.to_arrays(),)
