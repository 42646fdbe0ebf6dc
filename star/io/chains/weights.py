"""Which of a chain's columns weigh its rows, and by how much."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from star.io.catalogue.table import listing
from star.io.chains.chain import MINUS_LOG_POST, Chain

_PLAIN = "weight", "weights", "wt", "multiplicity"
_LOGARITHMIC = "log_weight", "log_weights", "logweight", "logwt", "logw", "old_log_weight"
_INHERITED = "old_weight", "old_log_weight"  # CosmoSIS's, from the chain that was reweighted


def weight_columns(chain: Chain) -> Sequence[str]:
    """All that hold weights, or are named as if they did."""
    if chain.weights is not None:
        return chain.weights
    return [name for name in chain.names if _kind(name) in _PLAIN + _LOGARITHMIC + _INHERITED]


@dataclass(frozen=True)
class Weighting:
    """The product of the columns `factors`, of the user's `array`, and of what cools the chain."""

    factors: list[str]
    array: np.ndarray | None
    temperature: float

    @classmethod
    def of(cls, chain: Chain, given: Any, parameters: Sequence[str]) -> "Weighting":
        """`given` is the user's column or array, if any. It replaces the chain's own."""
        if given is None:
            if chain.objection:
                raise ValueError(f"{chain.objection}. To use its rows, give their `weights`")
            usual = [name for name in weight_columns(chain) if name not in parameters]
            inherited = [name for name in usual if _kind(name) in _INHERITED]
            own = [name for name in usual if name not in inherited]
            return cls(inherited + own[:1], None, chain.temperature)
        if not isinstance(given, str | int):
            return cls([], np.ravel(given).astype(float), chain.temperature)
        if str(given) not in chain.names:
            raise ValueError(
                f"the chain has no column {given} of weights, but {listing(chain.names)}"
            )
        return cls([str(given)], None, chain.temperature)

    @property
    def columns(self) -> list[str]:
        return self.factors + [MINUS_LOG_POST] * (self.temperature != 1)

    def __call__(self, table: np.ndarray) -> np.ndarray:
        """The weights, up to a constant, from the values [row, column] of `columns`."""
        weights = np.ones(len(table)) if self.array is None else self.array
        wrong = ValueError(f"expected {len(table):,} finite weights, none negative")
        if len(weights) != len(table):
            raise wrong
        logarithm = np.zeros(len(table))
        for name, column in zip(self.factors, table.T, strict=False):
            if _kind(name) in _LOGARITHMIC:
                logarithm = logarithm + column
            else:
                weights = weights * column
        if self.temperature != 1 and len(table):
            if not np.ptp(table[:, -1]):
                raise ValueError(
                    f"the chain was run at temperature {self.temperature:g}, and cannot be cooled "
                    f"since its {MINUS_LOG_POST} does not vary"
                )
            logarithm = logarithm - (self.temperature - 1) * table[:, -1]
        if not (np.isfinite(weights) & (weights >= 0) & (logarithm < np.inf)).all():
            raise wrong
        highest = logarithm[weights > 0].max(initial=-1e300)
        return weights * np.exp((logarithm - highest).clip(max=0))

    def __str__(self) -> str:
        terms = [f"exp({name})" if _kind(name) in _LOGARITHMIC else name for name in self.factors]
        text = f"weights = {' × '.join(terms)}" if terms else "equal weights"
        text = text if self.array is None else "the weights that were given"
        return text + f", cooled from temperature {self.temperature:g}" * (self.temperature != 1)


def _kind(name: str) -> str:
    return name.lower().rstrip("'")
