"""Tables in text: delimited (ECSV among them) and SNANA's FITRES.

Long runs of plain rows go to NumPy's parser. Every other line goes through `rows`.
"""

import re
from array import array
from collections.abc import Sequence
from functools import partial
from itertools import islice
from operator import itemgetter

import numpy as np

from star.errors import CatalogueError
from star.io.catalogue.columns import Wanted
from star.io.catalogue.decoding import as_utf8, open_text
from star.io.catalogue.header import Header, find_header, uncomment
from star.io.catalogue.rows import BLANK, VARNAMES, Lines, Skipped, delimited_rows, snana_rows
from star.io.catalogue.table import TEXT, Cells, Table

_TOTALS = re.compile(r"(grand |sub)?totals?:?|sum:?|mean:?|average:?", re.I)
_NOT_PLAIN = "#%!`\"'\0\x1a\ufeff"
_BATCH = 2**19  # characters


def text_table(data: bytes, wanted: Wanted) -> Table:
    """The table in a text file."""
    data = as_utf8(data)
    head, plain = [], 0
    for number, line in enumerate(islice(open_text(data), 10_000), 1):
        if varnames := VARNAMES.match(line):
            names = varnames[1].partition("#")[0].split()
            header = Header(number, line, names, None, len(names), snana=True)
            break
        if line.strip(BLANK + ",;") and plain < 100:
            head.append((number, line))
            plain += uncomment(line) is None
    else:
        if not head:
            raise CatalogueError("is empty")
        header = find_header(head, wanted)
    return Table(header.names[: header.width], partial(_fetch, data, header))


def _fetch(data: bytes, header: Header, positions: Sequence[int], numeric: int) -> Cells:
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
        batches = iter(partial(open_text(data).readlines, _BATCH), [])
        start, in_quotes = 1, False
        for batch in batches:
            store_picked()
            # The first row may hold units, and the last a total.
            inner = lines and not in_quotes and not _TOTALS.search(batch[-1])
            if inner and (plain := _plain(batch, header, positions, numeric)):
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
    return Cells(columns, np.asarray(lines), _notes(header, skipped), header.delimiter, parsed)


def _plain(
    batch: list[str], header: Header, positions: Sequence[int], numeric: int
) -> list[np.ndarray] | None:
    """The columns at `positions`, if every line of `batch` is a whole row and nothing else."""
    text = "".join(batch)
    if text.isspace() or header.text in text or any(mark in text for mark in _NOT_PLAIN):
        return None
    if "/" in text and "//" in text:  # One character is much quicker to rule out than two.
        return None
    for kind in ("f8", "O"):  # Text, if a number is missing or not written as NumPy would.
        used = dict.fromkeys(positions[:numeric], kind) | dict.fromkeys(positions[numeric:], "O")
        fields = [("key", "U4")] if header.snana else []
        fields += [(str(i), used.get(i, "U1")) for i in range(header.width)]
        try:
            rows = np.loadtxt(batch, fields, comments=None, delimiter=header.delimiter, ndmin=1)
        except ValueError:
            continue
        columns = [rows[str(position)] for position in positions]
        blank = len(rows) < len(batch) or (kind == "O" and not all(map(str.strip, columns[0])))
        return None if blank or (header.snana and (rows["key"] != "SN:").any()) else columns
    return None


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
    return tuple(notes)
