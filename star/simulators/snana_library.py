"""A survey's SNANA simulations, as the selected supernovae at each standard magnitude

    s = SIM_DLMAG + M (+ SIM_gammaDM),

which is how bright one with x1 = c = 0 would look. Selection follows s, in any cosmology.
"""

from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.polynomial import Polynomial

from star.console import warn
from star.errors import CatalogueError
from star.io.library import library_files, read_library
from star.simulators.cosmology import Cosmology
from star.simulators.resampling import Resampler
from star.simulators.snana_cuts import Cuts

LEAST_ROWS = 20  # of one survey; fewer give no covariance
# A distance is covered if a row is at most this much brighter, or this much fainter [mag].
# Selection sets in quickly at a survey's faint end, and hardly acts at its bright one.
_BRIGHTER, _FAINTER = 0.1, 0.5
_GRID_VALUES = 8  # A slope with no more values than this was set; one with more was drawn.
_TRUTH = "SIM_ZCMB", "SIM_DLMAG", "SIM_mB", "SIM_x1", "SIM_c", "SIM_alpha", "SIM_beta"
_REFERENCE = Cosmology(0.3, 0.7)  # Only its difference from the library's own is fitted.


class Library:
    """`standard` maps each survey's code to the s of its rows, in increasing order."""

    fitted: tuple[str, ...] = ("IDSURVEY", "x1", "c", "mB")

    def __init__(self, files: tuple[tuple[Path, str], ...], cuts: Cuts) -> None:
        self.contents = [digest for _, digest in files]  # Any edit invalidates simulations.
        table = self._usable([path for path, _ in files], cuts)
        x1, c, distance = table["SIM_x1"], table["SIM_c"], table["SIM_DLMAG"]
        alpha, beta = table["SIM_alpha"], table["SIM_beta"]
        self.absolute = float(np.mean(table["SIM_mB"] - distance + alpha * x1 - beta * c))
        s = distance + self.absolute + table["SIM_gammaDM"]
        residual = table["mB"] - (s - _slope(alpha) * x1 + _slope(beta) * c)
        measured = self.measured(table)
        y = np.column_stack([*measured.values(), residual, x1, c])
        limits = [cuts.window(name) for name in measured] + [(-np.inf, np.inf)] * 3

        surveys = cuts.pooled(table["IDSURVEY"])
        codes, counts = np.unique(surveys, return_counts=True)
        self.codes = codes[counts >= LEAST_ROWS]
        if not self.codes.size:
            raise CatalogueError(
                f"simulator.library: no survey has {LEAST_ROWS} rows that pass the cuts"
            )
        members = {code: surveys == code for code in self.codes.tolist()}
        self.standard = {code: np.sort(s[rows]) for code, rows in members.items()}
        self._rows = Resampler([(s[rows], y[rows]) for rows in members.values()], np.array(limits))
        z = table["SIM_ZCMB"]
        excess = distance - _REFERENCE.distance_modulus(z)
        self._excess = Polynomial.fit(np.log1p(z), excess, min(3, len(np.unique(z)) - 1))

    @classmethod
    def of(cls, setting: Any, cuts: Cuts) -> Self:
        return _loaded(cls, library_files(setting), cuts)  # type: ignore[arg-type]

    def measured(self, table: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The modelled columns other than mB."""
        return {"x1": table["x1"], "c": table["c"]}

    def draw(self, surveys: np.ndarray, s: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """[column, object]: those `measured`, the residual of mB, and the true x1 and c."""
        return self._rows.draw(np.searchsorted(self.codes, surveys), s, rng)

    def covers(self, survey: float, z: np.ndarray) -> np.ndarray:
        """Whether the survey has rows at these redshifts' distances, in the library's cosmology."""
        excess = self._excess(np.clip(np.log1p(z), *self._excess.domain))
        s, rows = _REFERENCE.distance_modulus(z) + excess + self.absolute, self.standard[survey]
        return np.searchsorted(rows, s - _BRIGHTER) < np.searchsorted(rows, s + _FAINTER)

    def _usable(self, paths: list[Path], cuts: Cuts) -> dict[str, np.ndarray]:
        names = list(dict.fromkeys([*self.fitted, *_TRUTH, *cuts.columns]))
        table = read_library(paths, names, {"SIM_gammaDM": 0.0})
        kept = ~np.any([np.zeros(len(table["mB"]), bool), *cuts.failures(table).values()], axis=0)
        # SNANA writes −9 for what it lacks: a failed fit, or a contaminant's SALT2 truth.
        lacking = np.any([table[name] <= -9 for name in ("x1", "c", "mB", *_TRUTH)], axis=0)
        lacking |= table["SIM_ZCMB"] <= 0
        if count := int((kept & lacking).sum()):
            warn(f"left out {count:,} rows of the library that lack a SALT2 fit or its true values")
        if not (kept := kept & ~lacking).any():
            raise CatalogueError("simulator.library: no row with true values passes the cuts")
        table["SIM_gammaDM"][table["SIM_gammaDM"] <= -9] = 0.0
        return {name: column[kept] for name, column in table.items()}


@lru_cache(maxsize=1)
def _loaded(kind: Any, files: tuple[tuple[Path, str], ...], cuts: Cuts) -> Any:
    """Selecting the objects and building the simulator both need the library."""
    return kind(files, cuts)


def _slope(values: np.ndarray) -> np.ndarray | float:
    """Each row's own on a grid; slopes that vary by object keep their scatter about the mean."""
    return values if len(np.unique(values)) <= _GRID_VALUES else float(values.mean())
