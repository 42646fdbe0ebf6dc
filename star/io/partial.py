"""Reading a table that may lack some of the columns sought, or some of their values."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from star.io.catalogue.columns import key, wanted_keys
from star.io.catalogue.formats import load, naming, open_table
from star.io.catalogue.numbers import read_columns
from star.problem.schema.encoding import is_sentinel


def present(path: Path, required: Mapping[str, str | None], optional: Sequence[str]) -> list[str]:
    """Those of the `optional` columns that the file has. `required` helps to find its header."""
    if not optional:
        return []
    wanted = wanted_keys({**dict.fromkeys(optional), **required})
    with naming(path), open_table(load(path), wanted, path) as table:
        keys = set(map(key, table.names))
    return [name for name in optional if key(name) in keys]


def complete_rows(path: Path, sources: Mapping[str, str], sentinels: Sequence[float]) -> np.ndarray:
    """Which of the file's rows `read_catalogue` keeps when it drops those with missing values."""
    with naming(path), open_table(load(path), wanted_keys(sources), path) as table:
        names = list(sources.values())
        values, _ = read_columns(table, [table.names.index(name) for name in names], names)
    return (np.isfinite(values) & ~is_sentinel(values, sentinels)).all(axis=1)
