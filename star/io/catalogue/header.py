"""Find the header and the delimiter of a text table.

Every line near the top is tried as the header, with every delimiter. The best one has as many
fields as the rows of numbers below it, and names the columns that are sought.
"""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

from star.io.catalogue.columns import Wanted, count_found, key
from star.io.catalogue.numbers import SPREADSHEET_ERRORS, is_missing, is_number
from star.io.catalogue.quoting import unquoted

DELIMITERS = ("\t", ";", ",", None, "|")  # best first; None is any run of white space
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|\'([^\']*)\'(?!\S)|(\S+)')
_COMMENT = re.compile(r'[\s\ufeff]*("?#+|%+|//|!)')
_UNIT = re.compile(r"\s+[(\[][^()\[\]]*[)\]](?!\S)")
_SAMPLE = 20  # rows that a header is held against


@dataclass(frozen=True)
class Header:
    """`width` is the number of fields in a row. It is below `len(names)` if names are left over.

    `end` is the header's last line, if not `line`. A table that is not `named` starts at `line`
    with a row. An `archive` is surely ECSV, RDB or VizieR's: its rows count even if they are
    empty, and only # starts a comment. `units` is the line below the header, if that holds units.
    """

    line: int
    text: str
    names: list[str]
    delimiter: str | None
    width: int
    snana: bool = False
    end: int = 0
    named: bool = True
    archive: bool = False
    units: int = 0


def uncomment(line: str) -> str | None:
    """What follows the mark, if `line` is a comment. A row that starts with #N/A is not one."""
    mark = _COMMENT.match(line)
    if not mark or line.lstrip(' \t"').startswith(SPREADSHEET_ERRORS):
        return None
    return ('"' if '"' in mark[0] else "") + line[mark.end() :]


def split(line: str, delimiter: str | None) -> list[str]:
    """The fields of one line, without their quotes and the spaces around them."""
    if delimiter is None:
        return [a.replace('""', '"') + b + c for a, b, c in _WORD.findall(line)]
    try:
        fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        fields = line.split(delimiter)
    return [field.strip() for field in fields]


def strip_remark(line: str, delimiter: str | None, width: int) -> str:
    """`line` without a comment after its `width` fields. An earlier # is part of a field."""
    for mark in re.finditer(r"\s#", line):
        before = line[: mark.start()]
        if before.count('"') % 2 == 0 and len(split(before, delimiter)) >= width:
            return before
    return line


def column_names(line: str, delimiter: str | None) -> list[str]:
    """The names that `line` gives if it is a header, commented or not."""
    comment = uncomment(line)
    if comment is not None:
        numbered = delimiter and re.match(rf" *{re.escape(delimiter)}", comment)  # `#,z,m`
        if numbered and delimiter != "\t":
            comment = "#" + comment
        line = re.sub(r"^\s*(\w+ )?\w+:\s", "", comment).lstrip()  # `# columns: z m`
    line = re.sub(r"(?<![,;|]) #\s.*", "", line.replace("\ufeff", ""))
    names = split(line if delimiter else _UNIT.sub("", line), delimiter)
    names = [unquoted(name) for name in names]
    while names and not names[-1]:
        names.pop()
    return names


def find_header(head: Sequence[tuple[int, str]], wanted: Wanted) -> Header | None:
    """The header among `head`, the first numbered lines that are not blank."""
    rows = [i for i, (_, line) in enumerate(head) if uncomment(line) is None]
    ecsv = "%ECSV" in head[0][1]  # whose comments are YAML, and never the header

    @cache
    def shape(i: int, delimiter: str | None) -> tuple[int, int] | None:
        """A row's fewest and most fields, as trailing ones may be empty. None if it has no data."""
        fields = split(re.sub(r"\s#\s.*", "", head[i][1]), delimiter)
        if not any(is_number(field) or (field and is_missing(field)) for field in fields):
            return None
        return max(j + 1 for j, field in enumerate(fields) if field), len(fields)

    def fit(below: list[int], delimiter: str | None, width: int) -> int:
        shapes = (shape(i, delimiter) for i in below)
        return sum(ends is not None and ends[0] <= width <= ends[1] for ends in shapes)

    best: tuple[tuple[int, ...], Header] | None = None
    for i, (number, line) in enumerate(head):
        commented = uncomment(line) is not None
        if commented and ecsv:
            continue
        if best and not commented:
            fits, named = best[0][:2]
            fields = split(line, best[1].delimiter)
            sought = [f for n, f in zip(best[1].names, fields, strict=False) if _sought(n, wanted)]
            if fits and named and any(map(is_number, sought)) and not count_found(fields, wanted):
                break  # The rows have begun.
        below = [row for row in rows if row > i][:_SAMPLE]
        for rank, delimiter in enumerate(DELIMITERS):
            if delimiter and delimiter not in line:
                continue
            names = column_names(line, delimiter)
            parts = re.split(r"[,;|\t]", names[0]) if len(names) == 1 else names
            found, numbers = count_found(names, wanted), any(map(is_number, parts))
            if not names or (not found and (numbers or all(map(is_missing, names)))):
                continue
            width = len(names)
            exact = agreeing = fit(below, delimiter, width)
            if not exact and commented and delimiter is None and _last_is_spare(names, wanted):
                agreeing = fit(below, delimiter, width - 1)
                width -= agreeing > 0
            score = (agreeing > 0, found > 0, not numbers, found, not commented, exact, -rank)
            # Of equals, the later is nearer the rows, unless it is only a row of text.
            if not best or score > best[0] or (score == best[0] and found):
                best = score, Header(number, line.lstrip("\ufeff"), names, delimiter, width)
    return best[1] if best else None


def _sought(name: str, wanted: Wanted) -> bool:
    return any(key(name) in options for options in wanted)


def _last_is_spare(names: list[str], wanted: Wanted) -> bool:
    """Whether one name too many can be the last, as in Pantheon's table.

    Not if it is sought, and not if the first two are one name, as in `# SN name z m`.
    """
    if len(names) < 3 or _sought(names[-1], wanted):
        return False
    return key(names[1]) not in ("name", "id", "number", "no") and key(names[0]) != "columns"
