"""Units, kept as text. astropy is imported only when two of them differ."""

import warnings
from functools import lru_cache
from typing import Any

import numpy as np


def unit_of(values: Any) -> str | None:
    """The unit that an array states. A quantity with no dimension states the unit ""."""
    for attribute in ("unit", "units"):  # astropy; pint and unyt
        if hasattr(type(values), attribute) and (unit := getattr(values, attribute)) is not None:
            return str(unit) or ("" if hasattr(values, "to_value") else None)
    return None


@lru_cache(maxsize=256)
def parsed(text: str) -> Any:
    """As astropy's unit, or None if it is written in no convention that astropy knows."""
    from astropy import units

    for convention in ("generic", "cds", "fits", "ogip"):
        try:
            with warnings.catch_warnings(action="ignore"):
                return units.Unit(text, format=convention)
        except (ValueError, TypeError, ArithmeticError, RecursionError):
            continue
    return None


def converted(values: np.ndarray, unit: str | None, wanted: str | None) -> np.ndarray:
    """`values` in the `wanted` unit, if both are stated. Raises ValueError if that cannot be."""
    if unit is None or wanted is None or unit == wanted:
        return values
    old, new = parsed(unit), parsed(wanted)
    if old is None or new is None:
        raise ValueError("not a known unit")
    # A bare `mag` leaves its system open, so it agrees with mag(AB).
    if getattr(old, "function_unit", None) == new or getattr(new, "function_unit", None) == old:
        return values
    with np.errstate(all="ignore"):
        return np.asarray(old.to(new, values))


def shown(unit: str | None) -> str:
    return unit or "no dimension"
