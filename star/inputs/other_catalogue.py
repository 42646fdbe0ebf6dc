"""Another catalogue than a run's own, in the form that its network was trained on.

It must also have the same given columns, since those were copied into all of the simulations.
"""

import os
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from star import console
from star.errors import CatalogueError, ConfigError
from star.inputs.data_file import DataFile
from star.inputs.problem import configured_file, read_data
from star.problem import plugins
from star.problem.schema.column import Column
from star.problem.schema.encoding import Encoding
from star.problem.schema.matching import numbers_of
from star.problem.schema.observed import observed
from star.problem.schema.unsimulated import sentinel_hint, where_missing
from star.problem.structure import LABEL
from star.settings import Settings
from star.store.folder import Run

_TOLERANCE = 1e-5  # of a column's range, which allows for a file's rounding


def other_catalogue(
    run: Run,
    source: Any,
    settings: Settings | None = None,
    warn: Callable[[str], None] = console.warn,
) -> np.ndarray:
    """A file, a table or an array as [N, column], like `run.catalogue()`.

    A file is read with `settings`, by default the run's. The simulator is imported only if it
    selects objects from the file.
    """
    settings = settings or run.settings
    encoding = recorded_encoding(run, settings)
    encoding = Encoding(tuple(replace(k, categories=()) if k.role else k for k in encoding.kinds))
    if settings.drop_missing and encoding.flags:
        raise ConfigError(
            "drop_missing: the run was trained with missing values as data; keep them"
        )
    if isinstance(source, str | os.PathLike):
        table = file_table(source, settings, encoding.names)
    else:
        table = observed(source, encoding.names, (), lambda *_: None, warn, settings.drop_missing)
    for name, column in table.items():
        kind = encoding[name]
        if kind.role == LABEL:  # This catalogue has labels of its own.
            continue
        if column.unit and kind.unit is None:
            console.say(f"{name} is in {column.unit}; the run's is taken to be")
        for label in column.labelled()[0] if kind.categories else ():
            if kind.code(label) == len(kind.categories):
                raise CatalogueError(
                    f"The catalogue has {name} = {label[:40]!r}, but the run knows only "
                    f"{', '.join(map(repr, kind.categories[:12]))}. Train on this catalogue"
                )
    return _filled(encoding, table)


def recorded_encoding(run: Run, settings: Settings) -> Encoding:
    names = run.manifest.get("columns") or plugins.columns_of(settings.simulator)
    return Encoding.recorded(settings.simulator, names)


def file_table(
    path: str | os.PathLike[str], settings: Settings, names: Sequence[str]
) -> dict[str, Column]:
    """A file's columns with units, text and missing values, as a simulator may return them."""
    columns = read_file(path, settings, names).catalogue.columns
    return {name: columns[name] for name in names}


def read_file(path: str | os.PathLike[str], settings: Settings, names: Sequence[str]) -> DataFile:
    """As the run with those `settings` read its own."""
    config = deepcopy(settings.simulator)
    settings = settings.model_copy(update={"data": os.fspath(path), "simulator": config})
    selects = "_origin_" in config
    return configured_file(settings) if selects else read_data(settings, names, lenient=True)


def require_same_given(run: Run, own: np.ndarray, other: np.ndarray) -> None:
    """`other` must have the given values of the run's `own` catalogue, in any order of rows."""
    columns, given = run.manifest.get("columns", []), _given(run)
    indices = [j for j, name in enumerate(columns) if name.removesuffix(" missing") in given]
    if not indices:
        return
    structure = run.structure
    own, other = structure.unlabelled(own), structure.unlabelled(other)
    if len(own) != len(other):
        difference = f"it has {len(other):,} rows, not {len(own):,}"
    elif same_rows(own[:, indices], other[:, indices]):
        return
    else:
        changed = [columns[j] for j in indices if not same_rows(own[:, [j]], other[:, [j]])]
        difference = f"{', '.join(changed)} changed" if changed else "they are paired otherwise"
    raise CatalogueError(
        f"This catalogue has other given columns ({', '.join(given)}) than the network was trained "
        f"with: {difference}. Train on it instead"
    )


def _filled(encoding: Encoding, table: Mapping[str, Column]) -> np.ndarray:
    numbers = [numbers_of(kind, table[kind.name]) for kind in encoding.kinds]
    for kind, values in zip(encoding.kinds, numbers, strict=True):
        if kind.fill is None and not kind.drop and np.isnan(values).any():
            column = table[kind.name]
            raise CatalogueError(
                f"The run allows no missing cells in {kind.name}, but "
                f"{where_missing(kind.name, column, values)}. Set drop_missing=true to drop such "
                f"rows{sentinel_hint(column)}, or train with simulator.gaps=[{kind.name}]"
            )
    return np.ascontiguousarray(encoding.filled(np.column_stack(numbers)))


def _given(run: Run) -> list[str]:
    """Older runs do not record them. A user's own code is never imported to find out."""
    config = run.settings.simulator
    given = run.manifest.get("given", config.get("given"))
    if given is None and str(config.get("_target_")).startswith("star.simulators."):
        given = plugins.declared_given(plugins.find(config))
    return [given] if isinstance(given, str) else list(given or ())


def same_rows(a: np.ndarray, b: np.ndarray, in_order: bool = False) -> bool:
    """Of two arrays of one shape, but for a file's rounding."""

    def agree(x: np.ndarray, y: np.ndarray) -> bool:
        return bool((abs(x - y) <= _TOLERANCE * spread + 1e-7 * abs(x)).all())

    a, b = np.nan_to_num(a), np.nan_to_num(b)
    spread = np.ptp(a, axis=0) if len(a) else 0
    return agree(a, b) or (not in_order and agree(a[np.lexsort(a.T)], b[np.lexsort(b.T)]))
