"""Missing values and categories that the catalogue has, but no simulation has shown.

No parameters could explain them, and a network would answer from outside all that it has learnt.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from star.errors import CatalogueError, SimulatorError
from star.problem.schema.column import Column
from star.problem.schema.encoding import Encoding
from star.problem.simulator import Simulator, simulate
from star.seeding import stream

Table = Mapping[str, Column]


class Unsimulated(NamedTuple):
    column: str  # of the encoded array
    value: float
    message: str


def unsimulated(
    encoding: Encoding, catalogue: Table, simulated: Sequence[Table], exempt: Sequence[str]
) -> tuple[Unsimulated, ...]:
    """Columns that are `exempt` may lack values too rarely for that to be seen."""
    found = []
    for name, column in catalogue.items():
        kind = encoding[name]
        if kind.role or (not kind.categories and kind.fill is None):
            continue
        ours = kind.numbers(column)
        theirs = np.concatenate([[], *(kind.numbers(t[name]) for t in simulated if name in t)])
        missing = kind.fill is not None and np.isnan(ours).any()
        if missing and not np.isnan(theirs).any() and name not in exempt:
            message = (
                f"Only the catalogue has missing cells in {name}, and the simulator makes none: "
                f"{where_missing(name, column, ours)}. Have it return NaN where a value is "
                f"missing, or set drop_missing=true to drop such rows{sentinel_hint(column)}"
            )
            found.append(Unsimulated(encoding.flags[name], 1, message))
        made = [label for code, label in enumerate(kind.categories) if code in theirs]
        for code, label in enumerate(kind.categories):
            if label not in made and (count := int((ours == code).sum())):
                has = f"{name} = {label!r}, in {count:,} of its rows"
                message = (
                    f"Only the catalogue has {has}. The simulator makes "
                    f"{', '.join(map(repr, made[:12]))}: spell them alike, or have it make this too"
                    if made
                    else f"The catalogue is not an array of numbers. Only it has text: {has}"
                )
                found.append(Unsimulated(name, code, message))
    return tuple(found)


def where_missing(name: str, column: Column, numbers: np.ndarray) -> str:
    rows = np.flatnonzero(np.isnan(numbers))
    more = f" and in {len(rows) - 1:,} more rows" * (len(rows) > 1)
    return column.missing_at or f"the catalogue has nan at [{rows[0]}, {name!r}]{more}"


def sentinel_hint(column: Column) -> str:
    return ", or sentinels=[] if the values are real" * bool(column.missing_at)


def require_simulated(simulator: Simulator, sought: Sequence[Unsimulated], most: int) -> None:
    """Simulate up to `most` catalogues from the prior, until each of `sought` has been seen."""
    rng, prior = stream(0, "unmade"), simulator.prior
    for theta in prior.sample(most, rng) if sought and most else ():
        try:
            objects = simulate(simulator, prior.named(theta), 1.0, int(rng.integers(2**63)))
        except SimulatorError:
            continue
        if not (sought := unseen(simulator, sought, objects)):
            return
    if sought:
        raise CatalogueError(sought[0].message)


def unseen(
    simulator: Simulator, sought: Sequence[Unsimulated], objects: np.ndarray
) -> tuple[Unsimulated, ...]:
    """Those of `sought` that a simulated catalogue does not show either."""
    return tuple(s for s in sought if s.value not in objects[:, simulator.columns.index(s.column)])
