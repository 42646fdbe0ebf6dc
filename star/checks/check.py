"""What every check returns, and what the checks say together about a misfit."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np


@dataclass(frozen=True)
class Check:
    """`number` is what the verdict rests on, and `measure` says what it is and where it must lie.

    `meaning` is the outcome in one plain sentence, which is shown first. `evidence` holds the
    arrays behind the check's plot. An `advisory` check stands beside the verdict: made with
    `passed=False`, it is `flagged`, and passes all the same.
    """

    name: str
    passed: bool
    number: float
    measure: str
    finding: str
    advice: str
    evidence: dict[str, np.ndarray] = field(default_factory=dict, repr=False)
    meaning: str = ""
    advisory: bool = False
    flagged: bool = False
    details: dict[str, object] = field(default_factory=dict, repr=False)  # more to store

    def __post_init__(self) -> None:
        object.__setattr__(self, "flagged", bool(self.flagged or not self.passed))
        object.__setattr__(self, "passed", bool(self.passed or self.advisory))

    def facts(self) -> dict[str, object]:
        plain = {key: value for key, value in vars(self).items() if key != "evidence"}
        number = float(self.number) if np.isfinite(self.number) else None
        return plain | {"number": number}


def with_covariates(fit: Check, checks: Sequence[Check]) -> Check:
    """The misspecification check `fit`, failed if `consistency` has found a covariate's misfit."""
    if not fit.passed or not any(
        c.name == "consistency" and c.passed and c.flagged for c in checks
    ):
        return fit
    return replace(
        fit,
        passed=False,
        meaning="The catalogue differs from what the simulator makes.",
        finding="Its counts in cells fit, but the consistency check finds a column that does not.",
        advice="Mend the simulator or the catalogue in that column.",
    )


def misfit_verdict(checks: Sequence[Check]) -> dict[str, str]:
    """The case, as `misfit`, and the same in words, as `verdict`."""
    named = {check.name: check for check in checks}
    fit, parts = named["misspecification"], named.get("consistency")
    if parts is not None and not parts.passed:
        case, words = "moves_answer", f"A misfit moves the answer. {parts.meaning} {parts.finding}"
    elif fit.passed:
        case, words = "none", "No misfit was found between the simulator and this catalogue."
    elif parts is None or not parts.evidence["telling"].any():
        case = "untested"
        words = "There is a misfit, and whether it moves the answer could not be tested."
    else:
        case = "not_seen_to_move"
        words = (
            "There is a misfit, which was not seen to move the answer. That does not clear the "
            f"posterior: a fault that all parts share would not show. {parts.finding}"
        )
    return {"misfit": case, "verdict": words}
