"""Write a catalogue as CSV that reads back to exactly the same float64 numbers.

The header comes first. A comment above it would stop `numpy.genfromtxt(names=True)` and
`pandas.read_csv` from finding the names, so the file carries no format version. Text is `quoted`,
so that a spreadsheet never runs it as a formula.
"""

import gzip
import os
import re
import uuid
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from star.errors import StoreError
from star.io.atomic import replace_own
from star.io.catalogue.quoting import quoted

_BLOCK = 65_536  # rows formatted at a time
_SEPARATING = re.compile(r'[,"\r\n;\t|]|\s#')  # for some spreadsheet, or for the reader


def write_catalogue(path: str | Path, names: Sequence[str], values: np.ndarray) -> None:
    """Write `values` [object, column], gzipped if `path` ends in .gz. It appears whole or not."""
    _write(path, names, values, os.replace)


def write_mock(path: str | Path, names: Sequence[str], values: np.ndarray) -> Path | None:
    """The same, but anything at `path` except an untouched mock is kept. Gives its new name."""
    return _write(path, names, values, replace_own)


def _write(
    path: str | Path,
    names: Sequence[str],
    values: np.ndarray,
    place: Callable[[Path, Path], Path | None],
) -> Path | None:
    path, values = Path(path).expanduser(), np.asarray(values)
    values = values if values.dtype == object else values.astype(np.float64, copy=False)
    if values.ndim != 2 or values.shape[1] != len(names):
        raise ValueError(f"values of shape {values.shape} do not fit the columns {list(names)}")
    temporary = path.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        if path.exists() and not path.is_file():
            raise OSError(f"it is a {'folder' if path.is_dir() else 'device or pipe'}, not a file")
        path.parent.mkdir(parents=True, exist_ok=True)
        with temporary.open("wb") as file:
            # No name or time in the gzip header: the same catalogue gives the same bytes.
            zipped = path.suffix.lower() == ".gz"
            with gzip.GzipFile("", "wb", 1, file, mtime=0) if zipped else file as out:
                out.write(_csv([names]))
                for start in range(0, len(values), _BLOCK):
                    out.write(_lines(values[start : start + _BLOCK]))
        return place(temporary, path)
    except OSError as error:
        raise StoreError(f"{path}: cannot be written: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def _lines(block: np.ndarray) -> bytes:
    if block.dtype == object:  # It holds text.
        return _csv(block.tolist())
    line = ",".join(["%r"] * block.shape[1]) + "\n"
    return (line * len(block) % tuple(block.ravel().tolist())).encode()


def _csv(rows: Iterable[Sequence[Any]]) -> bytes:
    field = lru_cache(_BLOCK)(_text_field)
    lines = (
        ",".join(field(c) if isinstance(c, str) else "" if c is None else str(c) for c in row)
        for row in rows
    )
    # A row of bare commas would be skipped as an empty one.
    return "".join(f"{line if line.strip(',') else 'nan' + line}\n" for line in lines).encode()


def _text_field(text: str) -> str:
    text = quoted(text)
    return '"' + text.replace('"', '""') + '"' if _SEPARATING.search(text) else text
