"""The units that a table of text states for its columns."""

import re
from collections.abc import Sequence
from itertools import islice, takewhile
from typing import Any

import yaml

from star.io.catalogue.decoding import open_text
from star.io.catalogue.header import Header, split
from star.io.catalogue.rows import only_units
from star.problem.schema.units import parsed

_BRACKETS = r"\s*\[([^\[\]]{1,40})\]|\s+\(([^()]{1,40})\)"  # but not m(B), which names a band
_MOST_LINES = 2000  # of an ECSV header


def text_units(data: bytes, header: Header, top: int, positions: Sequence[int]) -> list[str | None]:
    """From ECSV's header, a line of units, or brackets after the names. `top` numbers line 1."""
    lines = open_text(data)
    if b"%ECSV" in data[:40]:
        comments = takewhile(lambda line: line.startswith("#"), islice(lines, 1, _MOST_LINES))
        declared = astropy_units("".join(line[2:] or "\n" for line in comments))
        return [declared.get(header.names[i]) for i in positions]
    if not header.named or header.snana:
        return [None] * len(positions)
    below = split(next(islice(lines, header.line - top + 1, None), ""), header.delimiter)
    if len(below) >= header.width and header.end == header.line + 2:
        return [_known(below[i]) for i in positions]
    if len(below) >= header.width and only_units(below):
        return [_known(re.sub(r"^[(\[](.*)[)\]]$", r"\1", below[i])) for i in positions]
    return [_known(_in_brackets(header, header.names[i])) for i in positions]


def astropy_units(text: str) -> dict[str, str]:
    """From the YAML in which astropy describes a table. It is read as bare text, never built."""
    try:
        described: Any = yaml.load(text, yaml.BaseLoader)
        pairs = ((column["name"], column.get("unit")) for column in described["datatype"])
        return {name: unit for name, unit in pairs if isinstance(unit, str)}
    except (yaml.YAMLError, AttributeError, KeyError, RecursionError, TypeError):
        return {}


def _in_brackets(header: Header, name: str) -> str:
    found = re.search(rf"(?<=\S)(?:{_BRACKETS})$", name)
    if not found and header.delimiter is None:
        found = re.search(rf"(?<![^\s#]){re.escape(name)}(?:{_BRACKETS})(?!\S)", header.text)
    return (found[1] or found[2]) if found else ""


def _known(text: str) -> str | None:
    """Brackets hold remarks as often as units, and a lone number is none."""
    text = text.strip()
    return (
        text
        if len(text) <= 40 and re.search(r"[^\W\d]|%", text) and parsed(text) is not None
        else None
    )
