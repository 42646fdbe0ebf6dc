"""An embedding takes a catalogue D of any size to a few summaries s(D), in two steps.

Its features pool the objects into one vector, and are fitted before a round's pairs are made. A
compression then finds what in those vectors tells of θ, and is fitted to the pairs.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from star.core.requests import Features
from star.core.simulations import Simulations


class Summaries(Protocol):
    """A fitted compression."""

    def __call__(self, pooled: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """The summaries [B, summary] of sets that were not in the fit."""

    def __len__(self) -> int: ...

    @property
    def fixed_size(self) -> int | None:
        """The size of the sets that it was fitted to, if they all had the same."""

    def extremity(self, pooled: np.ndarray, size: int, d: int) -> float:
        """How far one set lies from those of the fit to `d` parameters, in standard deviations."""


@dataclass(frozen=True)
class FittedEmbedding(ABC):
    features: Features
    mean_size: float  # of a set

    @property
    def keeps_objects(self) -> bool:
        """Whether the estimator reads every object, beside the pooled vector."""
        return False

    def on(self, device: str) -> "FittedEmbedding":
        """The same, pooling on that `device` if it gains from one."""
        return self

    @abstractmethod
    def compress(
        self, pooled: np.ndarray, sizes: np.ndarray, u: np.ndarray, ridge: float
    ) -> tuple[Summaries, np.ndarray]:
        """From sets made at the whitened parameters `u`: the compression, and their summaries.

        A set's own come from a fit that left it out, or the estimator would be overconfident.
        """


class Embedder(ABC):
    """How an embedding is fitted."""

    def check(self, columns: int) -> None:  # noqa: B027
        """Refuse catalogues of so many columns, if it cannot embed them."""

    @abstractmethod
    def most_features(self, columns: int, parameters: int) -> int:
        """About the greatest length of a pooled vector."""

    @abstractmethod
    def fit(self, simulations: Simulations) -> FittedEmbedding: ...
