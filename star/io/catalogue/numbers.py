"""From cells to float64. A missing value becomes NaN; anything else must be a number."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from star.errors import CatalogueError
from star.io.catalogue.quoting import unquoted
from star.io.catalogue.table import TEXT, Cells, Table, check_size
from star.problem.schema.column import MISSING_WORDS, factorised, label_of

SPREADSHEET_ERRORS = ("#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!")

_MISSING = MISSING_WORDS | set(map(str.casefold, SPREADSHEET_ERRORS))
_NUMBER = re.compile(r"[+-]?((\d+([.,]\d*)?|[.,]\d+)([ed][+-]?\d+)?|nan|inf(inity)?)", re.I)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_SIGNS = str.maketrans(
    dict.fromkeys("−‐‑‒–—﹣－", "-") | dict.fromkeys("\ufeff\u200b\u200e\u200f\0", None)
)
_FLAGS = {"true": 1.0, "false": 0.0, "t": 1.0, "f": 0.0, "yes": 1.0, "no": 0.0}


def _clean(cell: str) -> str:
    # NFKC would make 10² into 102, so only full-width forms are normalised.
    if not cell.isascii():
        cell = re.sub("[！-～]+", lambda wide: unicodedata.normalize("NFKC", wide[0]), cell)
    return cell.translate(_SIGNS).strip().strip("'\"").strip().casefold()


def is_number(cell: str) -> bool:
    """Whether `cell` is a number, with either decimal mark."""
    return bool(_NUMBER.fullmatch(_clean(cell)))


def is_missing(cell: str) -> bool:
    """Whether `cell` is one of the usual ways to write that there is no value."""
    return _clean(cell) in _MISSING


def read_columns(
    table: Table,
    positions: Sequence[int],
    labels: Sequence[str],
    extra: Sequence[int] = (),
    empty: bool = False,
    wordy: dict[int, str] | None = None,
) -> tuple[np.ndarray, Cells]:
    """The numbers [row, column] at `positions`, and the cells, which end with those at `extra`.

    Messages call the columns by their `labels`. There must be rows, unless it may be `empty`.
    A column with cells that are not numbers is refused, or else entered in `wordy` with the reason.
    """
    masks = {i: at for i, p in enumerate(positions) if (at := mask_of(table, p)) is not None}
    cells = table.fetch([*positions, *masks.values(), *extra], len(positions))
    if not len(cells.columns[0]) and not empty:
        raise CatalogueError("has column names but no rows")
    check_size(rows=len(cells.columns[0]))
    labels = [*labels, *(table.names[mask] for mask in masks.values())]
    values = to_numbers(cells, labels, wordy)
    for i, masked in zip(masks, values.T[len(positions) :], strict=True):
        values[masked == 1, i] = np.nan
        if cells.columns[i].dtype == TEXT:
            cells.columns[i][masked == 1] = ""
        if cells.parsed:
            cells.parsed[i][masked == 1] = np.nan
    return np.ascontiguousarray(values[:, : len(positions)]), cells


def mask_of(table: Table, position: int) -> int | None:
    """astropy can keep the mask of a column in another, with the masked values left in place."""
    name = f"{table.names[position]}.mask"
    return table.names.index(name) if name in table.names else None


def read_as_written(table: Table, position: int) -> Cells:
    """One column, in which no text has been converted to a number."""
    cells = table.fetch([position], 0)
    if (mask := mask_of(table, position)) is None:
        return cells
    masked = read_columns(table, [mask], [table.names[mask]], empty=True)[0][:, 0] == 1
    return replace(cells, columns=[np.where(masked, "", cells.columns[0].astype(TEXT))])


def text_of(cells: Cells, position: int) -> tuple[list[str], np.ndarray]:
    """A column of `TEXT` as its labels, and each cell's index among them."""
    text = cells.columns[position].astype(object)
    if cells.parsed:
        done = ~np.isnan(cells.parsed[position])
        text[done] = list(map(label_of, cells.parsed[position][done]))
    spellings, index = factorised(text)
    bare = [label.strip("\ufeff\u200b") for label in spellings]
    if cells.lines is not None:  # Only a text file has quotes.
        bare = list(map(unquoted, bare))
    labels, merged = factorised(np.array(["nan" if b == "NaN" else b for b in bare], object))
    return labels, merged[index]


