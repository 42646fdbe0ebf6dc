"""Checks of what the likelihood-based analyses are given."""

from collections.abc import Mapping

import numpy as np

from star.errors import CatalogueError, ConfigError
from star.problem.simulator import Simulator
from star.simulators.supernova import Supernovae


def supernovae_only(simulator: Simulator, method: str) -> Supernovae:
    """`simulator`, if it is the built-in supernova model. A subclass may simulate anything."""
    if type(simulator) is not Supernovae:
        raise ConfigError(
            f"simulator: {method} needs Supernovae itself, not {type(simulator).__name__}"
        )
    return simulator


def checked_catalogue(catalogue: np.ndarray, columns: tuple[str, ...]) -> np.ndarray:
    """`catalogue` in double precision, if it is finite and has these columns."""
    catalogue = np.asarray(catalogue, dtype=float)
    if catalogue.ndim != 2 or catalogue.shape[1] != len(columns):
        raise CatalogueError(f"The catalogue has shape {catalogue.shape}, not (N, {len(columns)})")
    for row, column in np.argwhere(~np.isfinite(catalogue))[:1]:
        raise CatalogueError(f"Row {row + 1} of column {columns[column]} is not finite")
    return catalogue


def checked_fiducial(simulator: Supernovae, fiducial: Mapping[str, float]) -> dict[str, float]:
    """A value for each free parameter from `fiducial`, and the prior's fixed ones."""
    prior = simulator.prior
    for name in prior.names:
        if name not in fiducial or not np.isfinite(fiducial[name]):
            raise ConfigError(f"fiducial.{name}: needs a finite value")
    values = {name: float(fiducial[name]) for name in prior.names} | prior.fixed
    for name in ("R0", "sigma_m"):
        if not values[name] > 0:
            raise ConfigError(f"fiducial.{name}: must be positive")
    for name in ("Om0", "sigma_z"):
        if values[name] < 0:
            raise ConfigError(f"fiducial.{name}: must not be negative")
    return values
