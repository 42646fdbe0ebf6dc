"""What every format is read into: named columns whose cells are fetched on demand."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from star.errors import CatalogueError

MAX_ROWS = 10_000_000
MAX_BYTES = 2**30  # after decompression
TEXT = np.dtypes.StringDType()


@dataclass(frozen=True)
class Cells:
    """Some columns of a table. Each is an array of numbers or of `TEXT`, with one cell a row.

    A text reader may convert cells on the way: it leaves them empty, with their values in `parsed`.
    """

    columns: list[np.ndarray]
    lines: np.ndarray | None = None  # each row's line in a text file
    notes: tuple[str, ...] = ()
    delimiter: str | None = None
    parsed: list[np.ndarray] | None = None  # NaN where the text stands

    def where(self, rows: Sequence[int] | np.ndarray, most: int = 5) -> str:
        """Name rows, given from 0, as a user counts them: `rows 1, 4 (lines 2, 5)`."""
        shown = np.asarray(rows)[:most]
        plural = "s" if len(rows) > 1 else ""
        text = f"row{plural} " + ", ".join(map(str, shown + 1))
        if self.lines is not None:
            text += f" (line{plural} {', '.join(map(str, self.lines[shown]))})"
        return text + (f" and {len(rows) - most} more" if len(rows) > most else "")


@dataclass(frozen=True)
class Table:
    """`label` tells apart the tables of one file.

    `fetch` takes positions in `names`, and how many of the first of them should hold numbers.
    """

    names: list[str]
    fetch: Callable[[Sequence[int], int], Cells]
    label: str = ""


def check_size(rows: int = 0, size: int = 0) -> None:
    """Refuse a table of more than `MAX_ROWS` rows or `MAX_BYTES` bytes."""
    if rows > MAX_ROWS:
        raise CatalogueError(f"has more than the limit of {MAX_ROWS:,} rows")
    if size > MAX_BYTES:
        raise CatalogueError(
            f"is larger than the limit of {MAX_BYTES / 2**30:g} GiB uncompressed; "
            "save only the columns that are used"
        )


def listing(names: Sequence[str], most: int = 60) -> str:
    """Names from a file, safe to print on one line."""
    shown = [name[:40] if name.isprintable() else repr(name[:40]) for name in names[:most] if name]
    return ", ".join(shown) + (f" and {len(names) - most} more" if len(names) > most else "")
