"""Equally weighted draws from a posterior."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from star.circular import Chart
from star.notation import measured
from star.vectors import gathered, listed, members, split

ERRORS_NOTE = (
    "Mean error and sd error are how far each would move with other simulations and another seed. "
    "They do not cover information that the embedding loses, or a wrong simulator."
)


@dataclass(frozen=True)
class Samples:
    """`chains` is [chain, draw, parameter], with the parameters in the order of `names`."""

    names: tuple[str, ...]
    chains: np.ndarray
    periods: dict[str, tuple[float, float]] = field(default_factory=dict, kw_only=True)
    """The limits of each periodic parameter."""
    errors: dict[str, tuple[float, float]] = field(default_factory=dict, kw_only=True)
    """The numerical errors of each mean and standard deviation, as shares of that deviation."""

    @property
    def flat(self) -> np.ndarray:
        """All draws, [chain × draw, parameter]."""
        return self.chains.reshape(-1, len(self.names))

    def __getitem__(self, name: str) -> np.ndarray:
        """All draws of one parameter or element, or those of a vector as [draw, *shape]."""
        if name in self.names:
            return self.flat[:, self.names.index(name)]
        own = members(name, self.names)
        if not own:
            raise ValueError(f"{name!r} is not one of the parameters {listed(self.names)}")
        return self[own[0]] if split(name)[1] else gathered({n: self[n] for n in own})[name]

    def summary(self) -> dict[str, dict[str, Any]]:
        """Each parameter's mean, standard deviation, median and central intervals.

        `mean_error` and `sd_error` are how far the first two would move with other simulations and
        another seed. They are left out where that is not known. A periodic parameter is measured
        round its circle, so an interval may end beyond a limit.
        """
        rows = {}
        for name, x in zip(self.names, chart_of(self).unwrap(self.flat).T, strict=True):
            sd, errors = float(x.std(ddof=1)), self.errors.get(name)
            rows[name] = {
                "mean": float(x.mean()),
                "sd": sd,
                **({"mean_error": errors[0] * sd, "sd_error": errors[1] * sd} if errors else {}),
                "median": float(np.median(x)),
                "interval_68": np.quantile(x, [0.16, 0.84]).tolist(),
                "interval_95": np.quantile(x, [0.025, 0.975]).tolist(),
            }
        return rows


def chart_of(samples: Samples) -> Chart:
    """That in which the draws of each periodic parameter lie together."""
    limits = np.array([samples.periods.get(name, (0, 1)) for name in samples.names], float).T
    periodic = np.flatnonzero([name in samples.periods for name in samples.names])
    return Chart.around(samples.flat, periodic, *limits)


def area(samples: Samples, x: str, y: str) -> float:
    """The area of the 1σ ellipse of two parameters: the inverse of their figure of merit."""
    return float(np.pi * np.sqrt(np.linalg.det(np.cov(samples[x], samples[y]))))


def table_rows(samples: Samples, truth: dict[str, float] | None) -> list[list[str]]:
    """The results table as text, its header first."""
    header = ["parameter", "mean", "sd", "68 % interval", "95 % interval"]
    rows = [header + ["mean error", "sd error"] * bool(samples.errors) + ["truth"] * bool(truth)]
    for name, row in samples.summary().items():
        number = partial(measured, sd=row["sd"], beside=row["mean"])
        intervals = [" to ".join(map(number, row[key])) for key in ("interval_68", "interval_95")]
        errors = [number(row[key], finer=1) for key in ("mean_error", "sd_error") if samples.errors]
        true = [number(truth[name]) if name in truth else ""] if truth else []
        rows.append([name, number(row["mean"]), number(row["sd"]), *intervals, *errors, *true])
    return rows
