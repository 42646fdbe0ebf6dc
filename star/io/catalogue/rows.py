"""From lines of text to rows, one line at a time.

Below the header, a line is a row, a comment or blank. Any other line stops the reading, and any
skipped line that could be taken for a row is noted: the number of rows is data.
"""

import csv
import re
from collections.abc import Iterator
from itertools import chain

from star.errors import CatalogueError
from star.io.catalogue.header import Header, column_names, split, strip_remark, uncomment
from star.io.catalogue.numbers import is_missing, is_number

Lines = Iterator[tuple[int, str]]  # line numbers and text
Rows = Iterator[tuple[int, list[str]]]  # line numbers and fields
Skipped = dict[str, list[int]]  # line numbers, by what the lines were

BLANK = " \t\n\f\v\xa0\ufeff\x1a"
VARNAMES = re.compile(r"[\s\ufeff]*VARNAMES:(?![,;])(.*)", re.I)
_ROW_KEYS = ("SN:", "ROW:", "GAL:")
_RULE = re.compile(r"(?=.*(---|===))[-=+|:,;\s]+")
_UNITS = re.compile(r"[(\[].*[)\]]|(ab ?)?mag(nitude)?s?|dex|deg|days?|km/s|[mk]pc|unit\w*", re.I)


def _wrong_width(number: int, fields: list[str], header: Header) -> CatalogueError:
    count = len(fields)
    fix = "write NaN for a missing value, and start a comment with #"
    if count > header.width:
        fix = "name every column, and quote any field that holds the delimiter"
    model = "the header" if header.named else "the first row"
    return CatalogueError(
        f"line {number} has {count} field{'s' * (count != 1)}, but {model} (line {header.line}) "
        f"has {header.width} ({' '.join(' '.join(fields).split())[:60]!r}); {fix}"
    )


def snana_rows(lines: Lines, header: Header, skipped: Skipped) -> Rows:
    """The rows of a FITRES file, without their keys."""
    for number, line in lines:
        if not line.startswith("SN:") or "#" in line:
            line = line.strip(BLANK)
            if line.lstrip("# \t").upper().startswith(_ROW_KEYS) and line[0] == "#":
                skipped.setdefault("rows that are commented out", []).append(number)
            if not line or line.startswith(("#", "```")):
                continue
            line = strip_remark(line, None, 1)
            if not line.upper().startswith(_ROW_KEYS):
                _check_snana_key(number, line, header)
                continue
        fields = line[line.index(":") + 1 :].split()
        if len(fields) != header.width:
            raise _wrong_width(number, fields, header)
        yield number, fields


def _check_snana_key(number: int, line: str, header: Header) -> None:
    """Refuse a line that is not a row, unless it is plainly a setting."""
    if varnames := VARNAMES.match(line):
        if varnames[1].split() != header.names:
            raise CatalogueError(f"line {number} has other VARNAMES than line {header.line}")
    elif number > header.line:
        first, *rest = line.split()
        if not first.endswith(":") or (len(rest) == header.width and any(map(is_number, rest))):
            raise CatalogueError(f"line {number} does not start with SN: ({line[:40]!r})")


def delimited_rows(lines: Lines, header: Header, skipped: Skipped) -> Rows:
    """The rows below the header."""
    delimiter, width = header.delimiter, header.width
    lines = _pass_title(lines, header, skipped)
    quoted = _QuotedRows(lines, header)
    margin = BLANK + ',;|"'
    first = header.named and not header.archive  # Units or a rule may come next.
    for number, line in lines:
        # Most lines are plainly rows. The empty string is in every string.
        if first or line.lstrip(margin)[:1] in "%/!`" or "#" in line or header.text in line:
            line = _screen(number, line, header, skipped, first)
            if not line:
                continue
        if delimiter is None:
            fields = split(line, None) if '"' in line or "'" in line else line.split()
        else:
            fields = quoted.read(number, line) if '"' in line else line.split(delimiter)
        if len(fields) != width and (len(fields) < width or "".join(fields[width:]).strip()):
            raise _wrong_width(number, fields, header)
        first = False
        yield number, fields


