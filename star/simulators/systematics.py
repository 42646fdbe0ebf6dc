"""Errors of magnitudes that objects share:  δm ~ N(0, C),  drawn once for each catalogue."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve, qr
from scipy.linalg.blas import stpmv
from threadpoolctl import threadpool_limits

from star.console import say, warn
from star.errors import CatalogueError, ConfigError
from star.io.covariance import read_bin_redshifts, read_covariance
from star.io.details import NAMES, read_names

_ROUNDING = 1e-4  # the relative error of an entry with five significant figures
_NEGLIGIBLE = 1e-8  # mag²; such a mode is 0.0001 mag, spread over all objects
_STATISTICAL = 0.05  # mag; no calibration leaves most objects this uncertain, each on its own
_INVERSE = 1.0  # A typical diagonal entry above this is in 1 / mag²: no supernova errs by 1 mag.
_SMALL = 0.05  # of the largest eigenvalue, up to which a negative one is set to 0


class Calibration:
    """C is per redshift bin if `redshifts` names the bins' table, and otherwise per object.

    `file_rows` says which rows of the data file the catalogue kept. C is cut down to them, or to
    the rows `index` of a table of `names`. If `inverse` is None, the size of its entries tells.
    """

    def __init__(
        self,
        path: str,
        redshifts: str | None,
        file_rows: np.ndarray,
        inverse: bool | None = None,
        names: str | None = None,
        index: np.ndarray | None = None,
    ) -> None:
        matrix, self.was_inverse = covariance_in(path, inverse)
        self.redshifts: np.ndarray | None = None
        if redshifts is not None:
            z = read_bin_redshifts(_path(redshifts))
            used, size, other = np.argsort(z), len(z), f"{redshifts} has {len(z):,} bins"
            self.redshifts = z[used]
        elif names is not None and index is not None:
            used, size = index, len(read_names(_path(names))[NAMES])
            other = f"{names} has {size:,}"
        else:
            used, size = np.flatnonzero(file_rows), len(file_rows)
            other = (
                f"the data file has {size:,}. Name the table of its objects as "
                "simulator.covariance_names, or of its bins as simulator.covariance_redshifts"
            )
        if len(matrix) != size:
            raise CatalogueError(f"{path}: has {len(matrix):,} rows, but {other}")
        if self.was_inverse:
            say(f"Read {path} as the inverse of a covariance, in 1 / mag²")
        with threadpool_limits(1):  # The same factor, and so the same draws, on any core count.
            variances, modes = _modes(matrix[np.ix_(used, used)], used, str(path))
            self.factor = _compact(modes[:, variances > 0] * np.sqrt(variances[variances > 0]))
        each_its_own = redshifts is None and np.median(variances) > _STATISTICAL**2
        self.looks_statistical, self.size = bool(self.was_inverse or each_its_own), len(used)

    @classmethod
    def of(
        cls,
        path: str | None,
        redshifts: str | None,
        file_rows: np.ndarray,
        inverse: bool | None = None,
        names: str | None = None,
        index: np.ndarray | None = None,
    ) -> "Calibration | None":
        for key, value in (("", path), ("_redshifts", redshifts), ("_names", names)):
            if isinstance(value, list):
                raise ConfigError(f"simulator.covariance{key}: must be one file")
            if path is None and value is not None:
                raise ConfigError(f"simulator.covariance{key}: needs a simulator.covariance")
        if redshifts is not None and names is not None:
            raise ConfigError("simulator.covariance_names: a covariance of bins has no names")
        return None if path is None else cls(path, redshifts, file_rows, inverse, names, index)

    def draw(self, z: np.ndarray, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """δm [mag] of the catalogue's `rows`, at redshifts `z`. It is linear between bins."""
        if self.factor.ndim == 1:
            errors = stpmv(self.size, self.factor, rng.standard_normal(self.size, np.float32))
        else:
            errors = self.factor @ rng.standard_normal(self.factor.shape[1], np.float32)
        return errors[rows] if self.redshifts is None else np.interp(z, self.redshifts, errors)


