"""From a path to a table. The format is told by content, never by the file's name."""

import gzip
import io
import os
import traceback
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from star.errors import CatalogueError
from star.io.catalogue import arrays, binary, hdf5, photometry
from star.io.catalogue.columns import Wanted, count_found
from star.io.catalogue.decoding import as_utf8
from star.io.catalogue.fixed import described_table, fixed_table
from star.io.catalogue.table import Table, check_expansion, check_size, is_out_of_memory, listing
from star.io.catalogue.text import text_tables
from star.io.catalogue.votable import is_votable, votable_tables

GZIP = b"\x1f\x8b"
SQLITE = b"SQLite format 3\0"

_FITS = b"SIMPLE  ="
_CHUNK = 2**22
_READERS = {
    _FITS: binary.fits_tables,
    b"PAR1\x15": binary.parquet_tables,
    b"\x89HDF": hdf5.hdf5_tables,
    b"CDF\x01": binary.netcdf_tables,
    b"CDF\x02": binary.netcdf_tables,
    b"CDF\x05": binary.netcdf_tables,
    b"\x93NUMPY": arrays.npy_tables,
    b"PK\x03\x04": arrays.npz_tables,
}
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "a spreadsheet; save it as CSV",
    b"ARROW1\0": "an Arrow or Feather file; save it as Parquet",
    b"BZh9": "compressed with bzip2; unpack it, or use gzip",
    b"\xfd7zXZ": "compressed with xz; unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it, or use gzip",
    b"version https://git-lfs": "a Git LFS pointer; fetch the file with `git lfs pull`",
    b"<!DOCTYPE": "a web page; download the raw file",
    b"<?xml": "XML, but not a VOTable; save it as one, or as FITS or CSV",
    GZIP: "gzipped more than twice; unpack it",
    SQLITE: "an SQLite database, not a catalogue",
}


@contextmanager
def naming(path: str | Path) -> Iterator[None]:
    """Turn every failure to read `path` into one line that starts with it."""
    try:
        yield
    except Exception as error:
        if is_out_of_memory(error):
            traceback.clear_frames(error.__traceback__)  # They hold what has been read so far.
            cause = (
                "there is too little memory to read it; ask for more, or save only the columns "
                "that are used, in a binary format such as FITS"
            )
        elif isinstance(error, OSError):
            cause = f"cannot be read: {error.strerror or error}"
        elif isinstance(error, CatalogueError):
            cause = str(error)
        else:
            raise
        raise CatalogueError(" ".join(f"{path}: {cause}".splitlines())) from error


def load(path: Path) -> bytes:
    """The file's content, decompressed."""
    with path.open("rb") as file:
        check_size(size=(size := os.fstat(file.fileno()).st_size))
        data = file.read() if size else _read(file)  # A pipe has no size.
    for _ in range(2):  # Web servers sometimes gzip a .gz again.
        if data.startswith(GZIP):
            packed = io.BytesIO(data)
            try:
                data = _read(gzip.GzipFile(fileobj=packed), packed)
            except (OSError, EOFError, zlib.error) as error:
                raise CatalogueError(f"is a damaged or cut-short gzip file ({error})") from error
    return data


def _read(file: io.BufferedIOBase, packed: io.BytesIO | None = None) -> bytes:
    """All of `file`, within the limits. `packed` is the stream that it decompresses, if any."""
    content = io.BytesIO()
    while chunk := file.read(_CHUNK):
        content.write(chunk)
        check_expansion(content.tell(), (packed or content).tell())
    return content.getvalue()


@contextmanager
def open_table(data: bytes, wanted: Wanted, path: Path | None = None) -> Iterator[Table]:
    """The table in `data`, the content of `path`, beside which a ReadMe may describe it.

    `wanted` finds the header in text, or one table among several.
    """
    readers = [reader for magic, reader in _READERS.items() if data.startswith(magic)]
    if readers or is_votable(data):
        with (readers[0] if readers else votable_tables)(data) as tables:
            table = _choose(tables, wanted)
            if path and data.startswith(_FITS) and count_found(table.names, wanted) < len(wanted):
                with _paired(table, wanted, path) as table:
                    yield table
            else:
                yield table
        return
    for magic, kind in _UNREAD.items():
        if data.startswith(magic):
            raise CatalogueError(f"is {kind}")
    if data[257:263] in (b"ustar\0", b"ustar "):
        raise CatalogueError("is a tar archive; unpack it")
    data = as_utf8(data)
    yield fixed_table(data) or _delimited_or_described(data, wanted, path)


@contextmanager
def _paired(table: Table, wanted: Wanted, path: Path) -> Iterator[Table]:
    """SNANA's light curves, if `table` is half of a pair and they hold more of `wanted`."""
    other = photometry.companion(path)
    if other is None and photometry.is_head(table) and count_found(photometry.EPOCHS, wanted):
        raise CatalogueError("is SNANA's HEAD file, and its PHOT file does not lie beside it")
    if other is None:
        yield table
        return
    with ExitStack() as stack:
        with naming(other):
            second = _choose(stack.enter_context(binary.fits_tables(load(other))), wanted)
        head, phot = (table, second) if photometry.is_head(table) else (second, table)
        joined = photometry.light_curves(head, phot) if photometry.is_head(head) else table
        yield max(table, joined, key=lambda each: count_found(each.names, wanted))


def _delimited_or_described(data: bytes, wanted: Wanted, path: Path | None) -> Table:
    """A file's own header comes before a ReadMe beside it."""
    table = _choose(text_tables(data, wanted), wanted)
    own = count_found(table.names, wanted) if table.named else -1
    described = described_table(data, path) if path and own < len(wanted) else None
    return described if described and count_found(described.names, wanted) > own else table


def _choose(tables: list[Table], wanted: Wanted) -> Table:
    if not tables:
        raise CatalogueError("holds no table")
    found = [count_found(table.names, wanted) for table in tables]
    best = [table for table, count in zip(tables, found, strict=True) if count == max(found)]
    if len(best) > 1:
        described = "; ".join(f"{table.label}: {listing(table.names, 8)}" for table in best[:5])
        raise CatalogueError(
            f"holds {len(best)} tables that could be meant ({described}); "
            "name columns that only one has, or save that table alone"
        )
    return best[0]
