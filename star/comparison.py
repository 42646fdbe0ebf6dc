"""Which of several models a catalogue prefers: Bayes factors, and their numerical errors."""

import math
import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import softmax

from star import warning_log
from star.core.comparison.evidence import Estimate
from star.errors import ConfigError, InferenceError
from star.report.notebook import html_table, text_table
from star.result import Result, analysis_of
from star.runs.analysis import Analysis
from star.runs.comparison import weigh
from star.store.folder import Run

NOTES = (
    "A Bayes factor depends on the priors' widths: doubling that of a well-measured parameter "
    "lowers its model's ln B by 0.69. The probabilities give each model the same prior weight.",
    "The error is how far ln B would move with other simulations and another seed. It does not "
    "cover differences between the models that the features cannot see.",
)
_LARGE = 3  # times the tolerance


@dataclass(frozen=True, repr=False)
class Comparison:
    """Models of one catalogue, with the `warnings` against their comparison.

    It took so many `calls` of their simulators, and `reused` so many kept catalogues.
    """

    _evidences: dict[str, Estimate]
    warnings: list[str] = field(default_factory=list)
    calls: int = 0
    reused: int = 0

    def log_bayes_factor(self, a: str, b: str) -> float:
        """ln p(D | a) − ln p(D | b). If only a bound is known, it is that, with a warning."""
        found = self._factor(a, b)
        if found.bound:
            warnings.warn(f"This is only a bound: ln B({a} : {b}) {_shown(found)}", stacklevel=2)
        return found.value

    def error(self, a: str, b: str) -> float:
        """The numerical error of that factor. It is infinite for a bound."""
        found = self._factor(a, b)
        return math.inf if found.bound else found.error

    def summary(self) -> dict[str, dict[str, Any]]:
        """Each model's `log_bayes_factor` against the best, its `error`, and its `probability`.

        Where `is_bound`, the first and the last are upper limits, and the error is None.
        """
        best = self._best
        factors = {name: self._factor(name, best) for name in self._evidences}
        shares = softmax([found.value for found in factors.values()])
        return {
            name: {
                "log_bayes_factor": found.value,
                "error": None if found.bound else found.error,
                "is_bound": bool(found.bound),
                "probability": float(share),
            }
            for (name, found), share in zip(factors.items(), shares, strict=True)
        }

    def __repr__(self) -> str:
        return text_table(table_rows(self), self._notes())

    def _repr_html_(self) -> str:
        return html_table(table_rows(self), self._notes())

    @property
    def _best(self) -> str:
        """Among those whose evidence is known."""
        known = {name: found.value for name, found in self._evidences.items() if not found.bound}
        return max(known, key=known.__getitem__)

    def _notes(self) -> list[str]:
        return [*NOTES, *(f"Warning: {warning}" for warning in self.warnings)]

    def _factor(self, a: str, b: str) -> Estimate:
        for name in (name for name in (a, b) if name not in self._evidences):
            raise ConfigError(f"{name}: not one of the models {', '.join(self._evidences)}")
        if a == b:
            return Estimate(0.0, 0.0)
        if self._evidences[a].bound and self._evidences[b].bound:
            raise InferenceError(
                f"The evidences of both {a} and {b} are only bounded, so their ratio is unknown"
            )
        return self._evidences[a].plus(self._evidences[b].negated())


def compare(
    results: Mapping[str, Result | str | os.PathLike[str]],
    *,
    simulations: int | None = None,
    tolerance: float = 0.1,
    seed: int = 0,
) -> Comparison:
    """The Bayes factors between `results` for one catalogue, or their runs' folders, by name.

    It simulates until the classifier's error in ln B is within `tolerance`, or until it has made
    `simulations` calls in all. Catalogues that the runs have kept cost no call.
    """
    if not isinstance(results, Mapping) or len(results) < 2:
        raise ConfigError('results: must be two or more by name, as in {"a": first, "b": second}')
    for key, value in {"simulations": simulations or 0, "seed": seed}.items():
        if isinstance(value, bool) or not isinstance(value, Integral) or value < 0:
            raise ConfigError(f"{key}: must be a whole number, not negative, but is {value!r}")
    if not (isinstance(tolerance, Real) and tolerance > 0):
        raise ConfigError(f"tolerance: must be above 0, but is {tolerance!r}")
    analyses = {name: _analysis(name, result) for name, result in results.items()}
    comparison = compared(analyses, simulations, tolerance, seed)
    for warning in comparison.warnings:
        warnings.warn(warning, stacklevel=2)
    return comparison


def compared(
    analyses: Mapping[str, Analysis], simulations: int | None, tolerance: float, seed: int
) -> Comparison:
    with warning_log.collected() as doubts:
        evidences, reference, calls, reused = weigh(analyses, simulations, tolerance, seed)
    for name, found in evidences.items():
        if found.bound:
            doubts.append(
                f"The simulations of {name} hardly ever come near this catalogue, so its evidence "
                "has only an upper limit."
            )
        elif (
            name != reference
            and np.hypot(found.error, evidences[reference].error) > _LARGE * tolerance
        ):
            doubts.append(f"The numerical error of {name} is large. More `simulations` reduce it.")
    for name, analysis in analyses.items():
        run = analysis.run
        doubts += [f"Of {name}: {doubt}" for doubt in filter(None, [run.stopped, *run.warnings])]
    return Comparison(evidences, doubts, calls, reused)


def table_rows(comparison: Comparison) -> list[list[str]]:
    """As text, its header first."""
    rows = [["model", f"ln B against {comparison._best}", "error", "probability"]]
    for name, row in comparison.summary().items():
        limit, error = "< " * row["is_bound"], f"{row['error']:.2f}" if row["error"] else ""
        factor, share = f"{limit}{row['log_bayes_factor']:.2f}", f"{limit}{row['probability']:.3g}"
        rows.append([name, factor, error, share])
    return rows


def _shown(found: Estimate) -> str:
    return f"{'>' if found.bound > 0 else '<'} {found.value:.1f}"


def _analysis(name: Any, result: Any) -> Analysis:
    if not isinstance(name, str):
        raise ConfigError(f"results: its keys must be text, but one is {name!r}")
    if isinstance(result, str | os.PathLike):
        return Analysis.of(Run.open(Path(result).expanduser()))
    if not isinstance(result, Result):
        raise ConfigError(
            f"{name}: must be a result or a run's folder, not {type(result).__name__}"
        )
    return analysis_of(result)
