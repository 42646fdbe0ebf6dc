"""Where the simulator fails, when a failure counts as an impossible outcome.

The catalogue is no failure, so its posterior is ∝ p(θ) P(success | θ) p(D | θ, success). That is
what a network learns from the successful calls alone. But it would blur the edge of a region where
every call fails, so boxes that hold nothing but failures cut the posterior as constraints do.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from star.core.embeddings.partition import Partition

_SHOWN = 2000


@dataclass(frozen=True)
class Exclusion:
    """A box, as a parameter, a value and whether the box lies above it, for each side."""

    sides: tuple[tuple[str, float, int], ...]

    @property
    def names(self) -> set[str]:
        return {name for name, _, _ in self.sides}

    def holds(self, values: Mapping[str, Any]) -> np.ndarray:
        """Whether `values` lie outside it."""
        outside = ((values[name] > cut) != up for name, cut, up in self.sides)
        return reduce(np.logical_or, outside)


@dataclass(frozen=True)
class Failures:
    boxes: Partition
    invalid: np.ndarray  # [box]: 1 if every call in it failed
    theta: np.ndarray  # [n, d]: some of the calls, to be shown
    failed: np.ndarray  # [n]: 1 for those that failed

    @classmethod
    def fit(cls, theta: np.ndarray, failed: np.ndarray) -> "Failures":
        """From calls in random order. A box needs more failures than chance would put in one."""
        x = _standard(theta, theta[:_SHOWN])
        boxes = Partition.fit(x, failed.astype(float))
        leaves = boxes.leaves(x)
        counts, lost = (np.bincount(leaves, w, len(boxes)) for w in (None, failed))
        mixed = lost < counts
        usual = (lost[mixed].sum() + 1) / (counts[mixed].sum() + 2)
        invalid = ~mixed & (counts * -np.log(usual) > np.log(len(theta)) + 7)
        return cls(boxes, invalid.astype("i1"), theta[:_SHOWN], failed[:_SHOWN].astype("i1"))

    def rules_out(self, theta: np.ndarray) -> np.ndarray:
        x = _standard(theta.reshape(-1, theta.shape[-1]), self.theta)
        return self.invalid[self.boxes.leaves(x)].reshape(theta.shape[:-1]) > 0

    def exclusions(self, names: Sequence[str]) -> list["Exclusion"]:
        """The invalid boxes, as conditions on the parameters of those `names`."""
        tree, (centre, scale) = self.boxes, (self.theta.mean(0), self.theta.std(0))
        found: list[Exclusion] = []
        forks: list[tuple[int, tuple[tuple[str, float, int], ...]]] = [(0, ())]
        while forks:
            fork, sides = forks.pop()
            if tree.children[fork, 0] != fork:
                i = tree.column[fork]
                cut = names[i], centre[i] + scale[i] * tree.threshold[fork]
                forks += [
                    (child, (*sides, (*cut, up))) for up, child in enumerate(tree.children[fork])
                ]
            elif self.invalid[tree.leaf[fork]]:
                found.append(Exclusion(sides))
        return found


def _standard(theta: np.ndarray, typical: np.ndarray) -> np.ndarray:
    """The tree works in single precision."""
    return ((theta - typical.mean(0)) / typical.std(0)).clip(-1e30, 1e30).astype(np.float32)
