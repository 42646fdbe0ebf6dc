"""The units that a table of text states for its columns."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice, takewhile
from typing import Any

import yaml

from star.io.catalogue.decoding import open_text
from star.io.catalogue.header import Header, split, uncomment
from star.io.catalogue.layout import Head
from star.io.catalogue.numbers import is_missing, is_number
from star.io.catalogue.rows import only_units
from star.problem.schema.units import parsed

MAX_YAML = 2**18  # bytes

_DASHES = "-–—"
_BRACKETS = r"\s*\[([^\[\]]{1,40})\]|\s+\(([^()]{1,40})\)"  # but not m(B), which names a band
_MOST_LINES = 2000  # of an ECSV header


def is_ecsv(data: bytes) -> bool:
    return b"%ECSV" in data[:40]


def with_units(header: Header, head: Head, data: bytes, top: int) -> Header:
    """`header`, which says so if its next line has units or dashes above the columns of numbers.

    Dashes alone could be a row of missing values, and are one if later rows have such dashes.
    """
    lines = [(n, line) for n, line in head if n > header.line and uncomment(line) is None]
    if not header.named or header.end or header.archive or len(lines) < 2:
        return header
    first, *rows = (split(line, header.delimiter) for _, line in lines[:20])
    if len(first) < header.width or any(map(is_number, first)):
        return header
    numeric = [any(is_number(row[i]) for row in rows if row[i:]) for i in range(len(first))]
    words = [i for i, field in enumerate(first) if field.strip(_DASHES)]
    if not any(field and above for field, above in zip(first, numeric, strict=True)):
        return header
    if words:
        units = [first[i] for i in words if numeric[i] and not is_missing(first[i])]
        found = len(units) == len(words) and all(_known(_unbracketed(unit)) for unit in units)
    else:
        dashes = "|".join(set(filter(None, first)))
        cell = re.compile(rf"(?<![^\s,;|\"])({dashes})(?![^\s,;|\"])")
        later = islice(open_text(data), lines[0][0] - top + 1, None)
        found = not any(cell.search(line) and uncomment(line) is None for line in later)
    return replace(header, units=lines[0][0]) if found else header


def text_units(data: bytes, header: Header, top: int, positions: Sequence[int]) -> list[str | None]:
    """From ECSV's header, a line of units, or brackets after the names. `top` numbers line 1."""
    lines = open_text(data)
    if is_ecsv(data):
        comments = takewhile(lambda line: line.startswith("#"), islice(lines, 1, _MOST_LINES))
        declared = astropy_units("".join(line[2:] or "\n" for line in comments))
        return [declared.get(header.names[i]) for i in positions]
    if not header.named or header.snana:
        return [None] * len(positions)
    at = header.units or header.line + 1
    below = split(next(islice(lines, at - top, None), ""), header.delimiter)
    if len(below) >= header.width and header.end == header.line + 2:
        return [_known(below[i]) for i in positions]
    if len(below) >= header.width and (header.units or only_units(below)):
        return [_known(_unbracketed(below[i])) or _in_brackets(header, i) for i in positions]
    return [_in_brackets(header, i) for i in positions]


def astropy_units(text: str) -> dict[str, str]:
    """From the YAML in which astropy describes a table. It is read as bare text, never built."""
    try:
        described: Any = yaml.load(text, yaml.BaseLoader)
        pairs = ((column["name"], column.get("unit")) for column in described["datatype"])
        return {name: unit for name, unit in pairs if isinstance(unit, str)}
    except (yaml.YAMLError, AttributeError, KeyError, RecursionError, TypeError):
        return {}


def _unbracketed(text: str) -> str:
    return re.sub(r"^[(\[](.*)[)\]]$", r"\1", text)


def _in_brackets(header: Header, position: int) -> str | None:
    name = header.names[position]
    found = re.search(rf"(?<=\S)(?:{_BRACKETS})$", name)
    if not found and header.delimiter is None:
        found = re.search(rf"(?<![^\s#]){re.escape(name)}(?:{_BRACKETS})(?!\S)", header.text)
    return _known(found[1] or found[2]) if found else None


def _known(text: str) -> str | None:
    """Brackets hold remarks as often as units, and a lone number is none."""
    text = text.strip()
    return (
        text
        if len(text) <= 40 and re.search(r"[^\W\d]|%", text) and parsed(text) is not None
        else None
    )
