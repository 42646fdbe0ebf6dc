"""From tables with units, text and missing values to the finite numbers that the inference sees.

The catalogue and every simulation pass through one encoding, in two steps. `numbers` converts
units and numbers the categories. `filled` replaces each missing value by a fixed one, and adds a
column that says where they are.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from star.errors import ConfigError
from star.problem.schema.column import Column, TableError, column_of, means_missing, number_in
from star.problem.schema.units import converted, shown
from star.problem.structure import LABEL, LATITUDE, LONGITUDE, NEAR, Structure

KEY = "_encoding_"  # among the simulator's settings
OTHER = "(other)"  # The code after the last category is shared by all that are not listed.


@dataclass(frozen=True)
class Kind:
    """How one column is encoded."""

    name: str
    unit: str | None = None
    categories: Sequence[str] = ()
    fill: float | None = None  # None if no value may be missing
    drop: bool = False  # whether a missing value takes its row away instead
    sentinels: Sequence[float] = ()
    role: str | None = None  # in `group_by` or `neighbours`

    def numbers(self, column: Column) -> np.ndarray:
        if self.categories:
            labels, index = column.labelled()
            return np.array([self.code(label) for label in labels], float)[index]
        if self.role == LABEL:
            return _labels(column)
        if (values := column.numbers) is None:
            raise TableError(column.not_numbers)
        if self.sentinels:
            values = np.where(is_sentinel(values, self.sentinels), np.nan, values)
        try:
            return converted(values, column.unit, self.unit)
        except ValueError:
            raise TableError(
                f"{self.name} in {shown(column.unit)}, which cannot be converted to "
                f"{shown(self.unit)}"
            ) from None

    def code(self, label: str) -> float:
        if label in self._codes:
            return self._codes[label]
        return (
            np.nan
            if means_missing(label)
            else self._codes.get(number_in(label), len(self.categories))
        )

    def cells(self, numbers: np.ndarray) -> np.ndarray:
        """The inverse of `numbers`. A missing value in text is ""."""
        if not self.categories:
            return numbers
        return np.array([*self.categories, OTHER, ""])[np.nan_to_num(numbers, nan=-1).astype(int)]

    @cached_property
    def _codes(self) -> dict[Any, int]:
        """By label, and by value too, since a file's 01 may have been read as 1."""
        codes = {label: code for code, label in enumerate(self.categories)}
        values = {number_in(label): code for label, code in codes.items()}
        return {**{value: code for value, code in values.items() if value is not None}, **codes}


@dataclass(frozen=True)
class Encoding:
    kinds: tuple[Kind, ...]

    @classmethod
    def plain(cls, names: Sequence[str]) -> "Encoding":
        return cls(tuple(map(Kind, names)))

    @classmethod
    def recorded(cls, config: Mapping[str, Any], names: Sequence[str]) -> "Encoding":
        """The one in a simulator's settings, or else the plain one for `names`."""
        return (
            cls(tuple(Kind(**kind) for kind in config[KEY])) if KEY in config else cls.plain(names)
        )

    def record(self) -> list[dict[str, Any]]:
        usual = asdict(Kind(""))
        return [
            {k: list(v) if isinstance(v, tuple) else v for k, v in kind.items() if v != usual[k]}
            | {"name": kind["name"]}
            for kind in map(asdict, self.kinds)
        ]

    def __getitem__(self, name: str) -> Kind:
        return self.kinds[self.names.index(name)]

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(kind.name for kind in self.kinds)

    @cached_property
    def is_plain(self) -> bool:
        return self == self.plain(self.names)

    @cached_property
    def flags(self) -> dict[str, str]:
        """For each column that may lack values, the name of the column that marks them."""
        flags = {k.name: f"{k.name} missing" for k in self.kinds if k.fill is not None}
        return {name: flag + "?" * (flag in self.names) for name, flag in flags.items()}

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """Of the filled array. The first and the last stay, as the finest features are on them."""
        return (self.names[0], *self.flags.values(), *self.names[1:])

    @cached_property
    def label(self) -> int | None:
        """The place among `names` of the column that `group_by` names."""
        return next((j for j, kind in enumerate(self.kinds) if kind.role == LABEL), None)

    @cached_property
    def structure(self) -> Structure:
        """That of the filled array."""

        def having(*roles: str) -> list[Kind]:
            return [kind for role in roles for kind in self.kinds if kind.role == role]

        def places(kinds: list[Kind]) -> tuple[int, ...]:
            return tuple(self.columns.index(kind.name) for kind in kinds)

        label, angles = next(iter(places(having(LABEL))), None), having(LONGITUDE, LATITUDE)
        return Structure(label, places(having(NEAR)), places(angles), tuple(map(radians, angles)))

    def renamed(self, names: Sequence[str]) -> "Encoding":
        return Encoding(tuple(replace(k, name=n) for k, n in zip(self.kinds, names, strict=True)))

    def numbers(self, table: Mapping[str, Any]) -> np.ndarray:
        """The columns of `table` side by side, [N, column], with NaN for missing values."""
        arrays = [self[name].numbers(column_of(name, column)) for name, column in table.items()]
        require_equal_lengths(dict(zip(table, arrays, strict=True)))
        return np.array(arrays).T

    def filled(self, numbers: np.ndarray) -> np.ndarray:
        """[N, len(columns)]. NaN stays in columns that may not lack values."""
        if dropping := [j for j, kind in enumerate(self.kinds) if kind.drop]:
            numbers = numbers[~np.isnan(numbers[:, dropping]).any(axis=1)]
        if not self.flags:
            return numbers
        objects = np.empty((len(self.columns), len(numbers)))
        objects[self._places] = numbers.T
        for flag, name in enumerate(self.flags, 1):
            values = objects[self.columns.index(name)]
            objects[flag] = missing = np.isnan(values)
            values[missing] = self[name].fill
        return objects.T

    def unfilled(self, objects: np.ndarray) -> np.ndarray:
        numbers = objects.take(self._places, axis=1)
        for flag, name in enumerate(self.flags, 1):
            numbers[objects[:, flag] == 1, self.names.index(name)] = np.nan
        return numbers

    @cached_property
    def _places(self) -> list[int]:
        return [self.columns.index(name) for name in self.names]


def _labels(column: Column) -> np.ndarray:
    """Numbers that are equal where the labels are: their own, if those tell them apart."""
    if column.has_distinct_numbers:
        return np.asarray(column.numbers)
    labels, index = column.labelled()
    return np.where(np.isin(labels, ["", "nan"])[index], np.nan, index)


def radians(kind: Kind) -> float:
    """In a unit of an angle, which is the degree unless it states another."""
    try:
        return float(converted(np.ones(()), kind.unit, "rad")) if kind.unit else math.pi / 180
    except ValueError:
        raise ConfigError(f"neighbours: {kind.name} is in {kind.unit}, which is no angle") from None


def is_sentinel(values: np.ndarray, sentinels: Sequence[float]) -> np.ndarray:
    """A sentinel such as -99.9 is another number once it has been stored as float32."""
    marks = np.array(list(sentinels), dtype=float)
    return np.isin(values, [marks, marks.astype(np.float32)])


def require_equal_lengths(columns: Mapping[str, Any]) -> None:
    if len({len(column) for column in columns.values()}) > 1:
        sizes = ", ".join(f"{len(column):,} in {name}" for name, column in columns.items())
        raise TableError(f"columns of unequal lengths ({sizes})")
