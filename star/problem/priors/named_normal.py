"""A multivariate normal prior whose mean, covariance or limits carry names of their own."""

from collections.abc import Callable, Mapping
from typing import Any

from star.errors import ConfigError
from star.problem.schema.tables import TableError, match, named_columns, named_entries

_KIND = "multivariate_normal"


def aligned(key: str, entry: Any, warn: Callable[[str], None]) -> Any:
    """The prior's `entry`, with every such part as a list in the order of its `names`."""
    if not (isinstance(entry, Mapping) and isinstance(entry.get(_KIND), Mapping)):
        return entry
    normal = dict(entry[_KIND])
    doubts: dict[str, str] = {}

    def in_order(part: str, value: Any, entries: dict[str, Any] | None) -> Any:
        if entries is None:
            return value
        if part in ("lower", "upper") and set(entries) <= set(names):
            return [entries.get(name) for name in names]
        sources, doubt = match(list(entries), names, "entries")
        if sources != names and isinstance(value, Mapping):  # A dict has no positions to go by.
            raise TableError(f"entries {', '.join(entries)}, not {', '.join(names)}")
        if doubt:
            doubts[doubt] = f"prior.{key}: its {part} has {doubt}"
        return [entries[source] for source in sources]

    def vector(part: str, value: Any) -> Any:
        return in_order(part, value, named_entries(value))

    part = "mean"
    try:
        listed = normal["names"] if "names" in normal else named_entries(normal.get("mean"))
        if listed is None:
            return entry
        if isinstance(listed, str):
            raise TypeError(f"names must be a list, but is {listed!r}")
        normal["names"] = names = [str(name) for name in listed]
        if "mean" in normal:
            normal["mean"] = vector(part, normal["mean"])
        part = "cov"
        if "cov" in normal:
            normal["cov"] = _matrix(normal["cov"], in_order, vector)
        limits = {}
        for part in {"lower", "upper"} & set(entry):
            limits[part] = vector(part, entry[part])
    except TableError as error:
        raise ConfigError(f"prior.{key}: its {part} has {error}") from None
    except TypeError as error:
        raise ConfigError(f"prior.{key}.{_KIND}: {error}") from None
    for doubt in doubts.values():
        warn(doubt)
    return {**entry, **limits, _KIND: normal}


def _matrix(cov: Any, in_order: Callable[..., Any], vector: Callable[[str, Any], Any]) -> Any:
    """Rows with no names are in the order of the columns, and columns with none in the rows'."""
    columns = named_columns(cov)
    if columns is None:
        labels = named_entries(cov.iloc[:, 0]) if hasattr(cov, "iloc") and cov.ndim == 2 else None
        if labels is None:
            return cov
        columns = named_columns(cov.T) or {}

    def rows(column: Any) -> Any:
        if named_entries(column) is not None:
            return vector("cov", column)
        if len(column) != len(columns):
            raise TableError(f"{len(column)} rows for {len(columns)} columns")
        return in_order("cov", column, dict(zip(columns, column, strict=True)))

    return [rows(column) for column in in_order("cov", cov, columns)]
