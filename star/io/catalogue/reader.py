"""From a file to the simulator's columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from star.errors import CatalogueError


@dataclass(frozen=True)
class Catalogue:
    """`values` is [object, column]; `sources` maps each column, in order, to the file's name."""

    values: np.ndarray
    sources: dict[str, str]
    notes: tuple[str, ...] = ()

    def describe(self) -> dict[str, Any]:
        """The row count and each column's source and range, ready for JSON."""
        columns = {
            name: dict(source=source, min=float(x.min()), mean=float(x.mean()), max=float(x.max()))
            for (name, source), x in zip(self.sources.items(), self.values.T, strict=True)
        }
        return {"rows": len(self.values), "columns": columns}


def read_catalogue(
    path: str | Path,
    columns: Mapping[str, str | None],
    drop_missing: bool = False,
    sentinels: Sequence[float] = (-9, -99, -999),
) -> Catalogue:
    """Read the named columns of a CSV file."""
    sources = {name: source or name for name, source in columns.items()}
    try:
        table = np.genfromtxt(path, delimiter=",", names=True, ndmin=1)
        values = np.column_stack([table[source] for source in sources.values()])
    except (OSError, ValueError) as error:
        raise CatalogueError(f"{path}: {error}") from error
    missing = (~np.isfinite(values) | np.isin(values, sentinels)).any(axis=1)
    if missing.any() and not drop_missing:
        raise CatalogueError(f"{path}: row {missing.argmax() + 1} has a missing value")
    notes = (f"dropped {missing.sum()} rows with missing values",) if missing.any() else ()
    return Catalogue(values[~missing], sources, notes)
