"""Equally weighted draws from a posterior."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from star.circular import Chart


@dataclass(frozen=True)
class Samples:
    """`chains` is [chain, draw, parameter], with the parameters in the order of `names`."""

    names: tuple[str, ...]
    chains: np.ndarray
    periods: dict[str, tuple[float, float]] = field(default_factory=dict, kw_only=True)
    """The limits of each periodic parameter."""

    @property
    def flat(self) -> np.ndarray:
        """All draws, [chain × draw, parameter]."""
        return self.chains.reshape(-1, len(self.names))

    def __getitem__(self, name: str) -> np.ndarray:
        """All draws of one parameter."""
        return self.flat[:, self.names.index(name)]

    def summary(self) -> dict[str, dict[str, Any]]:
        """Each parameter's mean, standard deviation, median and central intervals.

        A periodic parameter is measured round its circle, so an interval may end beyond a limit.
        """
        return {
            name: {
                "mean": float(x.mean()),
                "sd": float(x.std(ddof=1)),
                "median": float(np.median(x)),
                "interval_68": np.quantile(x, [0.16, 0.84]).tolist(),
                "interval_95": np.quantile(x, [0.025, 0.975]).tolist(),
            }
            for name, x in zip(self.names, chart_of(self).unwrap(self.flat).T, strict=True)
        }


def chart_of(samples: Samples) -> Chart:
    """That in which the draws of each periodic parameter lie together."""
    limits = np.array([samples.periods.get(name, (0, 1)) for name in samples.names], float).T
    periodic = np.flatnonzero([name in samples.periods for name in samples.names])
    return Chart.around(samples.flat, periodic, *limits)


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
