"""The cells of a VOTable, in TABLEDATA, BINARY or BINARY2.

astropy is not used, because it silently makes 0 of an empty integer, clips one that is too large,
masks 1.5D2, ignores the null flags of text, and reads a lone bit from the wrong place in its byte.
"""

import base64
import math
import re
from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from xml.parsers import expat

import numpy as np

from star.errors import CatalogueError
from star.io.catalogue.binary import plain_column
from star.io.catalogue.decoding import decoded
from star.io.catalogue.numbers import parse_plain, to_numbers
from star.io.catalogue.table import TEXT, Cells, NotAColumnError, check_size

_INTEGERS = {"unsignedByte": "u1", "short": ">i2", "int": ">i4", "long": ">i8"}
_LETTERS = {"char": "u1", "unicodeChar": ">u2"}
_DTYPES = _INTEGERS | _LETTERS | {"boolean": "S1", "bit": "u1", "float": ">f4", "double": ">f8"}
_DTYPES |= {"floatComplex": ">c8", "doubleComplex": ">c16"}
# Datatypes that some archives write, although the standard has no such names.
_MEANT = {"string": "char", "unicodeString": "unicodeChar", "float32": "float", "float64": "double"}
_MEANT |= {"int16": "short", "int32": "int", "int64": "long"}
_MEANT |= {"unsignedShort": "int", "unsignedInt": "long"}


@dataclass
class Field:
    """A FIELD element. `null` is that of the VALUES within it."""

    name: str
    datatype: str
    arraysize: str
    unit: str | None
    null: str = ""

    def __post_init__(self) -> None:
        self.datatype = _MEANT.get(self.datatype, self.datatype)

    @property
    def varies(self) -> bool:
        return self.arraysize.endswith("*")

    def size(self, last: int = 0) -> int:
        """Of a cell in bytes. If the field `varies`, its last axis has the length `last`."""
        axes = self.arraysize.split("x")
        count = math.prod(map(int, axes[:-1])) * (last if self.varies else int(axes[-1] or 1))
        if self.datatype not in _DTYPES:
            raise ValueError(f"field {self.name} has the unknown datatype {self.datatype}")
        bits = 1 if self.datatype == "bit" else 8 * np.dtype(_DTYPES[self.datatype]).itemsize
        return (count * bits + 7) // 8

    def check_is_column(self) -> None:
        single = (
            "x" not in self.arraysize if self.datatype in _LETTERS else self.arraysize in ("", "1")
        )
        if not single or self.datatype.endswith("Complex"):
            raise NotAColumnError(f"column {self.name} does not hold one real number a row")


def read_cells(
    xml: bytes, number: int, fields: Sequence[Field], positions: Sequence[int]
) -> list[np.ndarray]:
    """The columns at `positions` of the document's table `number`, counted from 0."""
    for position in positions:
        fields[position].check_is_column()
    cells: dict[int, list[str]] = {position: [] for position in positions}
    streamed: list[np.ndarray] = []
    pieces: list[str] = []
    table, row, column, flagged = -1, 0, 0, False

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal table, flagged
        pieces.clear()
        if tag == "TD" and not attributes:
            return
        tag = tag.rpartition(":")[2]
        table += tag == "TABLE"
        flagged = tag == "BINARY2" if tag.startswith("BINARY") else flagged
        if (tag, table) == ("TD", number) and column in cells and attributes.get("encoding"):
            raise NotAColumnError(f"column {fields[column].name} has cells in base64, not text")

    def end(tag: str) -> None:
        nonlocal row, column
        if table != number:
            return
        if tag == "TD" or (tag := tag.rpartition(":")[2]) == "TD":
            if column in cells:
                cells[column].append("".join(pieces).strip())
            column += 1
        elif tag == "TR":
            row += 1
            if column != len(fields):
                raise ValueError(f"row {row} has {column} cells for {len(fields)} fields")
            column = 0
        elif tag == "STREAM":
            stream = base64.b64decode("".join(pieces))
            streamed.extend(_from_stream(stream, fields, positions, flagged))

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = pieces.append
    parser.Parse(xml, True)
    return streamed or [_from_text(fields[i], np.array(cells[i], TEXT)) for i in positions]


