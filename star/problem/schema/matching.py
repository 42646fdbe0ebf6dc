"""Choosing the encoding, from the catalogue and from a few of the simulator's tables.

Categories that neither shows share one code. The catalogue has none of them, so nothing is lost.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from star import console
from star.errors import CatalogueError, ConfigError, SimulatorError
from star.problem.schema.column import Column, TableError, means_missing, number_in
from star.problem.schema.encoding import Encoding, Kind, radians
from star.problem.schema.units import shown
from star.problem.structure import LABEL, LATITUDE

MOST_CATEGORIES = 200

Table = Mapping[str, Column]


def first_encoding(
    names: Sequence[str], catalogue: Table, declared: Mapping[str, Any], given: Sequence[str] = ()
) -> Encoding:
    """By the catalogue alone. The simulator is built with these codes and units, and they stay.

    `declared` may hold the columns' `units` and `roles`. Labels are listed only if they are
    `given`, since a simulator then gets them back.
    """
    kinds, units, roles = [], declared.get("units", {}), declared.get("roles", {})
    for name in names:
        column, role = catalogue.get(name, Column(np.empty(0))), roles.get(name)
        if role == LABEL:
            listed = name in given and not column.has_distinct_numbers
            kinds.append(Kind(name, None, _in_order(column.labelled()[0]) * listed, role=role))
        elif column.numbers is None and not role:
            kinds.append(Kind(name, categories=_in_order(column.labelled()[0])))
        else:
            kinds.append(Kind(name, units.get(name, column.unit), role=role))
    return Encoding(tuple(kinds))


@dataclass(frozen=True)
class EncodingChoice:
    """`catalogue` is empty for a mock. `gaps` are the columns that are declared to lack values."""

    catalogue: Table
    simulated: Sequence[Table]
    given: Sequence[str]
    gaps: Sequence[str] | None
    drop_missing: bool
    sentinels: Sequence[float]
    warn: Callable[[str], None]

    def encoding(self, first: Encoding) -> Encoding:
        typed = Encoding(tuple(self._with_unit(self._with_text(kind)) for kind in first.kinds))
        try:
            simulated = [_modelled(typed, table, self.given) for table in self.simulated]
        except TableError as error:
            raise SimulatorError(f"The simulator returned {error}") from None
        return Encoding(tuple(self._with_missing(kind, simulated) for kind in typed.kinds))

    def _made(self, name: str) -> list[Column]:
        return [] if name in self.given else [t[name] for t in self.simulated if name in t]

    def _with_text(self, kind: Kind) -> Kind:
        if kind.role:
            return kind
        ours, made = self.catalogue.get(kind.name), self._made(kind.name)
        words = any(column.numbers is None for column in made)
        if ours is not None and ours.numbers is None and not words:
            measured = sum(number_in(t.replace(",", ".")) is not None for t in kind.categories)
            if 2 * measured >= len(kind.categories) or any(map(_has_numbers, made)):
                raise not_numbers(ours)
        elif not words:
            return kind
        theirs = {label for column in made for label in column.labelled()[0]} - {"", "nan"}
        labels = _in_order(ours.labelled()[0]) if ours is not None else ()
        if kind.name not in self.given:  # A word such as none is missing, unless it is simulated.
            labels = tuple(label for label in labels if label in theirs or not means_missing(label))
        known = Kind(kind.name, categories=labels)
        further = [t for t in theirs if not known.code(t) < len(labels)]
        categories = labels + _in_order(further)
        if len(categories) > MOST_CATEGORIES or (words and _is_measured(ours, theirs)):
            raise CatalogueError(
                f"Column {kind.name} holds text, such as {_a_word(categories)[:40]!r}, among "
                f"{len(categories):,} different values. Categories, at most {MOST_CATEGORIES}, "
                "must be text on both sides. To leave it out, list the others in `columns`. If it "
                f"says which rows belong to one object, set group_by={kind.name}"
            )
        return Kind(kind.name, categories=categories)

    def _with_unit(self, kind: Kind) -> Kind:
        if kind.categories or kind.role == LABEL:
            return kind
        ours = self.catalogue[kind.name].unit if self.catalogue else None
        theirs = next((c.unit for c in self._made(kind.name) if c.unit is not None), None)
        if theirs is None and kind.unit != ours:
            theirs = kind.unit  # as the user declared it
        kind = kind if kind.unit is not None else replace(kind, unit=theirs)
        if ours is not None and theirs is not None:
            try:
                kind.numbers(Column(np.ones(1), unit=theirs))
            except TableError:
                raise CatalogueError(
                    f"Column {kind.name} is in {shown(ours)} in the catalogue and in "
                    f"{shown(theirs)} in the simulator, and one cannot be converted to the other"
                ) from None
            if ours != theirs:
                console.say(
                    f"{kind.name}: the catalogue's {shown(ours)} and the simulator's "
                    f"{shown(theirs)} are both converted to {shown(kind.unit)}"
                )
        elif kind.unit and self.catalogue and not kind.unit == theirs == ours:
            side, other = ("catalogue", "simulator") if ours else ("simulator", "catalogue")
            console.say(
                f"{kind.name}: the {side}'s is in {kind.unit}; the {other}'s is taken to be"
            )
        return kind

    def _with_missing(self, kind: Kind, simulated: list[dict[str, np.ndarray]]) -> Kind:
        name, ours = kind.name, self.catalogue.get(kind.name)
        values = np.empty(0) if ours is None else numbers_of(kind, ours)
        observed, declared = bool(np.isnan(values).any()), name in (self.gaps or ())
        if observed and self.gaps is not None and not declared and name not in self.given:
            raise ConfigError(f"simulator.gaps: the catalogue lacks values of {name}; list it too")
        made = self.gaps is None and any(_leaves_missing(table, name) for table in simulated)
        if not (observed or declared or made):
            return kind
        if self.drop_missing:
            if self.given and name not in self.given:
                raise ConfigError(
                    f"drop_missing: the simulator leaves missing values in {name}, but with given "
                    "columns no row can be dropped. Leave drop_missing out, and they count as data"
                )
            self.warn(f"simulated objects with no {name} are dropped, as the catalogue's are")
            return replace(kind, drop=True)
        if kind.role:
            where = "The catalogue" if observed else "The simulator"
            key = "group_by" if kind.role == LABEL else "neighbours"
            raise CatalogueError(
                f"{where} lacks values of {name}, but {key} needs one in every row. "
                "Fill them in, or set drop_missing=true to drop such rows"
            )
        if not (observed or declared):
            alone = ", and the catalogue has none" * bool(self.catalogue)
            self.warn(
                f"The simulator leaves missing values (NaN) in {name}{alone}. That counts as data. "
                f"If they are meant, set simulator.gaps=[{name}]; if not, mend the simulator"
            )
        if np.isnan(values).all():
            values = np.concatenate([values, *(t[name] for t in simulated if name in t)])
        if kind.categories:
            return replace(kind, fill=0.0)
        fill = typical(values)
        return replace(
            kind,
            fill=fill,
            sentinels=tuple(self.sentinels) if ours is not None and ours.missing_at else (),
        )


def numbers_of(kind: Kind, column: Column) -> np.ndarray:
    """Of a catalogue's column."""
    if column.numbers is None and not kind.categories and kind.role != LABEL:
        raise not_numbers(column)
    try:
        numbers = kind.numbers(column)
    except TableError as error:
        raise CatalogueError(f"The catalogue has {error}") from None
    if kind.role == LATITUDE and (abs(numbers) * radians(kind) > 1.0001 * math.pi / 2).any():
        raise CatalogueError(
            f"The catalogue has {kind.name} = {numbers[np.nanargmax(abs(numbers))]:g}, which is "
            "beyond a pole. A sphere lists the longitude first, as in {sphere: [ra, dec]}"
        )
    return numbers