def to_numbers(
    cells: Cells, labels: Sequence[str], wordy: dict[int, str] | None = None
) -> np.ndarray:
    """The first columns of `cells`, one for each label, as [row, column]."""
    values = np.full((len(cells.columns[0]), len(labels)), np.nan)
    left: dict[int, np.ndarray] = {}  # for each column of text, the rows still to be converted
    for i, column in enumerate(cells.columns[: len(labels)]):
        if column.dtype != TEXT:
            values[:, i] = column
            continue
        if cells.parsed:
            values[:, i] = cells.parsed[i]
        left[i] = np.flatnonzero(np.isnan(values[:, i]))
    commas = _decimal_commas(cells, left, values, labels)
    for i, rows in left.items():
        text = cells.columns[i][rows] if len(rows) < len(values) else cells.columns[i]
        text = np.strings.replace(text, ",", ".") if commas else text
        values[rows, i] = parse_plain(text)
        if (odd := np.isnan(values[rows, i])).any():
            try:
                values[rows[odd], i] = _parse_odd(
                    cells, i, text[odd].tolist(), rows[odd], labels[i]
                )
            except CatalogueError as error:
                if wordy is None:
                    raise
                wordy[i] = str(error)
    return values


def _has(column: np.ndarray, character: str) -> np.ndarray:
    return np.strings.find(column, character) >= 0


def parse_plain(column: np.ndarray) -> np.ndarray:
    """The plain numbers of a column, quickly. The rest are NaN."""
    values = np.empty(len(column))
    for start in range(0, len(column), 4096):
        block = column[start : start + 4096]
        try:
            with np.errstate(over="ignore"):
                values[start : start + 4096] = block.astype(float)
        except ValueError:
            plain = (cell.replace("−", "-").lower().replace("d", "e") for cell in block.tolist())
            values[start : start + 4096] = list(map(_float_or_nan, plain))
    values[_has(column, "_")] = np.nan  # Python reads 1_0 as ten.
    return values


def _float_or_nan(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return np.nan


def _parse_odd(
    cells: Cells, position: int, odd: list[str], rows: np.ndarray, label: str
) -> list[float]:
    """The cells that `parse_plain` left."""
    meaning: dict[str, float] = {}
    for cell in set(odd):
        clean = _clean(cell)
        if clean in _MISSING:
            meaning[cell] = np.nan
        elif _NUMBER.fullmatch(clean) and "," not in clean:
            meaning[cell] = float(clean.replace("d", "e"))
        elif clean in _FLAGS and len(rows) == len(cells.columns[position]):
            meaning[cell] = _FLAGS[clean]
    if bad := [row for row, cell in zip(rows, odd, strict=True) if cell not in meaning]:
        raise CatalogueError(
            f"column {label} is not a number in {cells.where(bad)}: "
            f"{cells.columns[position][bad[0]].strip()[:40]!r}; write numbers like -1234.5"
        )
    return [meaning[cell] for cell in odd]


def _decimal_commas(
    cells: Cells, left: dict[int, np.ndarray], values: np.ndarray, labels: Sequence[str]
) -> bool:
    """Whether commas are decimal marks. In 1,234 alone, one could as well mark thousands."""

    def example(mark: str, clear: bool = False) -> str | None:
        for i, rows in left.items():
            column = cells.columns[i]
            for row in rows[_has(column[rows] if len(rows) < len(column) else column, mark)]:
                cell = _clean(column[row])
                if _NUMBER.fullmatch(cell) and not (clear and _THOUSANDS.fullmatch(cell)):
                    return f"column {labels[i]} has {cell!r} in {cells.where([int(row)])}"
        return None

    if not (comma := example(",")):
        return False
    fractions = np.flatnonzero((np.modf(values[:, list(left)])[0] ** 2 > 0).any(axis=1))
    if point := example(".") or (fractions.size and f"{cells.where(fractions[:1])} has a point"):
        raise CatalogueError(f"{comma}, but {point}; use one decimal mark, and none for thousands")
    if cells.delimiter != ";" and not example(",", clear=True):
        raise CatalogueError(
            f"{comma}, where the comma could mark decimals or thousands; write decimal points"
        )
    return True
