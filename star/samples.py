"""Equally weighted draws from a posterior."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Samples:
    """`chains` is [chain, draw, parameter], with the parameters in the order of `names`."""

    names: tuple[str, ...]
    chains: np.ndarray

    @property
    def flat(self) -> np.ndarray:
        """All draws, [chain × draw, parameter]."""
        return self.chains.reshape(-1, len(self.names))

    def __getitem__(self, name: str) -> np.ndarray:
        """All draws of one parameter."""
        return self.flat[:, self.names.index(name)]

    def summary(self) -> dict[str, dict[str, Any]]:
        """Each parameter's mean, standard deviation, median and central intervals."""
        return {
            name: {
                "mean": float(self[name].mean()),
                "sd": float(self[name].std(ddof=1)),
                "median": float(np.median(self[name])),
                "interval_68": np.quantile(self[name], [0.16, 0.84]).tolist(),
                "interval_95": np.quantile(self[name], [0.025, 0.975]).tolist(),
            }
            for name in self.names
        }


def decimals(sd: float) -> int:
    """Decimal places that show `sd` to two significant figures."""
    return max(1 - int(np.floor(np.log10(sd))), 0) if sd > 0 else 6


def area(samples: Samples, x: str, y: str) -> float:
    """The area of the 1σ ellipse of two parameters: the inverse of their figure of merit."""
    return float(np.pi * np.sqrt(np.linalg.det(np.cov(samples[x], samples[y]))))


def table_rows(samples: Samples, truth: dict[str, float] | None) -> list[list[str]]:
    """The results table as text, its header first."""
    rows = [["parameter", "mean", "sd", "68 % interval", "95 % interval"] + ["truth"] * bool(truth)]
    for name, row in samples.summary().items():
        number = f"{{:.{decimals(row['sd'])}f}}".format
        intervals = [" to ".join(map(number, row[key])) for key in ("interval_68", "interval_95")]
        true = [number(truth[name]) if name in truth else ""] if truth else []
        rows.append([name, number(row["mean"]), number(row["sd"]), *intervals, *true])
    return rows
