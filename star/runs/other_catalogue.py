"""Another catalogue than a run's own, in the form that its network was trained on."""

import os
from collections.abc import Callable
from copy import deepcopy
from typing import Any

import numpy as np

from star import console
from star.model import plugins
from star.model.observed import observed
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
    if isinstance(source, str | os.PathLike):
        return catalogue_in(source, settings, names)
    return observed(source, names, (), lambda *_: None, warn)[1]


def catalogue_in(path: str | os.PathLike[str], settings: Settings, names: list[str]) -> np.ndarray:
    """The columns `names` of a file, read as `settings.data` is."""
    config = deepcopy(settings.simulator)
    settings = settings.model_copy(update={"data": os.fspath(path), "simulator": config})
    if "_origin_" not in config:
        return read_data(settings, names).values
    read = configured_catalogue(settings)
    return read.values[:, [list(read.sources).index(name) for name in names]]
