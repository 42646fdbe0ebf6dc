"""A release's covariance of magnitudes, and the redshifts of its bins."""

import io
import math
import re
import zlib
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from star.errors import CatalogueError
from star.io.catalogue import read_catalogue
from star.io.catalogue.decoding import as_utf8, open_text
from star.io.catalogue.formats import load, naming
from star.io.catalogue.reader import present

MAX_SIZE = 10_000  # rows of a covariance
_REDSHIFTS = "zHD", "zcmb", "z", "redshift", "z_hat"  # in order of preference
_ASYMMETRY = 1e-4  # of the largest entry
_BLOCK = 2**20  # characters converted at a time
_SEPARATORS = str.maketrans(",;dD", "  ee")  # Fortran writes 1D-3.


def read_covariance(path: Path) -> np.ndarray:
    """The symmetric matrix in `.npy` or `.npz`, a square table, or a size and then the entries."""
    with naming(path):
        matrix = _square(_numbers(load(path)))
        for row, column in np.argwhere(~np.isfinite(matrix))[:1]:
            raise CatalogueError(f"has {matrix[row, column]} in row {row + 1}, column {column + 1}")
        gap = np.abs(matrix - matrix.T)
        if gap.max() > _ASYMMETRY * np.abs(matrix).max():
            row, column = divmod(int(gap.argmax()), len(matrix))
            raise CatalogueError(
                f"is not symmetric: row {row + 1}, column {column + 1} is {matrix[row, column]:g}, "
                f"but its mirror image is {matrix[column, row]:g}"
            )
    return (matrix + matrix.T) / 2


def read_bin_redshifts(path: Path) -> np.ndarray:
    """From a table with a column of redshifts, or a bare list of them."""
    with naming(path):
        try:
            z = _numbers(load(path))
        except CatalogueError:
            z = None
    if z is None or z.ndim != 1:
        if not (names := present(path, {}, _REDSHIFTS)):
            raise CatalogueError(f"{path}: has none of the columns {', '.join(_REDSHIFTS)}")
        z = read_catalogue(path, {"z_hat": names[0]}).values[:, 0]
    if not z.size or not (np.isfinite(z) & (z > 0)).all() or len(np.unique(z)) < len(z):
        raise CatalogueError(f"{path}: the bins' redshifts must be positive and all different")
    return z


def _numbers(data: bytes) -> np.ndarray:
    """A matrix if the file has several rows and columns, and otherwise its numbers in turn."""
    if data.startswith(b"PK\x03\x04"):
        return _archived(data)
    if data.startswith(b"\x93NUMPY"):
        try:
            return np.load(io.BytesIO(data), allow_pickle=False).astype(float, casting="same_kind")
        except (ValueError, TypeError, EOFError, MemoryError) as error:
            raise CatalogueError(f"is not an array of real numbers ({error})") from error
    text, first, named = open_text(as_utf8(data)), np.empty(0), False
    while not first.size and (line := text.readline()):
        try:
            first = _entries([line])
        except CatalogueError:
            if named:
                raise
            named = True  # One line of names may stand above the numbers.
    parts = [first]
    while lines := text.readlines(_BLOCK):
        parts.append(_entries(lines))
        if sum(map(len, parts)) > MAX_SIZE**2 + 1:
            raise CatalogueError(f"is larger than the limit of {MAX_SIZE:,} rows")
    values, width = np.concatenate(parts), len(first)
    is_table = 1 < width < len(values) and len(values) % width == 0
    return values.reshape(-1, width) if is_table else values


def _archived(data: bytes) -> np.ndarray:
    """SNANA's `nsn` and `cov`, the upper triangle row by row; or an archive's only array."""
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            if sum(entry.file_size for entry in archive.zip.infolist()) > 9 * MAX_SIZE**2:
                raise CatalogueError(f"is larger than the limit of {MAX_SIZE:,} rows")
            if "cov" not in archive and len(archive) != 1:
                raise CatalogueError(f"holds {', '.join(archive) or 'nothing'}, but no array cov")
            values = archive["cov" if "cov" in archive else archive.files[0]]
            values = np.asarray(values).astype(float, casting="same_kind")
            size = int(archive["nsn"].item()) if "nsn" in archive else None
    except (ValueError, TypeError, EOFError, MemoryError, BadZipFile, zlib.error) as error:
        raise CatalogueError(f"is not an archive of real numbers ({error})") from error
    if size is None or values.size == size**2:
        return values if size is None else values.reshape(abs(size), abs(size))
    if size > MAX_SIZE:
        raise CatalogueError(f"is larger than the limit of {MAX_SIZE:,} rows")
    if size < 1 or values.size != size * (size + 1) // 2:
        raise CatalogueError(
            f"has nsn = {size}, so cov should hold a triangle of {size * (size + 1) // 2:,} "
            f"entries, but it has {values.size:,}"
        )
    matrix, upper = np.zeros((size, size)), np.tri(size, dtype=bool).T
    matrix[upper] = values.ravel()
    return np.where(upper, matrix, matrix.T)


def _entries(lines: list[str]) -> np.ndarray:
    try:
        return np.array(re.sub("#.*", "", "".join(lines)).translate(_SEPARATORS).split(), float)
    except ValueError:
        for line in lines if len(lines) > 1 else ():
            _entries([line])
        raise CatalogueError(
            f"has a line that is not all numbers: {lines[0].strip()[:40]!r}"
        ) from None


def _square(values: np.ndarray) -> np.ndarray:
    if values.ndim == 1 and values.size:
        stated, side = values[0], math.isqrt(len(values))
        if stated >= 1 and stated.is_integer() and len(values) > 1:
            if len(values) - 1 != int(stated) ** 2:
                raise CatalogueError(
                    f"starts with the size {stated:.0f}, so {int(stated) ** 2:,} entries should "
                    f"follow, but {len(values) - 1:,} do"
                )
            values = values[1:].reshape(side, side)
        elif side**2 == len(values):
            values = values.reshape(side, side)
    if values.ndim != 2 or values.shape[0] != values.shape[1] or not values.size:
        raise CatalogueError(f"holds {' × '.join(map(str, values.shape)) or 1} numbers, no square")
    if len(values) > MAX_SIZE:
        raise CatalogueError(f"is larger than the limit of {MAX_SIZE:,} rows")
    return values
