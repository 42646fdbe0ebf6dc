"""Long runs of plain rows. pyarrow reads them, or NumPy if spaces part them or memory is capped."""

import resource
from collections.abc import Mapping, Sequence

import numpy as np

from star.io.catalogue.header import Header

_NOT_PLAIN = "#%!`\"'\0\x1a\ufeff"


def plain_batch(
    batch: list[str], header: Header, positions: Sequence[int], numeric: int
) -> list[np.ndarray] | None:
    """The columns at `positions`, if every line of `batch` is a whole row and nothing else."""
    text = "".join(batch)
    if text.isspace() or header.text in text or any(mark in text for mark in _NOT_PLAIN):
        return None
    if "/" in text and "//" in text:  # One character is much quicker to rule out than two.
        return None
    # Where `ulimit -v` leaves pyarrow no room for a thread, it aborts the whole process.
    by_arrow = header.delimiter and not _memory_is_capped()
    for kind in ("f8", "O"):  # Text, if a number is missing or not written plainly.
        kinds = dict.fromkeys(positions[:numeric], kind) | dict.fromkeys(positions[numeric:], "O")
        try:
            read = _by_arrow(text, header, kinds) if by_arrow else _by_numpy(batch, header, kinds)
        except ValueError:
            continue
        first = read[positions[0]]
        blank = len(first) < len(batch) or (kind == "O" and not all(map(str.strip, first)))
        return None if blank else [read[position] for position in positions]
    return None


def _memory_is_capped() -> bool:
    return resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY


def _by_arrow(text: str, header: Header, kinds: Mapping[int, str]) -> dict[int, np.ndarray]:
    import pyarrow as pa
    from pyarrow import csv

    types = {str(i): pa.float64() if kind == "f8" else pa.string() for i, kind in kinds.items()}
    table = csv.read_csv(
        pa.BufferReader(data := text.encode()),
        csv.ReadOptions(
            column_names=list(map(str, range(header.width))),
            use_threads=False,
            block_size=len(data) + 1,
        ),
        csv.ParseOptions(delimiter=header.delimiter),
        csv.ConvertOptions(column_types=types, include_columns=list(types), null_values=[]),
    )
    # pyarrow's own conversion to NumPy would import pandas.
    return {
        i: np.array(np.from_dlpack(table[str(i)].combine_chunks()))
        if kind == "f8"
        else np.array(table[str(i)].to_pylist(), object)
        for i, kind in kinds.items()
    }


def _by_numpy(batch: list[str], header: Header, kinds: Mapping[int, str]) -> dict[int, np.ndarray]:
    fields = [("key", "U4")] if header.snana else []
    fields += [(str(i), kinds.get(i, "U1")) for i in range(header.width)]
    rows = np.loadtxt(batch, fields, comments=None, delimiter=header.delimiter, ndmin=1)
    if header.snana and (rows["key"] != "SN:").any():
        raise ValueError("a line is not a row")
    return {i: rows[str(i)] for i in kinds}
