"""VOTables: a first pass over the XML outlines the tables. Nothing outside the file is read."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any
from xml.parsers import expat

from star.errors import CatalogueError
from star.io.catalogue.binary import library
from star.io.catalogue.decoding import open_text, transcoded
from star.io.catalogue.table import TRUNCATED, Cells, Table, check_size, stated_unit
from star.io.catalogue.votable_cells import Field, read_cells

_START = re.compile(rb"[\s\xef\xbb\xbf\xfe\xff]*<(.*<)?(\w+:)?VOTABLE[\s>]", re.S)


def is_votable(data: bytes) -> bool:
    return bool(_START.match(data[: 2**16].replace(b"\0", b"")))


@dataclass
class _Outline:
    """What the XML says of one table."""

    label: str
    declared: int | None
    fields: list[Field] = field(default_factory=list)
    rows: int = 0
    stream: int = 0  # bytes

    def check_size(self) -> None:
        width = sum(spec.size() for spec in self.fields)
        streamed = self.stream // (width + 1 + len(self.fields) // 8)
        varies = any(spec.varies for spec in self.fields)
        rows = max(self.rows, self.declared or 0, 0 if varies else streamed)
        check_size(rows, width * rows)


class _Scan:
    """Outlines the tables, and refuses whatever would be read from outside the file."""

    def __init__(self, xml: bytes) -> None:
        self.tables: list[_Outline] = []
        self.statuses: set[str] = set()
        self._by_id: dict[str | None, _Outline] = {}
        self._field: Field | None = None
        self._nulls: dict[str | None, str] = {}  # by the ID of their VALUES
        self._parser = expat.ParserCreate()
        self._parser.StartElementHandler = self._start
        self._parser.StartDoctypeDeclHandler = self._doctype
        self._parser.SkippedEntityHandler = lambda *_: self._doctype(True)
        self._parser.Parse(xml, True)

    def _doctype(self, *parts: Any) -> None:
        if parts[-1]:  # It has declarations of its own.
            raise CatalogueError("uses XML entities or declarations, which are never expanded")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "TD":
            return
        tag = tag.rpartition(":")[2]
        self._parser.CharacterDataHandler = self._count if tag == "STREAM" else None
        if tag == "TR":
            self.tables[-1].rows += 1
        elif tag == "FIELD":
            self._field = Field(
                attributes.get("name") or attributes.get("ID", ""),
                attributes.get("datatype", "char"),
                attributes.get("arraysize", "").strip(),
                stated_unit(attributes.get("unit")),
            )
            self.tables[-1].fields.append(self._field)
        elif tag == "PARAM":
            self._field = None
        elif tag == "VALUES":
            inherited = self._nulls.get(attributes.get("ref", ""), "")
            self._nulls[attributes.get("ID")] = null = attributes.get("null", inherited).strip()
            if self._field:
                self._field.null = null
        elif tag == "TABLE":
            label = f"table {attributes.get('name', len(self.tables) + 1)}"
            table = _Outline(label, int(attributes["nrows"]) if "nrows" in attributes else None)
            if "ref" in attributes:
                table.fields += self._by_id[attributes["ref"]].fields
            self.tables.append(table)
            self._by_id[attributes.get("ID")] = table
        elif tag == "INFO" and attributes.get("name") == "QUERY_STATUS":
            self.statuses.add(attributes.get("value", ""))
        elif tag == "INFO" and "truncated result" in attributes.get("value", ""):
            self.statuses.add("OVERFLOW")
        elif tag == "STREAM" and any(name.endswith("href") for name in attributes):
            raise CatalogueError(
                "keeps its rows in another file, which is never fetched; give that file, "
                "or a VOTable with its rows inside"
            )
        elif tag in ("FITS", "PARQUET", "CSV"):
            raise CatalogueError(f"is a VOTable around {tag}; save it as TABLEDATA or BINARY")

    def _count(self, text: str) -> None:
        self.tables[-1].stream += len(text.strip()) * 3 // 4


@contextmanager
def votable_tables(data: bytes) -> Iterator[list[Table]]:
    """One table for each TABLE element that has rows, or for each if none has."""

    def fetch(number: int, positions: Sequence[int], _numeric: int) -> Cells:
        outline = scan.tables[number]
        outline.check_size()
        units = [outline.fields[position].unit for position in positions]
        columns = read_cells(xml, number, outline.fields, positions)
        rows = len(columns[0])
        doubts: tuple[str, ...] = notes
        if rows < (outline.declared or 0) and not notes:
            doubts = (f"the table declares {outline.declared} rows, but holds {rows}",)
            if outline.stream:  # Rows of text may have been deleted on purpose.
                raise CatalogueError(f"is cut short: {doubts[0]}")
        return Cells(columns, notes=doubts, units=units)

    with library("VOTable"):
        # An editor that saves in another encoding leaves the declaration as it was.
        xml = re.sub(r"\A\s*<\?xml[^>]*>", "", open_text(transcoded(data)).read()).encode()
        scan = _Scan(xml)
        notes = (TRUNCATED,) if "OVERFLOW" in scan.statuses else ()
        if "ERROR" in scan.statuses and not notes:
            raise CatalogueError("is the answer to a query that failed; download it again")
        filled = [i for i, outline in enumerate(scan.tables) if outline.rows or outline.stream]
        shown = filled or range(len(scan.tables))
        yield [
            Table(_names(scan.tables[i]), partial(fetch, i), scan.tables[i].label) for i in shown
        ]


def _names(outline: _Outline) -> list[str]:
    return [spec.name for spec in outline.fields]
