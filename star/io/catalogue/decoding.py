"""From bytes to lines, in any encoding and with any line end."""

import codecs
import io

from star.errors import CatalogueError
from star.io.catalogue.table import check_size

BATCH = 2**19  # characters read at a time

_MAX_LINE = 2**20  # bytes
_SPARE_LINES = 10_000  # for the header and comments of a table at the row limit
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark starts the same way
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROLS = bytes([*range(1, 9), *range(14, 26), *range(28, 32)])


def _as_legacy(error: UnicodeError) -> tuple[str, int]:
    """Bytes that are not UTF-8 count as Windows-1252.

    Numbers are ASCII in every code page, so a wrong guess can change only names and notes.
    """
    assert isinstance(error, UnicodeDecodeError)
    stray = error.object[error.start : error.end]
    return "".join(bytes([b]).decode("cp1252", "ignore") or chr(b) for b in stray), error.end


codecs.register_error("star-legacy", _as_legacy)


def decoded(cell: bytes) -> str:
    return cell.decode("utf-8", "star-legacy")


def transcoded(data: bytes) -> bytes:
    """`data` with UTF-16 and UTF-32 converted."""
    start = data[:4096]
    encoding = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
    even, odd = start[::2].count(0), start[1::2].count(0)
    if not encoding and max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    if encoding:
        try:
            data = data.decode(encoding).encode()
        except UnicodeError as error:
            raise CatalogueError(f"is damaged or cut-short {encoding.upper()} text") from error
    return data


def as_utf8(data: bytes) -> bytes:
    """`data`, `transcoded`. Refuses what is not text, or is too much of it."""
    data = transcoded(data)
    start = data[:4096]
    controls = len(start) - len(start.translate(None, _CONTROLS))
    if controls > 1 + len(start) / 50 or start.count(0) > len(start) / 2:
        raise CatalogueError("is not text, FITS, HDF5, netCDF, Parquet or NumPy")
    for at in range(0, len(data) - _MAX_LINE, _MAX_LINE):
        if all(data.find(end, at, at + _MAX_LINE) < 0 for end in (b"\n", b"\r")):
            raise CatalogueError("has a line longer than the limit of 1 MiB")
    lines = data.count(b"\n")
    if b"\r" in data:
        lines += data.count(b"\r") - data.count(b"\r\n")
    check_size(rows=lines - _SPARE_LINES)
    return data


def open_text(data: bytes) -> io.TextIOWrapper:
    """The result of `transcoded` as a file, with every line end made a newline."""
    return io.TextIOWrapper(io.BytesIO(data), "utf-8-sig", "star-legacy")
