"""Where the prior's constraints cut each parameter, given the earlier ones.

Gaussians cannot learn a sharp edge, so the mixture's are cut there, as at the prior's limits.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from star.core.whitening import Whitening
from star.problem.priors.prior import Prior

_GRID = np.sinh(np.linspace(-8, 8, 81))  # of a whitened parameter
_HALVINGS = 10


@dataclass(frozen=True)
class SupportBounds:
    """`order` and `frame` are the model's. A constraint cuts the last of its parameters."""

    prior: Prior
    order: np.ndarray
    frame: Whitening
    conditions: Sequence[Any]  # the prior's, and the boxes in which every call fails

    def __call__(self, u: np.ndarray, which: slice) -> np.ndarray:
        """The lowest and highest u_i allowed, [2, ..., i], for the parameters `which` of `u`."""
        points, indices = u.reshape(-1, u.shape[-1]), range(u.shape[-1])[which]
        ends = np.stack([self._ends(points, i) for i in indices], -1)
        return ends.reshape(2, *u.shape[:-1], -1)

    def _ends(self, u: np.ndarray, i: int) -> np.ndarray:
        *earlier, name = (self.prior.names[j] for j in self.order[: i + 1])
        conditions = [c for c in self.conditions if c.names - set(earlier) == {name}]
        if not conditions:
            return np.repeat([[-np.inf], [np.inf]], len(u), 1)
        *known, origin = (self.frame.mean[: i + 1] + u[:, :i] @ self.frame.factor[: i + 1, :i].T).T
        values = self.prior.fixed | dict(zip(earlier, known, strict=True))

        def holds(x: np.ndarray) -> np.ndarray:
            point = values | {name: origin + self.frame.factor[i, i] * x}
            return np.all([condition.holds(point) for condition in conditions], 0)

        return _outermost(holds)


def _outermost(holds: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Points [2, n] just outside all that `holds`. Infinite where the grid finds no end."""
    allowed, last = holds(_GRID[:, None]), len(_GRID) - 1
    index = np.array([allowed.argmax(0), last - allowed[::-1].argmax(0)])
    inside, outside = _GRID[index], _GRID[np.add(index, [[-1], [1]]).clip(0, last)]
    endless = inside == outside
    for _ in range(_HALVINGS):
        middle = (inside + outside) / 2
        good = holds(middle)
        inside, outside = np.where(good, middle, inside), np.where(good, outside, middle)
    return np.where(endless, [[-np.inf], [np.inf]], outside)
