"""Versioned files of arrays (netCDF4) and of plain values (JSON). Nothing is ever pickled."""

import json
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import netCDF4
import numpy as np

from star.errors import DamagedFileError, StoreError
from star.io.atomic import atomic, write_text

FORMAT_VERSION = 4
_CHUNK_VALUES = 2**15


class Stored(NamedTuple):
    arrays: dict[str, np.ndarray]
    facts: dict[str, Any]

    def section(self, prefix: str) -> dict[str, np.ndarray]:
        """The arrays that `prefixed(prefix, …)` named."""
        return section(self.arrays, prefix)


class Checkpoint(NamedTuple):
    """Where a training saves its state, and what it had saved there before."""

    path: Path
    resumed: Stored | None


def section(arrays: Mapping[str, np.ndarray], prefix: str) -> dict[str, np.ndarray]:
    start = prefix + "."
    return {k.removeprefix(start): v for k, v in arrays.items() if k.startswith(start)}


def prefixed(prefix: str, arrays: Mapping[str, Any]) -> dict[str, np.ndarray]:
    return {f"{prefix}.{name}": np.asarray(value) for name, value in arrays.items()}


def write_arrays(path: Path, stored: Stored) -> None:
    """Every array is chunked by rows and checksummed, so that damage shows when it is read."""
    with atomic(path) as temporary, netCDF4.Dataset(temporary, "w") as file:
        file.format_version = FORMAT_VERSION
        arrays = {**stored.arrays, "facts": _encode(stored.facts)}
        for name, array in arrays.items():
            dimensions = [file.createDimension(f"{name}_{i}", n) for i, n in enumerate(array.shape)]
            options: dict[str, Any] = {}
            if array.ndim and array.size:
                rows = min(max(_CHUNK_VALUES // array[0].size, 1), len(array))
                options = {"chunksizes": (rows, *array.shape[1:]), "fletcher32": True}
            file.createVariable(name, array.dtype, dimensions, **options)
        for name, array in arrays.items():  # A write after each definition would rewrite them all.
            if array.size:
                file.variables[name][...] = array


def read_arrays(path: Path, skip: Collection[str] = ()) -> Stored:
    try:
        with open_arrays(path) as file:
            arrays = {k: np.asarray(v[...]) for k, v in file.variables.items() if k not in skip}
        facts = json.loads(arrays.pop("facts").tobytes())
    except (OSError, RuntimeError, KeyError, ValueError) as error:
        raise damaged(path, error) from error
    return Stored(arrays, facts)


def open_arrays(path: Path) -> netCDF4.Dataset:
    """An open file of a version that this release reads, for partial reads."""
    try:
        file = netCDF4.Dataset(path)
        file.set_auto_mask(False)
        version = file.format_version
    except (OSError, RuntimeError, AttributeError) as error:
        raise damaged(path, error) from error
    _check_version(path, version)
    return file


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    text = json.dumps({"format_version": FORMAT_VERSION, **content}, indent=1, allow_nan=False)
    write_text(path, text + "\n")


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
        version = int(content["format_version"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise damaged(path, error) from error
    _check_version(path, version)
    return content


def damaged(path: Path, error: Exception) -> DamagedFileError:
    if not path.exists():
        return DamagedFileError(f"{path} is missing")
    return DamagedFileError(f"{path} is damaged ({getattr(error, 'strerror', None) or error})")


def _check_version(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise StoreError(f"{path} has format version {version}: upgrade star-nre to read it")


def _encode(facts: Mapping[str, Any]) -> np.ndarray:
    return np.frombuffer(json.dumps(facts).encode(), np.uint8)
