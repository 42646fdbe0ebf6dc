"""What a round's record says against its posterior, in words."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

_LARGE = 1.5  # times the tolerance, from which an error is worth a warning
_KINDS = {  # Each one's name, and its factor as in `Errors.worst`.
    "mean": ("The mean of {}", 1.0),
    "within_modes": ("Within a mode, the mean of {}", 0.999),  # With one mode it is the same.
    "sd": ("The standard deviation of {}", math.sqrt(2)),
}
_ENDS = {  # Why a last round stopped, and what would take it further.
    "tolerance": ("that met the tolerance", "train again"),
    "simulations": ("`simulations` allows no more", "raise simulations"),
    "cap": ("the default cap allows no more", "set simulations to more calls than this run made"),
    "last_round.examples": (
        "its size was stated",
        "raise last_round.examples, or leave it at auto",
    ),
    "files": ("no more catalogues are at hand", "set simulations, to be asked for a further table"),
}
ErrorLists = Mapping[str, Sequence[float]]


def boundary_warning(record: Mapping[str, Any]) -> str | None:
    if not record["pressed"]:
        return None
    cause = record.get("pressed_because") or (  # Formats 1 to 3 have only this cause.
        f"{record['pressure']:.1%} of the posterior presses against the bound it was trained in"
    )
    return (
        f"{cause}, so it may be cut. Raise truncation.enlarge; or raise schedule.extra_rounds, and "
        "any limit on simulations, so that the round is repeated in a larger bound."
    )


def largest_error(errors: ErrorLists, names: Sequence[str], tolerance: float) -> tuple[str, bool]:
    """In words, and whether it is worth a warning."""
    worst, error, what = max(
        (factor * error, error, text.format(name))
        for kind, (text, factor) in _KINDS.items()
        for error, name in zip(errors[kind], names, strict=True)
    )
    said = (
        f"{what} has the largest numerical error: {error:.2f} σ, at a tolerance of {tolerance:g}."
    )
    return said, worst > _LARGE * tolerance


def error_sentence(record: Mapping[str, Any], names: Sequence[str], tolerance: float) -> str | None:
    """The posterior's worst numerical error, and why the run did not make it smaller."""
    if not (errors := record.get("relative_errors")):
        return None
    return (
        f"{largest_error(errors, names, tolerance)[0]} The last round stopped at "
        f"{record['examples']:,} training pairs because {_ENDS[record['ended_by']][0]}."
    )


def error_warning(record: Mapping[str, Any], names: Sequence[str], tolerance: float) -> str | None:
    errors = record.get("relative_errors")
    if not errors or not largest_error(errors, names, tolerance)[1]:
        return None
    advice = _ENDS[record["ended_by"]][1]
    return f"{error_sentence(record, names, tolerance)} To reduce the error, {advice}."