def _pass_title(lines: Lines, header: Header, skipped: Skipped) -> Lines:
    """The lines from the first that may be a row."""
    above = "header" if header.named else "rows"
    for number, line in lines:
        if number > header.line and not header.archive:
            skipped.setdefault("units, types or a rule below the header", []).append(number)
        if number == (header.end or header.line):
            return lines if header.named else chain([(number, line)], lines)
        if number < header.line and uncomment(line) is None and line.strip(BLANK + ",;"):
            if _like_a_row(line, header, 2):
                raise CatalogueError(
                    f"line {number} looks like a row, but is above the header "
                    f"(line {header.line}); move it, or start it with #"
                )
            skipped.setdefault(f"text above the {above}", []).append(number)
    return lines


def _like_a_row(line: str, header: Header, numbers: int) -> bool:
    fields = split(strip_remark(line, header.delimiter, header.width), header.delimiter)
    fits = len(fields) >= header.width and not any(fields[header.width :])
    return fits and sum(map(is_number, fields)) >= min(numbers, header.width)


def _screen(number: int, line: str, header: Header, skipped: Skipped, first: bool) -> str:
    """The row in `line`, or nothing if it holds none."""
    delimiter, bare = header.delimiter, line.strip(BLANK)
    if header.archive and not bare.strip(BLANK + ',;|"') and (delimiter or '"') in line:
        return line
    if not bare or bare.startswith("```"):
        return ""
    if (comment := uncomment(line)) is not None and (bare[0] == "#" or not header.archive):
        names = column_names(line, delimiter)
        if header.named and names != header.names and sorted(names) == sorted(header.names):
            raise CatalogueError(f"line {number} names the columns again, in another order")
        what = "rows that are commented out" if _like_a_row(comment, header, 1) else ""
    elif header.width > 1 and not bare.strip(BLANK + ',;|"'):
        what = "rows with every field empty"
    elif first and _RULE.fullmatch(bare):
        what = "a rule below the header"
    elif number == header.units or (first and only_units(split(line, delimiter))):
        what = "units below the header"
    elif (
        header.named and header.names[-1] in bare and column_names(line, delimiter) == header.names
    ):
        what = "repeats of the header"
    else:
        return strip_remark(line, delimiter, header.width) if "#" in line else line
    if what:
        skipped.setdefault(what, []).append(number)
    return ""


def only_units(fields: list[str]) -> bool:
    """Whether the fields are mostly units, and none is a number."""
    given = [field for field in fields if not is_missing(field)]
    if any(is_number(field.strip("()[]")) for field in given):
        return False
    return 2 * sum(bool(_UNITS.fullmatch(field)) for field in given) > len(given)


class _QuotedRows:
    """Splits rows that hold quotes. A quoted field may run over several lines."""

    def __init__(self, lines: Lines, header: Header) -> None:
        self._header = header
        self._start: list[str] = []
        self._ran_on = False
        self._reader = csv.reader(
            self._feed(lines), delimiter=header.delimiter or " ", skipinitialspace=True
        )

    def _feed(self, lines: Lines) -> Iterator[str]:
        while True:
            if self._start:
                yield self._start.pop()
            else:
                self._ran_on = True
                if (following := next(lines, None)) is None:
                    return
                yield following[1]

    def read(self, number: int, line: str) -> list[str]:
        """The fields of the row that starts with `line`."""
        self._start.append(line)
        try:
            fields = next(self._reader)
        except csv.Error as error:
            raise CatalogueError(f"line {number} opens a quote that is not closed") from error
        if self._ran_on:
            # A stray quote swallows the rows up to the next one, delimiters and all.
            self._ran_on = False
            inside = sum(f.count(self._reader.dialect.delimiter) for f in fields if "\n" in f)
            if inside >= self._header.width - 1:
                raise CatalogueError(f"line {number} opens a quote that runs into the next row")
        return fields
