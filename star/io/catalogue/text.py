"""Tables in text: delimited (ECSV, RDB and VizieR's among them) and SNANA's FITRES.

Long runs of plain rows go to `batches`. Every other line goes through `rows`.
"""

import re
from array import array
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import islice, pairwise
from operator import itemgetter

import numpy as np

from star.errors import CatalogueError
from star.io.catalogue.batches import plain_batch
from star.io.catalogue.columns import Wanted
from star.io.catalogue.decoding import BATCH, open_text
from star.io.catalogue.header import Header, uncomment
from star.io.catalogue.layout import find_layout
from star.io.catalogue.numbers import is_number
from star.io.catalogue.rows import BLANK, VARNAMES, Lines, Skipped, delimited_rows, snana_rows
from star.io.catalogue.table import TEXT, TRUNCATED, Cells, Table
from star.io.catalogue.units import is_ecsv, text_units, with_units

_TOTALS = re.compile(r"(grand |sub)?totals?:?|sum:?|mean:?|average:?", re.I)
_VIZIER_TABLE = re.compile(rb"#Table\t([^:\s]*):")
_VIZIER_OVERFLOW = re.compile(rb"#INFO.*(OVERFLOW|truncated result)")


def text_tables(data: bytes, wanted: Wanted) -> list[Table]:
    """The table in a text file, or each of those that VizieR puts one below another."""
    notes = (TRUNCATED,) if _VIZIER_OVERFLOW.search(data) else ()
    marks = list(_VIZIER_TABLE.finditer(data))
    if len(marks) < 2:
        return [_table(data, _header(data, wanted, 1), 1, notes)]
    tables, start = [], 1
    edges = pairwise([0, *(mark.start() for mark in marks[1:]), len(data)])
    for mark, (first, last) in zip(marks, edges, strict=True):
        part = data[first:last]
        if any(line.strip() and line[0] != "#" for line in open_text(part)):
            label = f"table {mark[1].decode(errors='replace')}"
            tables.append(_table(part, _header(part, wanted, start), start, notes, label))
        start += len(part.splitlines())
    return tables


def _table(
    data: bytes, header: Header, start: int, notes: tuple[str, ...], label: str = ""
) -> Table:
    fetch = partial(_fetch, data, header, start, notes)
    return Table(header.names[: header.width], fetch, label, header.named)


def _header(data: bytes, wanted: Wanted, start: int) -> Header:
    """`start` is the number of the first line of `data`."""
    head, plain = [], 0
    for number, line in enumerate(islice(open_text(data), 10_000), start):
        if varnames := VARNAMES.match(line):
            names = varnames[1].partition("#")[0].split()
            return Header(number, line, names, None, len(names), snana=True)
        if line.strip(BLANK + ",;") and plain < 100:
            head.append((number, line))
            plain += uncomment(line) is None
    if not head:
        raise CatalogueError("is empty")
    header = find_layout(head, wanted)
    return replace(header, archive=True) if is_ecsv(data) else with_units(header, head, data, start)


def _fetch(
    data: bytes,
    header: Header,
    top: int,
    notes: tuple[str, ...],
    positions: Sequence[int],
    numeric: int,
) -> Cells:
    lines = array("i")
    blocks: list[list[np.ndarray]] = [[] for _ in positions]
    numbers: list[list[np.ndarray]] = [[] for _ in positions]
    picked: list[str] = []  # the cells of rows not yet in `blocks`

    def store(columns: Sequence[Sequence[str] | np.ndarray]) -> None:
        for i, column in enumerate(columns):
            done = isinstance(column, np.ndarray) and column.dtype == float
            blocks[i].append(np.zeros(len(column), TEXT) if done else np.array(column, TEXT))
            numbers[i].append(np.array(column) if done else np.full(len(column), np.nan))

    def store_picked() -> None:
        store([picked[i :: len(positions) + 1] for i in range(len(positions))])
        picked.clear()

    def other_lines() -> Lines:
        """Store the plain batches, in their turn, and give the lines of the rest."""
        batches = iter(partial(open_text(data).readlines, BATCH), [])
        start, in_quotes = top, False
        for batch in batches:
            store_picked()
            # The first row may hold units, and the last a total.
            inner = lines and not in_quotes and not _TOTALS.search(batch[-1])
            if inner and (plain := plain_batch(batch, header, positions, numeric)):
                store(plain)
                lines.extend(range(start, start + len(batch)))
            else:
                yield from enumerate(batch, start)
                in_quotes = '"' in "".join(batch)
            start += len(batch)

    skipped: Skipped = {}
    number, fields = 0, [""]
    read = snana_rows if header.snana else delimited_rows
    pick = itemgetter(*positions, 0)  # One more, so that it always gives a tuple.
    for number, fields in read(other_lines(), header, skipped):
        lines.append(number)
        picked.extend(pick(fields))
    store_picked()
    label = next(filter(None, map(str.strip, fields)), "")
    if _TOTALS.fullmatch(label) and number == lines[-1]:
        raise CatalogueError(f"line {number} ({label}) sums up the table; remove it")
    columns = [np.concatenate(blocks.pop(0)) for _ in positions]
    parsed = [np.concatenate(numbers.pop(0)) for _ in positions]
    notes += _notes(header, skipped)
    units = text_units(data, header, top, positions[:numeric])
    return Cells(columns, np.asarray(lines), notes, header.delimiter, parsed, units)


def _notes(header: Header, skipped: Skipped) -> tuple[str, ...]:
    notes = [
        f"skipped {what}: line{'s' * (len(at) > 1)} {', '.join(map(str, at[:5]))}"
        + (f" and {len(at) - 5} more" if len(at) > 5 else "")
        for what, at in skipped.items()
    ]
    if header.width < len(header.names):
        notes.append(
            f"the header has {len(header.names)} names over {header.width} fields; "
            f"they were matched from the left, and {header.names[-1]} was left out"
        )
    if header.named and header.names and all(is_number(name) for name in header.names if name):
        notes.append(
            f"line {header.line} holds only numbers, but was taken as the columns' names; "
            "if it is a row, put a line of names above it"
        )
    return tuple(notes)
