"""Where the simulator fails, when a failure counts as an impossible outcome.

The catalogue is no failure, so its posterior is ∝ p(θ) P(success | θ) p(D | θ, success). That is
what a network learns from the successful calls alone. But it blurs the edge of a region where
every call fails, so the posterior is also set to zero in boxes that hold nothing but failures.
"""

from dataclasses import dataclass

import numpy as np

from star.features.partition import Partition
from star.io.store import Stored, prefixed

_SHOWN = 2000


@dataclass(frozen=True)
class Failures:
    boxes: Partition
    hopeless: np.ndarray  # [box]: 1 if every call in it failed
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
        hopeless = ~mixed & (counts * -np.log(usual) > np.log(len(theta)) + 7)
        return cls(boxes, hopeless.astype("i1"), theta[:_SHOWN], failed[:_SHOWN].astype("i1"))

    def rules_out(self, theta: np.ndarray) -> np.ndarray:
        x = _standard(theta.reshape(-1, theta.shape[-1]), self.theta)
        return self.hopeless[self.boxes.leaves(x)].reshape(theta.shape[:-1]) > 0

    def to_arrays(self) -> dict[str, np.ndarray]:
        own = {key: value for key, value in vars(self).items() if key != "boxes"}
        return own | prefixed("boxes", vars(self.boxes))

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> "Failures | None":
        if not arrays:
            return None
        boxes = Partition(**Stored(arrays, {}).section("boxes"))
        return cls(boxes, arrays["hopeless"], arrays["theta"], arrays["failed"])


def _standard(theta: np.ndarray, typical: np.ndarray) -> np.ndarray:
    """The tree works in single precision."""
    return ((theta - typical.mean(0)) / typical.std(0)).clip(-1e30, 1e30).astype(np.float32)
