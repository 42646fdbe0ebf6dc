"""A library of simulated objects: the files that a setting names, read as one table."""

import glob
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from star.console import warn
from star.errors import ConfigError
from star.io.atomic import file_digest
from star.io.catalogue import read_catalogue
from star.io.catalogue.formats import naming
from star.io.catalogue.reader import present


def library_files(setting: Any) -> tuple[tuple[Path, str], ...]:
    """Each file, once, with a digest of its content. `setting` is a path, a glob or a list."""
    patterns = setting if isinstance(setting, list | tuple) else [setting]
    if setting is None or not patterns:
        raise ConfigError("simulator.library: name the survey's simulated FITRES files")
    paths: list[Path] = []
    for pattern in patterns:
        path = Path(str(pattern)).expanduser()
        if path.is_dir():
            raise ConfigError(f"simulator.library: {path} is a folder; name files, as in {path}/*")
        found = [path] if path.exists() else map(Path, sorted(glob.glob(str(path), recursive=True)))
        if not (files := [file.resolve() for file in found if file.is_file()]):
            raise ConfigError(f"simulator.library: no file matches {path.absolute()}")
        paths += files
    return tuple((path, _digest(path)) for path in dict.fromkeys(paths))


def read_library(
    paths: Sequence[Path], columns: Sequence[str], defaults: Mapping[str, float]
) -> dict[str, np.ndarray]:
    """`columns` of all files, and those in `defaults`, which stand in where a file lacks one."""
    parts, required = [], {name: name for name in columns}
    for path in paths:
        names = required | {name: name for name in present(path, required, list(defaults))}
        read = read_catalogue(path, names, drop_missing=True, sentinels=())
        for note in read.notes:
            if note.startswith("dropped"):
                warn(f"{path}: {note.replace(', as asked', '')}")
        absent = {name: np.full(len(read.values), value) for name, value in defaults.items()}
        parts.append(absent | dict(zip(names, read.values.T, strict=True)))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _digest(path: Path) -> str:
    with naming(path):
        return file_digest(path)
