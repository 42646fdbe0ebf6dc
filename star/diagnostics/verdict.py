"""What the checks say together about a misfit: whether there is one, and whether it matters."""

from collections.abc import Sequence
from dataclasses import replace

from star.diagnostics.check import Check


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