def _from_text(field: Field, text: np.ndarray) -> np.ndarray:
    """The cells of a field as its datatype. One that this cannot hold is refused."""
    datatype, null = field.datatype, _null(field)
    if datatype in _LETTERS:
        return np.where(text == null, "", text)
    if datatype in _INTEGERS:
        hexadecimal = np.strings.startswith(text, "0x") | np.strings.startswith(text, "0X")
        text[hexadecimal] = [_decimal(cell, datatype) for cell in text[hexadecimal]]
    elif datatype == "boolean":
        text[text == "1"], text[text == "0"] = "T", "F"
    cells = Cells([text])
    values = stored = to_numbers(cells, [field.name])[:, 0]
    nulls = parse_plain(np.array([null], TEXT))
    wrong = np.zeros(len(text), bool)
    if datatype == "float":
        stored, nulls = values.astype(np.float32), nulls.astype(np.float32)
        wrong = (np.isinf(stored) != np.isinf(values)) | ((stored == 0) != (values == 0))
    elif datatype in _INTEGERS:
        limits = np.iinfo(_INTEGERS[datatype])
        wrong = (values < limits.min) | (values > limits.max) | (values % 1 > 0)
    long = (abs(values) >= 2**53) & (datatype == "long")  # These keep their digits, as text.
    absent = np.isnan(values) | np.where(long, text == null, stored == nulls)
    if (rows := np.flatnonzero(wrong & ~absent)).size:
        raise CatalogueError(
            f"column {field.name} has {text[rows[0]][:40]} in {cells.where(rows)}, which its "
            f"datatype ({datatype}) cannot hold; correct the cell, or declare the field as double"
        )
    return plain_column(field.name, np.ma.array(text if long.any() else stored, mask=absent))


def _null(field: Field) -> str:
    return _decimal(field.null, field.datatype) if field.datatype in _INTEGERS else field.null


def _decimal(cell: str, datatype: str) -> str:
    """Hexadecimal digits spell a number's bits, so 0xFFFF is a short's -1."""
    dtype = np.dtype(_INTEGERS[datatype])
    if not re.fullmatch(rf"0x[\da-f]{{1,{2 * dtype.itemsize}}}", cell, re.I):
        return cell
    return str(np.array(int(cell, 16), f">u{dtype.itemsize}").view(dtype))


def _from_stream(
    stream: bytes, fields: Sequence[Field], positions: Sequence[int], flagged: bool
) -> list[np.ndarray]:
    """A `flagged` row starts with one bit for each field, which is set where that is null."""
    flags = (len(fields) + 7) // 8 * flagged
    rows, spans = _spans(stream, fields, positions, flags)
    data, columns = np.frombuffer(stream, np.uint8), []
    for position in positions:
        field, (starts, ends) = fields[position], spans[position]
        null = (data[rows + position // 8] & (128 >> position % 8) > 0) if flagged else False
        if field.datatype in _LETTERS:
            cells = (stream[a:b] for a, b in zip(starts.tolist(), ends.tolist(), strict=True))
            wide = field.datatype == "unicodeChar"
            text = (cell.decode("utf-16-be") if wide else decoded(cell) for cell in cells)
            values = np.array([cell.partition("\0")[0] for cell in text], TEXT)
            null |= values == field.null
        else:
            cut = data[starts[:, None] + np.arange(field.size())]
            values = cut.view(_DTYPES[field.datatype])[:, 0]
            if field.datatype == "boolean":
                null |= ~np.isin(values, [b"T", b"t", b"1", b"F", b"f", b"0"])
                values = np.isin(values, [b"T", b"t", b"1"])
            elif field.datatype == "bit":
                values = values != 0
            elif field.null:
                null |= values == (int if field.datatype in _INTEGERS else float)(_null(field))
        columns.append(plain_column(field.name, np.ma.array(values, mask=null)))
    return columns


def _spans(
    stream: bytes, fields: Sequence[Field], positions: Sequence[int], flags: int
) -> tuple[np.ndarray, dict[int, np.ndarray]]:
    """Where each row starts, and where the cells at `positions` start and end, as [2, row]."""
    # Each cell lies a fixed way past its row's start or the end of the last cell that varies.
    varying: list[tuple[int, Field]] = []
    offset, places = flags, {}
    for position, field in enumerate(fields):
        places[position] = len(varying), offset + 4 * field.varies
        if field.varies:
            varying.append((offset, field))
        offset = 0 if field.varies else offset + field.size()
    if varying:
        ends, at = array("q"), 0
        size = cache(lambda i, length: varying[i][1].size(length))
        while at < len(stream):
            ends.append(at)
            for i, (before, _) in enumerate(varying):
                at += before + 4
                at += size(i, int.from_bytes(stream[at - 4 : at]))
                ends.append(min(at, len(stream)))
            at += offset
            check_size(rows=len(ends) // (len(varying) + 1))
        marks = np.asarray(ends).reshape(-1, len(varying) + 1).T
    else:
        marks = np.arange(0, len(stream), offset)[None]
        at = marks.size * offset
    if at != len(stream):
        raise ValueError(f"its stream ends within row {marks.shape[1]}")
    spans = {}
    for position in positions:
        field, (mark, past) = fields[position], places[position]
        starts = marks[mark] + past
        spans[position] = np.array(
            [starts, marks[mark + 1] if field.varies else starts + field.size()]
        )
    return marks[0], spans
