"""What names each of a run's objects in the file that it was read from."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from star.console import warn
from star.errors import CatalogueError, ConfigError, StarError
from star.inputs.data_file import DataFile, origin_folder
from star.inputs.other_catalogue import other_catalogue, read_file, recorded_encoding, same_rows
from star.io.catalogue.reader import read_texts
from star.settings import Settings
from star.store.folder import Run


def identifiers(
    run: Run, settings: Settings, wanted: Sequence[str] | None
) -> dict[str, np.ndarray]:
    """For each object: its first `row` in the file, from 1, and that row's cells in `wanted`.

    By default those are the column of `group_by`, or else the one that names the objects.
    """
    catalogue, structure = run.catalogue(), run.structure
    first = np.unique(structure.owners(catalogue), return_index=True)[1]
    if settings.data is None:
        if wanted:
            raise ConfigError("identifiers: the run read no file. Name its catalogue, as data=FILE")
        return {"row": first + 1}
    path = Path(settings.data).expanduser()
    path = path if path.exists() else origin_folder(settings.simulator) / path
    try:
        file = _same_file(run, path, settings)
    except StarError as error:
        if wanted:
            raise
        warn(f"the table has no identifiers, and `row` counts the analysed rows: {error}")
        return {"row": first + 1}
    rows, sources = np.flatnonzero(file.rows())[first], file.sources
    if wanted is None and structure.label is not None:
        wanted = [sources[run.manifest["columns"][structure.label]]]
    texts = read_texts(path, sources, wanted)
    return {"row": rows + 1} | {name: cells[rows] for name, cells in texts.items()}


def _same_file(run: Run, path: Path, settings: Settings) -> DataFile:
    ours, read = map(
        run.structure.unlabelled, (run.catalogue(), other_catalogue(run, path, settings))
    )
    if ours.shape != read.shape or not same_rows(ours, read, in_order=True):
        raise CatalogueError(f"{path} does not hold the run's catalogue, in its order")
    return read_file(path, settings, recorded_encoding(run, settings).names)
