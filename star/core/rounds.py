"""A round: what it is to be, and what came of it.

A stage is one reduction factor k. A round is one pass of simulating, training, sampling and
truncating inside a stage.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from star.core.estimation import Trained
    from star.core.simulations import Simulations
    from star.core.training_set import TrainingSet
    from star.core.truncation import Truncated

# A round's contraction is its proposal's width over its posterior's. Below so many focus widths the
# posterior has settled, and the last round follows.
SETTLED = 1.7


@dataclass(frozen=True)
class Step:
    k: int
    last: bool = False
    repeat: bool = False  # because the posterior before it pressed against its bound


@dataclass(frozen=True)
class Round:
    index: int  # from 1
    step: Step
    simulations: "Simulations"
    pairs: "TrainingSet"
    network: "Trained"
    truncation: "Truncated"

    @property
    def size(self) -> int:
        """The calls that it made for training."""
        return int((self.pairs.made >= self.simulations.held_out).sum())

    @property
    def charged(self) -> int:
        """The calls that count against a budget."""
        return self.simulations.charged(self.pairs.made)
