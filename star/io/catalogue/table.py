"""What every format is read into: named columns whose cells are fetched on demand."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from star.errors import CatalogueError

MAX_ROWS = 10_000_000
MAX_BYTES = 2**30  # after decompression
TEXT = np.dtypes.StringDType()
TRUNCATED = (
    "the archive says that it cut this table short at its limit on rows, and the number of rows "
    "is data: download it again with no limit"
)

# Tables of measurements shrink 2 to 20 times when compressed, and bombs about 1000 times.
_MAX_EXPANSION, _ALWAYS_EXPANDED = 200, 2**26


class NotAColumnError(CatalogueError):
    """A column holds something other than one number or one text a row."""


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
    units: Sequence[str | None] = ()  # of the first columns, as far as the file states them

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
    """`label` tells apart the tables of one file. One that is not `named` has `numbered` names.

    `fetch` takes positions in `names`, and how many of the first of them should hold numbers.
    """

    names: list[str]
    fetch: Callable[[Sequence[int], int], Cells]
    label: str = ""
    named: bool = True


def stated_unit(unit: object) -> str | None:
    """A format's own record of a unit, which may be blank or a rule."""
    return None if unit is None or not str(unit).strip(" -") else str(unit).strip()[:80]


def numbered(count: int) -> list[str]:
    """What columns are called when they have no names."""
    return [str(number) for number in range(1, count + 1)]


def check_size(rows: int = 0, size: int = 0) -> None:
    """Refuse a table of more than `MAX_ROWS` rows or `MAX_BYTES` bytes."""
    if rows > MAX_ROWS:
        raise CatalogueError(f"has more than the limit of {MAX_ROWS:,} rows")
    if size > MAX_BYTES:
        raise CatalogueError(
            f"is larger than the limit of {MAX_BYTES / 2**30:g} GiB uncompressed; "
            "save only the columns that are used"
        )


def check_expansion(size: int, packed: int) -> None:
    """Refuse `size` bytes that came of `packed` compressed ones, if they are too many."""
    check_size(size=size)
    if size > max(_ALWAYS_EXPANDED, _MAX_EXPANSION * packed):
        raise CatalogueError(
            f"expands past the limit of {_MAX_EXPANSION} times its size; "
            "if it really is a table, unpack it first"
        )


def is_out_of_memory(error: Exception) -> bool:
    """Libraries also say so in words, and one that finds no room fails to be imported."""
    words = "failed to map segment|cannot allocate memory|memory allocation|bad_alloc|out of memory"
    own = isinstance(error, CatalogueError)
    return isinstance(error, MemoryError) or (not own and bool(re.search(words, str(error), re.I)))


def listing(names: Sequence[str], most: int = 60) -> str:
    """Names from a file, safe to print on one line."""
    shown = [name[:40] if name.isprintable() else repr(name[:40]) for name in names[:most] if name]
    return ", ".join(shown) + (f" and {len(names) - most} more" if len(names) > most else "")
