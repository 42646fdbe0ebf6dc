"""Tables of fixed width: IPAC's, and the machine-readable ones of CDS and the AAS journals.

astropy reads the description of the columns. The cells are cut here, because it would drop a
digit that strays outside its column without a word, and an error should name its line.
"""

import os
import re
from array import array
from collections.abc import Sequence
from fnmatch import fnmatchcase
from functools import partial
from itertools import islice, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from star.errors import CatalogueError
from star.io.catalogue.binary import library
from star.io.catalogue.decoding import BATCH, open_text
from star.io.catalogue.numbers import parse_plain
from star.io.catalogue.rows import BLANK
from star.io.catalogue.table import TEXT, Cells, Table, stated_unit

_DESCRIPTION = re.compile(r"Byte-by-byte Description(?: of file)?:?(.*)", re.I)
_RULE = re.compile(r"(-{6,}|={6,})\s*")
_BARS = re.compile(r"\|.*\|\s*")
_IPAC_TYPES = "integer", "long", "double", "float", "real", "char", "date"  # or their beginnings
_NULL = re.compile(r"\*?([\[\]]\S*[\[\]])?\*?\?=(\S+)")  # astropy misses one behind a note's star
_MAX_README = 2**22  # characters


def fixed_table(data: bytes) -> Table | None:
    """The table in a text file, if that describes columns of fixed width."""
    head = list(islice(open_text(data), 10_000))
    return _cds_table(data, head) or _ipac_table(data, head)


def described_table(data: bytes, path: Path) -> Table | None:
    """The table in a bare file from CDS, if the ReadMe beside it describes a file of its name."""
    if not os.path.isfile(readme := path.with_name("ReadMe")):
        return None
    with readme.open(encoding="utf-8", errors="replace") as file:
        lines = file.read(_MAX_README).splitlines()
    for i, line in enumerate(lines):
        patterns = re.split(r"[,\s]+", match[1]) if (match := _DESCRIPTION.match(line)) else []
        if any(fnmatchcase(path.name.removesuffix(".gz"), pattern) for pattern in patterns):
            return _table(data, "Cds", lines[i:], 0, (f"the columns are those of {readme}",))
    return None


def _cds_table(data: bytes, head: list[str]) -> Table | None:
    starts = [i for i, line in enumerate(head) if _DESCRIPTION.match(line)]
    if not starts:
        return None
    last = next(line for line in reversed(head) if line.strip(BLANK))
    if len(starts) > 1 or last.startswith("(End)"):
        raise CatalogueError("is a ReadMe; keep it beside the file of rows, and give that file")
    top = max((i + 1 for i, line in enumerate(head) if _RULE.fullmatch(line)), default=len(head))
    return _table(data, "Cds", [line for line in head[starts[0] :] if line.strip()], top)


def _ipac_table(data: bytes, head: list[str]) -> Table | None:
    lines = ((i, line) for i, line in enumerate(head, 1) if line.strip() and line[0] not in "\\#")
    top = list(islice(lines, 5))
    bars = list(takewhile(lambda numbered: _BARS.fullmatch(numbered[1]), top))
    # In Markdown the rows have bars too, and no types come second.
    if len(bars) == 1:
        fits = len(top) > 1 and "|" not in top[1][1] and bool(bars[0][1].strip(BLANK + "|"))
    else:
        types = bars[1][1].strip()[1:-1].split("|") if 1 < len(bars) < 5 else [""]
        fits = all(_is_ipac_type(text.strip(" -").lower()) for text in types)
    if not fits:
        return None
    return _table(data, "Ipac", [line for _, line in bars], bars[-1][0])


def _is_ipac_type(text: str) -> bool:
    return bool(text) and any(name.startswith(text) for name in _IPAC_TYPES)


def _table(
    data: bytes, form: str, description: list[str], top: int, notes: tuple[str, ...] = ()
) -> Table:
    """The rows are those of `data` below its first `top` lines."""
    with library(form.upper()):
        from astropy.io import ascii

        reader = getattr(ascii, form)()
        reader.header.ipac_definition = "ignore"
        reader.header.get_cols([line.rstrip() for line in description])
    columns = reader.header.cols
    nulls = {name: null for null, _, name in (v for v in reader.data.fill_values if len(v) == 3)}
    for column in columns:
        if starred := _NULL.match(getattr(column, "description", None) or ""):
            nulls[column.name] = starred[2]
    return Table([c.name for c in columns], partial(_fetch, data, top, columns, nulls, notes))


def _fetch(
    data: bytes,
    top: int,
    columns: list[Any],
    nulls: dict[str, str],
    notes: tuple[str, ...],
    positions: Sequence[int],
    numeric: int,
) -> Cells:
    lines = array("i")
    blocks: list[list[np.ndarray]] = [[np.empty(0, TEXT)] for _ in positions]
    width, start = max(column.end for column in columns), 1
    for batch in iter(partial(open_text(data).readlines, BATCH), []):
        # A line of spaces as wide as the table is a row of nulls. IPAC's comments start \.
        rows = {
            number: line
            for number, line in enumerate(batch, start)
            if number > top and (line.strip(BLANK) or len(line) > width) and line[0] != "\\"
        }
        lines.extend(rows)
        start += len(batch)
        for i, column in enumerate(columns[position] for position in positions):
            if i < numeric:
                _check_edges(rows, column, columns)
            cells = [line[column.start : column.end].strip() for line in rows.values()]
            blocks[i].append(_without(np.array(cells, TEXT), nulls.get(column.name, "")))
    units = [stated_unit(getattr(columns[position], "unit", None)) for position in positions]
    return Cells([np.concatenate(parts) for parts in blocks], np.asarray(lines), notes, units=units)


def _check_edges(rows: dict[int, str], column: Any, columns: list[Any]) -> None:
    """Refuse a row with text in the gap on either side of `column`."""
    for at in (column.start - 1, column.end):
        if at < 0 or any(other.start <= at < other.end for other in columns):
            continue
        for number, line in rows.items():
            if line[at : at + 1] not in " \n|\xa0":
                raise CatalogueError(
                    f"line {number} does not line up with the header: column {column.name} should "
                    f"lie within characters {column.start + 1} to {column.end}"
                )


def _without(cells: np.ndarray, null: str) -> np.ndarray:
    """`cells` with `null` made empty. A null of 99 may be written 99.00."""
    absent = cells == null
    if re.fullmatch(r"[+-]?\d+\.?\d*", null):
        absent |= parse_plain(cells) == float(null)
    elif null.startswith("-"):
        absent |= np.strings.strip(cells, "-") == ""
    return np.where(absent, "", cells)