def not_numbers(column: Column) -> CatalogueError:
    """A file's reason starts with its path."""
    why = column.not_numbers
    return CatalogueError(why if column.from_file else f"The catalogue has {why}")


def typical(values: np.ndarray) -> float:
    """The roundest number in the middle of `values`, so that a small change to them leaves it."""
    values = values[np.isfinite(values)]
    if not len(values):
        return 0.0
    low, middle, high = np.quantile(values, [0.25, 0.5, 0.75], method="nearest").tolist()
    first = -math.ceil(math.log10(max(abs(low), abs(high), 1e-300))) - 1
    rounded = (round(middle, digits) for digits in range(first, first + 18))
    return next((value + 0.0 for value in rounded if low <= value <= high), middle)


def _modelled(encoding: Encoding, table: Table, given: Sequence[str]) -> dict[str, np.ndarray]:
    return {n: encoding[n].numbers(column) for n, column in table.items() if n not in given}


def _leaves_missing(table: Mapping[str, np.ndarray], name: str) -> bool:
    """A column or an object with nothing but NaN looks like a fault, not like missing values."""
    if name not in table or len({len(column) for column in table.values()}) > 1:
        return False
    missing, empty_rows = np.isnan(table[name]), np.isnan(list(table.values())).all(axis=0)
    return missing.any() and not missing.all() and not empty_rows.any()


def _has_numbers(column: Column) -> bool:
    return column.text is None and bool(np.isfinite(np.asarray(column.numbers)).any())


def _is_measured(ours: Column | None, theirs: set[str]) -> bool:
    """Whether the catalogue has numbers that are no labels of the simulator's."""
    if ours is None or not _has_numbers(ours):
        return False
    values = np.asarray(ours.numbers)
    return bool((values % 1 > 0).any()) or all(number_in(label) is None for label in theirs)


def _a_word(labels: Sequence[str]) -> str:
    return next((label for label in labels if number_in(label) is None), labels[0])


def _in_order(labels: Sequence[str]) -> tuple[str, ...]:
    """Words that may mean a missing value come last, so that the others keep their codes."""
    return tuple(sorted(set(labels) - {"", "nan"}, key=lambda label: (means_missing(label), label)))