def covariance_in(path: Any, inverse: bool | None) -> tuple[np.ndarray, bool]:
    """C, and whether the file holds its inverse. That is undone before any row is left out."""
    if not isinstance(inverse, bool | None):
        raise ConfigError("simulator.covariance_is_inverse: must be true, false or null")
    matrix = read_covariance(_path(path))
    if not (np.median(np.diag(matrix)) > _INVERSE if inverse is None else inverse):
        return matrix, False
    try:
        with threadpool_limits(1):
            return cho_solve(cho_factor(matrix), np.eye(len(matrix))), True
    except LinAlgError:
        raise CatalogueError(
            f"{path}: is not positive definite, as the inverse of a covariance must be. If it is "
            "none, set simulator.covariance_is_inverse=false"
        ) from None


def covariance_index(
    names: Any, table: Mapping[str, np.ndarray], left: np.ndarray
) -> dict[str, np.ndarray]:
    """`file_index`: where the data's rows `left` are in the covariance's table of `names`, if any.

    A name that repeats is told apart by its survey.
    """
    if names is None:
        return {}
    if isinstance(names, list):
        raise ConfigError("simulator.covariance_names: must be one file")
    if NAMES not in table:
        raise CatalogueError(f"simulator.covariance_names: the data have no column {NAMES}")
    listed = read_names(_path(names))
    repeated = len(set(listed[NAMES])) < len(listed[NAMES])
    keys = [NAMES, *["IDSURVEY"] * (repeated and "IDSURVEY" in listed and "IDSURVEY" in table)]
    places: dict[Any, list[int]] = {}
    for place, key in enumerate(zip(*(listed[name] for name in keys), strict=True)):
        places.setdefault(key, []).append(place)
    index = np.full(len(left), -1)
    for row in np.flatnonzero(left):
        found = places.pop(tuple(table[name][row] for name in keys), [])
        if len(found) != 1:
            raise CatalogueError(
                f"{names}: must have one row for each object of the data, but has "
                f"{len(found) or 'none'} for {NAMES} {str(table[NAMES][row])[:40]!r}"
            )
        index[row] = found[0]
    return {"file_index": index}


def _path(setting: Any) -> Path:
    return Path(str(setting)).expanduser()


def _modes(matrix: np.ndarray, rows: np.ndarray, source: str) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues and eigenvectors. Those that are negative, or as small as rounding, become 0."""
    variances, modes = np.linalg.eigh(matrix)
    least, diagonal = variances[0], np.diag(matrix)
    # A few rows with huge errors must not excuse the others.
    usual = np.flatnonzero(diagonal < _INVERSE)
    scale = float(np.linalg.norm(matrix[np.ix_(usual, usual)] if usual.size else matrix))
    steps = (10.0**-n for n in range(6, 11) if np.abs(matrix.round(n) - matrix).max() < 1e-14)
    if -least <= _ROUNDING * scale + next(steps, 0.0) * np.sqrt(len(matrix)):
        return variances * (variances > max(_NEGLIGIBLE, -least)), modes  # It errs both ways.
    if -least > _SMALL * min(scale, variances[-1]):
        raise CatalogueError(
            f"{source}: is not positive semi-definite: it has an eigenvalue of {least:.3g}, mostly "
            f"in row {rows[np.abs(modes[:, 0]).argmax()] + 1}, beside a largest of "
            f"{variances[-1]:.3g}"
        )
    warn(
        f"{source} has small negative eigenvalues, down to {least:.2g} mag² beside a largest of "
        f"{variances[-1]:.2g}. They are clipped to 0"
    )
    return variances * (variances > _NEGLIGIBLE), modes


def _compact(factor: np.ndarray) -> np.ndarray:
    """F, or if that is smaller a packed upper triangle U with U Uᵀ = F Fᵀ.

    A draw takes as long as reading the factor from memory does.
    """
    size, rank = factor.shape
    if rank <= size / 2:
        return np.ascontiguousarray(factor, np.float32)
    lower = np.zeros((size, size))
    lower[:, : min(rank, size)] = qr(factor[::-1].T, mode="r")[0][:size].T
    return lower[::-1, ::-1].T[np.tril_indices(size)].astype(np.float32)
