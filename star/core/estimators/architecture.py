"""What is common to every kind of estimator: how one is made for a round, and made again."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import torch

from star.core.estimators.ratio import RatioEstimator
from star.core.options import Network
from star.core.requests import Features


@dataclass(frozen=True)
class Architecture(ABC):
    network: Network
    groups: list[list[str]]  # the auto-regressive order of the parameters
    warm_starts: ClassVar[bool] = False  # whether it can inherit the previous round's weights

    @abstractmethod
    def build(
        self, features: Features, u: np.ndarray, summaries: np.ndarray, strata: np.ndarray
    ) -> RatioEstimator:
        """Untrained, for the pairs (`u`, `summaries`), each in one of the proposal's `strata`."""

    @abstractmethod
    def restore(self, features: Features, state: Mapping[str, np.ndarray]) -> RatioEstimator:
        """One of the shape that can load `state`."""

    @property
    def group_sizes(self) -> list[int]:
        return [len(group) for group in self.groups]

    def order(self, names: Sequence[str]) -> np.ndarray:
        """The indices of the parameters among `names`, group after group."""
        return np.array([names.index(name) for group in self.groups for name in group])


def state_arrays(module: torch.nn.Module) -> dict[str, np.ndarray]:
    return {name: value.cpu().numpy().copy() for name, value in module.state_dict().items()}


def load_state(module: torch.nn.Module, arrays: Mapping[str, np.ndarray]) -> None:
    module.load_state_dict({name: torch.tensor(value) for name, value in arrays.items()})
