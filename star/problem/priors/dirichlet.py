"""Shares that add up to one:  p(w) ∝ Π w_i^(α_i − 1).

They have one degree of freedom fewer than their number. So the last share is not inferred, but
follows from the others, whose sum is constrained.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from star.errors import ConfigError

LEAST = 1e-14  # No share is drawn smaller, so that rounding leaves the last one positive.
_FLAT = 1e-11  # Below this share the density is taken to be constant.
_ROUNDING = 1e-3  # by which stated shares may miss their total


@dataclass(frozen=True)
class Dirichlet:
    """The shares `names` and then `last`, which add up to `total`. `alpha` has one for each."""

    names: tuple[str, ...]
    last: str
    alpha: np.ndarray
    total: float = 1.0

    @property
    def lower(self) -> np.ndarray:
        return np.zeros(len(self.names))

    @property
    def upper(self) -> np.ndarray:
        return np.full(len(self.names), self.total)

    @property
    def condition(self) -> str:
        return f"{self._sum} <= {self.total:.17g}"

    @property
    def remainder(self) -> str:
        """The formula for the last share."""
        return f"{self.total:.17g} - {self._sum}"

    @property
    def _sum(self) -> str:
        return f"sum({', '.join(self.names)})" if self.names else "0"

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        shares = LEAST + rng.dirichlet(self.alpha, n) * (1 - LEAST * len(self.alpha))
        return self.total * shares[:, :-1]

    def log_prob(self, x: np.ndarray) -> np.ndarray:
        return log_power(self.shares(x), self.alpha).sum(-1)

    def shares(self, x: np.ndarray) -> np.ndarray:
        """All of them, [..., len(alpha)]."""
        return np.concatenate([x, self.total - x.sum(-1, keepdims=True)], -1)

    def given(self, fixed: Mapping[str, float]) -> "Dirichlet":
        """The shares that are not `fixed` divide what those leave."""
        every = (*self.names, self.last)
        self.check("fixed", fixed)
        free = [name for name in every if name not in fixed]
        left = self.total - sum(fixed.get(name, 0) for name in every)
        return Dirichlet(tuple(free[:-1]), free[-1], self.alpha[np.isin(every, free)], left)

    def check(self, key: str, values: Mapping[str, float]) -> None:
        """That those of its shares which `values` state are possible."""
        stated = [values[name] for name in (*self.names, self.last) if name in values]
        left, whole = self.total - sum(stated), len(stated) == len(self.alpha)
        if min(stated, default=0) < 0 or (abs(left) > _ROUNDING if whole else left < 0):
            raise ConfigError(
                f"{key}: the shares of the Dirichlet prior that ends with {self.last} must be "
                f"positive and add up to {self.total:g}, but those given are {stated}"
            )


def log_power(shares: np.ndarray, alpha: np.ndarray | float) -> np.ndarray:
    return (alpha - 1) * np.log(np.maximum(shares, _FLAT))
