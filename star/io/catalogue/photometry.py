"""SNANA's light curves: a HEAD file with one row for each object, and a PHOT file with the epochs.

They are read as one long table. `PTROBS_MIN` and `PTROBS_MAX` give each object's first and last row
of PHOT, counted from 1, and the object's own columns are repeated for each of those.
"""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from star.errors import CatalogueError
from star.io.catalogue.table import Cells, Table, check_size

POINTERS = "PTROBS_MIN", "PTROBS_MAX"
EPOCHS = "MJD", "BAND", "FLT", "FLUXCAL", "FLUXCALERR"  # PHOT's usual columns
_SEPARATOR = -777  # the MJD of the row that ends a light curve
_PART = re.compile(r"(.*)(HEAD|PHOT)(.*?)(\.gz)?", re.I)
_OTHER = {"HEAD": "PHOT", "PHOT": "HEAD"}


def companion(path: Path) -> Path | None:
    """The other file of the pair, gzipped or not, if it lies beside `path`."""
    if not (parts := _PART.fullmatch(path.name)):
        return None
    other = _OTHER[parts[2].upper()]
    name = parts[1] + (other.lower() if parts[2].islower() else other) + parts[3]
    found = (path.with_name(name + ending) for ending in (parts[4] or "", "", ".gz"))
    return next((file for file in found if file.is_file()), None)


def is_head(table: Table) -> bool:
    return set(POINTERS) <= set(table.names)


def light_curves(head: Table, phot: Table) -> Table:
    """Where both have a column of one name, the epochs' is read."""
    own = [i for i, name in enumerate(head.names) if name not in phot.names]

    def fetch(positions: Sequence[int], _numeric: int) -> Cells:
        objects, epochs = _rows(head, phot)
        columns, units = [], []
        for position in positions:
            if position < len(own):
                cells, rows = head.fetch([own[position]], 1), objects
            else:
                cells, rows = phot.fetch([position - len(own)], 1), epochs
            columns.append(cells.columns[0][rows])
            units.append(cells.units[0])
        empty = len(head.fetch([0], 0).columns[0]) - len(np.unique(objects))
        notes = (f"{empty:,} objects of the HEAD file have no epochs, and so no rows",) * (
            empty > 0
        )
        return Cells(columns, notes=notes, units=units)

    return Table([head.names[i] for i in own] + phot.names, fetch, "light curves")


def _rows(head: Table, phot: Table) -> tuple[np.ndarray, np.ndarray]:
    """For each row of the long table, the row of HEAD and that of PHOT."""
    first, last = np.nan_to_num(head.fetch(list(map(head.names.index, POINTERS)), 2).columns)
    time = phot.fetch([phot.names.index("MJD") if "MJD" in phot.names else 0], 1).columns[0]
    lengths = np.maximum(last - first + 1, 0).astype(int) * (last > 0)
    check_size(rows=lengths.sum())
    objects = np.arange(len(lengths)).repeat(lengths)
    epochs = (first.astype(int) - 1 - lengths.cumsum() + lengths)[objects] + np.arange(len(objects))
    wrong = (epochs < 0) | (epochs >= len(time))
    if not wrong.any() and "MJD" in phot.names:
        wrong = time[epochs] == _SEPARATOR
    if wrong.any():
        row = objects[wrong.argmax()]
        raise CatalogueError(
            f"row {row + 1} of the HEAD file points to rows {first[row]:.0f} to {last[row]:.0f} of "
            f"the PHOT file's {len(time):,}, which are not one light curve: are the two a pair?"
        )
    return objects, epochs
