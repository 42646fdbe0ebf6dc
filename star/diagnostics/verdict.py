"""What the checks say together about a misfit: whether there is one, and whether it matters."""

from collections.abc import Sequence

from star.diagnostics.check import Check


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
