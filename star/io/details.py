"""Columns that describe a file's rows and are not analysed, such as their names."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from star.errors import CatalogueError
from star.io.catalogue import read_catalogue
from star.io.catalogue.reader import present

NAMES = "CID"


def read_details(path: Path, columns: Sequence[str]) -> dict[str, np.ndarray]:
    """For every row. `NAMES` and columns of words are text; a missing number is NaN."""
    chosen = {name: name for name in columns}
    read = read_catalogue(path, chosen, sentinels=(), empty=True, lenient=True, group_by=NAMES)
    found = {}
    for name, column in read.columns.items():
        if column.numbers is None or name == NAMES:
            labels, index = column.labelled()
            found[name] = np.where(column.blank(), "", np.array(labels, str)[index])
        else:
            found[name] = column.numbers.astype(float)
    return found


def read_names(path: Path) -> dict[str, np.ndarray]:
    """A table's `NAMES`, and its `IDSURVEY` if it has one."""
    if NAMES not in (found := present(path, {NAMES: NAMES}, [NAMES, "IDSURVEY"])):
        raise CatalogueError(f"{path}: has no column {NAMES}")
    return read_details(path, found)
