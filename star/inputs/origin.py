"""What a run records so that a simulator that selects from the data file can be built again.

It is kept among the simulator's settings, as `_origin_`, and is stored with them.
"""

import contextlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from star.errors import StarError

T = TypeVar("T")


def record_origin(config: dict[str, Any], file_rows: np.ndarray | None) -> None:
    """Note the folder that relative paths start from, and which rows of the file were kept."""
    origin: dict[str, Any] = {"folder": str(origin_folder(config))}
    if file_rows is not None:
        origin |= {"rows": len(file_rows), "dropped": np.flatnonzero(~file_rows).tolist()}
    config["_origin_"] = origin


def origin_folder(config: Mapping[str, Any]) -> Path:
    return Path(config["_origin_"]["folder"]) if "_origin_" in config else Path.cwd()


def recorded_rows(config: Mapping[str, Any]) -> np.ndarray | None:
    origin = config.get("_origin_", {})
    return ~np.isin(np.arange(origin["rows"]), origin["dropped"]) if "rows" in origin else None


def at_origin(config: Mapping[str, Any], work: Callable[[], T]) -> T:
    """`work()` in the recorded folder; failing that here, in case the files have moved."""
    folder = origin_folder(config)
    if folder == Path.cwd() or not folder.is_dir():
        return work()
    try:
        with contextlib.chdir(folder):
            return work()
    except StarError as error:
        try:
            return work()
        except StarError:
            raise error from None
