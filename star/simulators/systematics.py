"""Errors of magnitudes that objects share:  δm ~ N(0, C),  drawn once for each catalogue."""

from pathlib import Path

import numpy as np
from scipy.linalg import qr
from scipy.linalg.blas import stpmv
from threadpoolctl import threadpool_limits

from star.errors import CatalogueError, ConfigError
from star.io.covariance import read_bin_redshifts, read_covariance

_ROUNDING = 1e-4  # the relative error of an entry with five significant figures
_NEGLIGIBLE = 1e-8  # mag²; such a mode is 0.0001 mag, spread over all objects
_STATISTICAL = 0.05  # mag; no calibration leaves most objects this uncertain, each on its own


class Calibration:
    """C is per redshift bin if `redshifts` names the bins' table, and otherwise per object.

    `file_rows` says which rows of the data file the catalogue kept. C is cut down to them.
    """

    def __init__(self, path: str, redshifts: str | None, file_rows: np.ndarray) -> None:
        matrix = read_covariance(Path(str(path)).expanduser())
        self.redshifts: np.ndarray | None = None
        if redshifts is None:
            if len(matrix) != len(file_rows):
                raise CatalogueError(
                    f"{path}: has {len(matrix):,} rows, but the data file has {len(file_rows):,}. "
                    "If it is per redshift bin, name their table as simulator.covariance_redshifts"
                )
            used = np.flatnonzero(file_rows)
        else:
            z = read_bin_redshifts(Path(str(redshifts)).expanduser())
            if len(matrix) != len(z):
                raise CatalogueError(
                    f"{path}: has {len(matrix):,} rows, but {redshifts} has {len(z):,} bins"
                )
            used = np.argsort(z)
            self.redshifts = z[used]
        with threadpool_limits(1):  # The same factor, and so the same draws, on any core count.
            variances, modes = _modes(matrix, str(path))
            self.looks_statistical = redshifts is None and np.median(variances) > _STATISTICAL**2
            large = variances > max(_NEGLIGIBLE, -variances[0])  # Rounding errs both ways.
            self.factor = _compact(modes[used][:, large] * np.sqrt(variances[large]))
        self.size = len(used)

    @classmethod
    def of(
        cls, path: str | None, redshifts: str | None, file_rows: np.ndarray
    ) -> "Calibration | None":
        if path is None and redshifts is not None:
            raise ConfigError("simulator.covariance_redshifts: needs a simulator.covariance")
        for key, value in (("covariance", path), ("covariance_redshifts", redshifts)):
            if isinstance(value, list):
                raise ConfigError(f"simulator.{key}: must be one file")
        return None if path is None else cls(path, redshifts, file_rows)

    def draw(self, z: np.ndarray, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """δm [mag] of the catalogue's `rows`, at redshifts `z`. It is linear between bins."""
        if self.factor.ndim == 1:
            errors = stpmv(self.size, self.factor, rng.standard_normal(self.size, np.float32))
        else:
            errors = self.factor @ rng.standard_normal(self.factor.shape[1], np.float32)
        return errors[rows] if self.redshifts is None else np.interp(z, self.redshifts, errors)


def _modes(matrix: np.ndarray, source: str) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues and eigenvectors, unless one is more negative than rounding can make it."""
    variances, modes = np.linalg.eigh(matrix)
    steps = (10.0**-n for n in range(6, 11) if np.abs(matrix.round(n) - matrix).max() < 1e-14)
    allowed = _ROUNDING * np.linalg.norm(matrix) + next(steps, 0.0) * np.sqrt(len(matrix))
    if variances[0] < -allowed:
        raise CatalogueError(
            f"{source}: is not positive semi-definite: it has an eigenvalue of {variances[0]:.3g}, "
            f"mostly in row {np.abs(modes[:, 0]).argmax() + 1}, and rounding explains at most "
            f"{-allowed:.1g}"
        )
    return variances, modes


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
