"""Another catalogue than a run's own, in the form that its network was trained on."""

import os
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from typing import Any

import numpy as np

from star import console
from star.errors import CatalogueError, ConfigError
from star.model import plugins
from star.model.agreement import numbers_of
from star.model.column import Column
from star.model.encoding import Encoding
from star.model.observed import observed
from star.model.unmade import gaps_in, sentinel_hint
from star.runs.folder import Run
from star.runs.problem import configured_catalogue, read_data
from star.settings import Settings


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
    names = run.manifest.get("columns") or plugins.columns_of(settings.simulator)
    encoding = Encoding.recorded(settings.simulator, names)
    if settings.drop_missing and encoding.flags:
        raise ConfigError("drop_missing: the run was trained with its gaps as data, so keep them")
    if isinstance(source, str | os.PathLike):
        table = file_table(source, settings, encoding.names)
    else:
        table = observed(source, encoding.names, (), lambda *_: None, warn, settings.drop_missing)
    for name, column in table.items():
        kind = encoding[name]
        if column.unit and kind.unit is None:
            console.say(f"{name} is in {column.unit}; the run's is taken to be")
        for label in column.labelled()[0] if kind.categories else ():
            if kind.code(label) == len(kind.categories):
                raise CatalogueError(
                    f"The catalogue has {name} = {label[:40]!r}, but the run knows only "
                    f"{', '.join(map(repr, kind.categories[:12]))}. Train on this catalogue"
                )
    return _filled(encoding, table)


def catalogue_in(
    path: str | os.PathLike[str], settings: Settings, names: Sequence[str]
) -> np.ndarray:
    """A file's objects, read and encoded as those of `settings.data` were, under `names`."""
    encoding = Encoding.recorded(settings.simulator, names)
    return _filled(encoding, file_table(path, settings, encoding.names))


def file_table(
    path: str | os.PathLike[str], settings: Settings, names: Sequence[str]
) -> dict[str, Column]:
    """A file's columns with their units, text and gaps. A simulator may return them as they are."""
    config = deepcopy(settings.simulator)
    settings = settings.model_copy(update={"data": os.fspath(path), "simulator": config})
    selects = "_origin_" in config
    read = configured_catalogue(settings) if selects else read_data(settings, names, lenient=True)
    return {name: read.columns[name] for name in names}


def _filled(encoding: Encoding, table: Mapping[str, Column]) -> np.ndarray:
    numbers = [numbers_of(kind, table[kind.name]) for kind in encoding.kinds]
    for kind, values in zip(encoding.kinds, numbers, strict=True):
        if kind.fill is None and not kind.drop and np.isnan(values).any():
            column = table[kind.name]
            raise CatalogueError(
                f"The run allows no missing cells in {kind.name}, but "
                f"{gaps_in(kind.name, column, values)}. Set drop_missing=true to drop such rows"
                f"{sentinel_hint(column)}, or train with simulator.gaps=[{kind.name}]"
            )
    return np.ascontiguousarray(encoding.filled(np.column_stack(numbers)))
