"""One column as a user has it: numbers or text, perhaps with missing values and a unit."""

import math
import unicodedata
from collections import Counter
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from star.errors import StarError
from star.problem.schema.units import converted, unit_of

MISSING_WORDS = {"", "na", "n/a", "<na>", "null", "none", "missing", "masked", "indef", "?", "\\n"}
MISSING_WORDS |= {"-", "--", "---", ".", "..", "...", "#n/a"}
_MOST_SHOWN = 30  # labels


class TableError(StarError):
    """The message says what a table holds that it should not: it follows "has" or "returned"."""


@dataclass(frozen=True)
class Column:
    """A column of text has no `numbers`. Text that reads as numbers has both forms."""

    numbers: np.ndarray | None  # [N], NaN where a value is missing
    text: tuple[list[str], np.ndarray] | None = None  # the labels, and [N] indices into them
    unit: str | None = None
    not_numbers: str = ""  # for messages: why it has none
    missing_at: str = ""  # for messages: where a file lacks values
    from_file: bool = False

    def __len__(self) -> int:
        return len(self.labelled()[1] if self.numbers is None else self.numbers)

    def labelled(self) -> tuple[list[str], np.ndarray]:
        """As text, in which a missing value is the label ""."""
        if self.text is not None:
            return self.text
        values, index = np.unique(np.asarray(self.numbers), return_inverse=True)
        return [label_of(value) for value in values.tolist()], index

    @property
    def has_distinct_numbers(self) -> bool:
        """Whether its cells are equal just where their numbers are. Long identifiers may not be."""
        if self.numbers is None or self.text is None:
            return self.numbers is not None
        return len(np.unique(self.numbers)) == len(self.text[0])

    def blank(self) -> np.ndarray:
        """Which cells are surely missing. In text, a word such as none may be a category."""
        if self.numbers is not None:
            return np.isnan(self.numbers)
        labels, index = self.labelled()
        return np.isin(labels, ["", "nan"])[index]

    def describe(self) -> dict[str, Any]:
        """Ready for JSON."""
        facts: dict[str, Any] = {"unit": self.unit, "missing": int(self.blank().sum())}
        facts = {key: value for key, value in facts.items() if value}
        if self.numbers is None:
            labels, index = self.labelled()
            counts = Counter(dict(zip(labels, np.bincount(index).tolist(), strict=True)))
            return facts | {"text": dict(counts.most_common(_MOST_SHOWN))}
        if len(x := self.numbers[~self.blank()]):
            facts |= {"min": float(x.min()), "mean": float(x.mean()), "max": float(x.max())}
        return facts

    def rows(self, kept: np.ndarray) -> "Column":
        text = self.text and factorised(np.array(self.text[0], object)[self.text[1][kept]])
        return replace(
            self, numbers=None if self.numbers is None else self.numbers[kept], text=text
        )


def column_of(name: str, column: Any) -> Column:
    """From an array, a list, a Series or a table's column. None, NaN and masks are missing."""
    if isinstance(column, Column):
        return column
    unit = unit_of(column)
    try:
        if isinstance(column, list | tuple) and any(map(unit_of, column[:1])):
            unit = unit_of(column[0])
            column = [converted(np.asarray(cell), unit_of(cell), unit) for cell in column]
        values = np.atleast_1d(np.asarray(column))
        if values.dtype.kind in "cmMV":
            raise TypeError(f"its type is {values.dtype}")
        if values.shape[1:] not in ((), (1,)):
            raise TableError(f"a column {name} of shape {values.shape}")
        masked = isinstance(column, np.ndarray) and hasattr(column, "mask")
        mask = np.broadcast_to(column.mask, values.shape).reshape(-1) if masked else None
        values = values.reshape(-1)
        if values.dtype.kind in "biuf":
            numbers = values.astype(float, copy=False)
            numbers = numbers if mask is None else np.where(mask, np.nan, numbers)
            long = values.dtype.kind in "iu" and _are_rounded(numbers)
            return Column(numbers, _digits(values, numbers) if long else None, unit)
        return _of_cells(
            name, values if mask is None else np.where(mask, np.array(None), values), unit
        )
    except (TypeError, ValueError, OverflowError) as error:
        raise TableError(f"a column {name} that is not real numbers ({error})") from None


def _of_cells(name: str, cells: np.ndarray, unit: str | None) -> Column:
    if cells.dtype == object and set(map(type, cells)) <= {float, int, np.float64, type(None)}:
        numbers = cells.astype(float)
        long = _are_rounded(numbers) and int in map(type, cells)
        return Column(numbers, _digits(cells, numbers) if long else None, unit)
    labels, index = text = factorised(cells)
    meanings = [np.nan if means_missing(label) else number_in(label) for label in labels]
    if None not in meanings:
        return Column(np.array(meanings, float)[index], text, unit)
    odd = meanings.index(None)
    where = f"{labels[odd][:40]!r} at [{np.argmax(index == odd)}]"
    return Column(None, text, None, f"a column {name} that is not real numbers ({where})")


def _are_rounded(numbers: np.ndarray) -> bool:
    """Whether they may have been 64-bit identifiers, such as Gaia's, which a float cannot hold."""
    return 2**53 <= np.fmax.reduce(abs(numbers), initial=0) <= 2**64


def _digits(cells: np.ndarray, numbers: np.ndarray) -> tuple[list[str], np.ndarray]:
    return factorised(np.where(np.isnan(numbers), "", cells.astype(str)))


def factorised(cells: np.ndarray) -> tuple[list[str], np.ndarray]:
    """The distinct labels, and each cell's index among them."""
    plain = [None if cell is np.ma.masked else cell for cell in cells.tolist()]
    labels: dict[str, int] = {}
    places = {cell: labels.setdefault(label_of(cell), len(labels)) for cell in dict.fromkeys(plain)}
    return list(labels), np.fromiter(map(places.__getitem__, plain), int, len(plain))


def label_of(cell: Any) -> str:
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    if isinstance(cell, str):
        return unicodedata.normalize("NFC", cell.strip().rstrip("\0").rstrip())
    if cell is None or type(cell).__name__ == "NAType":
        return ""
    if isinstance(cell, int) and abs(cell) > 2**53:
        return str(cell)
    if isinstance(cell, np.complexfloating) or not (
        isinstance(cell, Real) or hasattr(cell, "__float__")
    ):
        raise TypeError(f"it holds a {type(cell).__name__}")
    return "" if math.isnan(number := float(cell)) else repr(number).removesuffix(".0")


def number_in(label: str) -> float | None:
    try:
        return None if "_" in label else float(label)  # Python reads 1_0 as ten.
    except ValueError:
        return None


def means_missing(label: str) -> bool:
    """Whether `label` is one of the usual ways to write that there is no value."""
    return label.casefold() in MISSING_WORDS or label.casefold() == "nan"
