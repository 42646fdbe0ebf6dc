"""How a delimited table begins: as an archive's does, with a line of names, or with a row."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

from star.errors import CatalogueError
from star.io.catalogue.columns import Wanted, count_found
from star.io.catalogue.header import DELIMITERS, Header, find_header, split, uncomment
from star.io.catalogue.numbers import is_missing, is_number
from star.io.catalogue.table import numbered

Head = Sequence[tuple[int, str]]  # the first lines that are not blank, with their numbers

_RDB_TYPE = re.compile(r"\d*[NS]", re.I)
_DASHES = re.compile(r"-+")
_VIZIER = ("#RESOURCE=", "#Table\t", "#Column\t")
_TOP = 6  # lines that a title and an archive's header may take
_SAMPLE = 20  # rows


def find_layout(head: Head, wanted: Wanted) -> Header:
    """The header of a table, or what stands for it if there is none."""
    lines = [(number, line) for number, line in head if uncomment(line) is None]
    vizier = any(line.startswith(_VIZIER) for _, line in head)
    if header := _archive(lines, wanted, vizier):
        return header
    numbers = {name for names in wanted for name in names if name.isdecimal()}
    words = [names - numbers for names in wanted]
    header = find_header(head, words)
    if header and count_found(header.names, words):
        return header
    if numbers and (named := find_header(head, wanted)):
        beyond = max(map(int, numbers)) > named.width  # Wavelengths, say: these are no positions.
        if beyond and numbers <= set(named.names):
            return named
    bare = _bare(lines)
    if bare and (names := _numbers_as_names(bare, lines, numbers)):
        return replace(bare, names=names, width=len(names), named=True)
    if header and not (bare and _is_no_header(header, bare, bool(numbers))):
        return header
    if not bare:
        raise CatalogueError("has no header: put a line of column names above the rows")
    return bare


def _archive(lines: Head, wanted: Wanted, vizier: bool) -> Header | None:
    """RDB's names and types, or VizieR's names, units and dashes."""
    for at, delimiter in product(range(1, min(len(lines), _TOP)), "\t;,|"):
        end, marks = lines[at][0], split(lines[at][1], delimiter)
        rdb = _all_match(_RDB_TYPE, marks)
        if not rdb and not (_all_match(_DASHES, marks) and (vizier or "---" in lines[at][1])):
            continue
        # Units that are blank are not among `lines`.
        top = at - 2 if not rdb and at > 1 and lines[at - 2][0] == end - 2 else at - 1
        *above, names = (split(line, delimiter) for _, line in lines[: top + 1])
        if list(map(bool, names)) != list(map(bool, marks)):
            continue
        # Without VizieR's comments, only the look of the lines tells them from a title or rows.
        below = split(lines[top + 1][1], delimiter) if rdb or top == at - 2 else []
        doubtful = _holds_data(below) or count_found(below, wanted) > count_found(names, wanted)
        if any(map(_holds_data, [*above, names])) or (not vizier and (doubtful or not below)):
            return None
        sure = vizier or (rdb and delimiter == "\t" and len(names) > 1)
        return Header(*lines[top], names, delimiter, len(names), end=end, archive=sure)
    return None


def _all_match(pattern: re.Pattern[str], fields: list[str]) -> bool:
    return any(fields) and all(pattern.fullmatch(field) for field in fields if field)


def _holds_data(fields: list[str]) -> bool:
    return any(is_number(field) or (field and is_missing(field)) for field in fields)


def _fields(line: str, delimiter: str | None) -> list[str]:
    return split(re.sub(r"\s#\s.*", "", line), delimiter)


def _bare(lines: Head) -> Header | None:
    """The table as it is if it has no header: split at whatever gives most numbers."""

    def merit(delimiter: str | None) -> tuple[int, int, int]:
        rows = [_fields(line, delimiter) for _, line in lines[:_SAMPLE]]
        cells = [is_number(field) for row in rows for field in row if field]
        return sum(cells), -len({len(row) for row in rows if _holds_data(row)}), -len(cells)

    delimiter = max(DELIMITERS, key=merit)
    rows = [_fields(line, delimiter) for _, line in lines[:_SAMPLE]]
    first = next((i for i, row in enumerate(rows) if _holds_data(row)), None)
    if first is None:
        return None
    width = len(rows[first])
    while first and len(rows[first - 1]) == width and not all(rows[first - 1][1:]):
        first -= 1  # A row whose numbers are all empty.
    number, line = lines[first]
    return Header(number, line, numbered(width), delimiter, width, named=False)


def _numbers_as_names(bare: Header, lines: Head, sought: set[str]) -> list[str] | None:
    """The first line's fields if they are names, as in the 0,1,2 that pandas gives an array."""
    names = _fields(bare.text, bare.delimiter)
    numbers = [name for name in names if is_number(name)]
    from_zero = bool(numbers) and numbers == list(map(str, range(len(numbers))))
    all_sought = bool(sought) and sought <= set(numbers) and "0" not in sought
    if not all(map(str.isdecimal, numbers)) or not (from_zero or all_sought):
        return None
    below = [_fields(line, bare.delimiter) for number, line in lines if number > bare.line]
    cells = [c for row in below for name, c in zip(names, row, strict=False) if name in numbers]
    if "0" in sought or (cells and not any(cell.lstrip("+-").isdecimal() for cell in cells)):
        return names
    if from_zero and len(numbers) > 1:
        raise CatalogueError(
            f"line {bare.line} ({', '.join(names[:5])}) could be a header or a row; "
            "start the file with column names that are not numbers"
        )
    return None


def _is_no_header(header: Header, bare: Header, by_number: bool) -> bool:
    """Whether `header`, which names no column that is sought, is only a comment or a row."""
    if uncomment(header.text) is not None:
        return (header.width, len(header.names)) != (bare.width, bare.width) or by_number
    return by_number and (header.line >= bare.line or header.width != bare.width)
