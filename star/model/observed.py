"""A catalogue in memory, as the columns that its simulator returns."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import Any

import numpy as np

from star.errors import CatalogueError, ConfigError, SimulatorError
from star.model.given import check_given
from star.model.plugins import wrap
from star.model.priors import Prior
from star.model.simulator import simulate
from star.model.tables import TableError, match, named_columns, stacked
from star.seeding import stream

_TRIALS = 20  # catalogues simulated in search of one that is not empty

Ask = Callable[[list[str], np.ndarray], list[str] | None]


def observed(
    catalogue: Any,
    columns: Sequence[str],
    given: Sequence[str],
    ask: Ask,
    warn: Callable[[str], None],
) -> tuple[list[str], np.ndarray]:
    """The columns' names, and the objects [N, column]. `columns` may be empty.

    `ask` is `returned_names` for the simulator. It is used only if the catalogue has names that
    `columns` does not choose from.
    """
    if isinstance(catalogue, str | bytes | os.PathLike):
        raise CatalogueError(f"The catalogue must be an array or a table: read {catalogue!r} first")
    try:
        table = named_columns(catalogue)
        if table is None:
            return _unnamed(catalogue, columns, given)
        if not table:
            raise TableError("no columns")
        sources = _chosen(table, columns, warn)
        check_given(given, list(sources), "given")
        if list(sources.values()) != list(columns):
            returned = ask(list(sources), _design(table, sources, given))
            if returned and columns:
                sources = _as_relabelled(sources, returned, given)
            elif returned:
                sources = _as_returned(sources, returned, given, warn)
        return list(sources), _finite(table, list(sources.values()))
    except TableError as error:
        raise CatalogueError(f"The catalogue has {error}") from None


def returned_names(
    function: Callable[..., Any],
    prior: Prior,
    options: Mapping[str, Any],
    given: Sequence[str],
    columns: list[str],
    design: np.ndarray,
) -> list[str] | None:
    """The names of the columns that `function` returns, if it names them."""
    results: list[Any] = []

    @wraps(function)
    def recorded(**arguments: Any) -> Any:
        results.append(function(**arguments))
        return results[-1]

    simulator = wrap(recorded, prior, columns, options, given, design, lambda doubt: None)
    for seed, theta in enumerate(prior.sample(_TRIALS, stream(0, "probe"))):
        try:
            empty = not len(simulate(simulator, prior.named(theta), 1.0, seed))
        except SimulatorError:
            if len(results) <= seed:
                raise
            empty = False  # It may only have other columns than the catalogue.
        try:
            table = named_columns(results[-1])
        except TableError as error:
            raise SimulatorError(f"The simulator returned {error}") from None
        if table or not empty:
            return list(table) if table else None
    return None


def _unnamed(
    catalogue: Any, columns: Sequence[str], given: Sequence[str]
) -> tuple[list[str], np.ndarray]:
    try:
        if np.asarray(catalogue).dtype.kind in "cmM":
            raise TypeError(f"its type is {np.asarray(catalogue).dtype}")
        objects: np.ndarray = np.ma.filled(np.ma.asarray(catalogue, dtype=float), np.nan)
    except (TypeError, ValueError, OverflowError) as error:
        raise CatalogueError(f"The catalogue is not an array of numbers: {error}") from None
    objects = np.array(objects[:, None] if objects.ndim == 1 else objects)
    if objects.ndim != 2 or not objects.size:
        raise CatalogueError(f"The catalogue has shape {objects.shape}, not (objects, columns)")
    for row, column in np.argwhere(~np.isfinite(objects))[:1]:
        raise CatalogueError(f"The catalogue has {objects[row, column]} at [{row}, {column}]")
    names = list(columns or (f"column_{i + 1}" for i in range(objects.shape[1])))
    if len(names) != objects.shape[1]:
        raise ConfigError(f"columns: {len(names)} names for {objects.shape[1]} columns")
    check_given(given, names, "given")
    return names, objects


def _chosen(
    table: Mapping[str, Any], columns: Sequence[str], warn: Callable[[str], None]
) -> dict[str, str]:
    """The table's name for each column."""
    try:
        sources, doubt = match(list(table), columns or list(table))
    except TableError as error:
        raise ConfigError(f"columns: the catalogue has {error}") from None
    if doubt:
        warn(f"The catalogue has {doubt}")
    return dict(zip(columns or sources, sources, strict=True))


def _design(table: Mapping[str, Any], sources: dict[str, str], given: Sequence[str]) -> np.ndarray:
    """The given columns in their places. The others may yet turn out to be text, and unused."""
    if not given:
        return np.empty((0, len(sources)))
    values = _finite(table, [sources[name] for name in given])
    design = np.zeros((len(values), len(sources)))
    design[:, [list(sources).index(name) for name in given]] = values
    return design


def _as_returned(
    sources: dict[str, str], returned: list[str], given: Sequence[str], warn: Callable[[str], None]
) -> dict[str, str]:
    """In the simulator's order, if one side has all the other's names; else the wrapper decides."""
    theirs, ours = set(returned) - set(given), set(sources) - set(given)
    if not theirs or not (theirs <= ours or ours <= theirs):
        return sources
    if unused := [name for name in sources if name in ours - theirs]:
        warn(
            f"The simulator does not return {', '.join(unused)}, so the catalogue's are not used. "
            "List the columns to use in `columns`"
        )
    names = [name for name in given if name not in returned] + returned
    return {name: name for name in names if name in sources}


def _as_relabelled(
    sources: dict[str, str], returned: list[str], given: Sequence[str]
) -> dict[str, str]:
    """If both sides go by position under other names, their own names must still agree."""
    modelled = [name for name in sources if name not in given]
    slots = list(sources) if len(returned) == len(sources) else modelled
    if set(modelled) <= set(returned) or len(returned) != len(slots):
        return sources
    label_of = {sources[name]: name for name in slots}
    moved = iter(match(list(label_of), returned)[0])
    names = [label_of[next(moved)] if name in slots else name for name in sources]
    return {name: sources[name] for name in names}


def _finite(table: Mapping[str, Any], names: list[str]) -> np.ndarray:
    for name in names:
        if not np.iterable(table[name]):
            raise TableError(f"a single value, not a column, under {name}")
    objects = np.ascontiguousarray(stacked({name: table[name] for name in names}))
    if not len(objects):
        raise TableError("no rows")
    for row, column in np.argwhere(~np.isfinite(objects))[:1]:
        raise TableError(f"{objects[row, column]} at [{row}, {names[column]!r}]")
    return objects
