"""A survey's SNANA simulations, as the selected supernovae at each standard magnitude

    s = SIM_DLMAG + M (+ SIM_gammaDM + SIM_LENSDMU + SIM_MUSHIFT),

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
from star.simulators.resampling import LEAST_ROWS
from star.simulators.snana_cuts import Cuts

# A distance is covered if a row is at most this much brighter, or this much fainter [mag].
# Selection sets in quickly at a survey's faint end, and hardly acts at its bright one.
_BRIGHTER, _FAINTER = 0.1, 0.5
_GRID_VALUES = 8  # A slope with no more values than this was set; one with more was drawn.
_PLACE = "SIM_ZCMB", "SIM_DLMAG"
_SALT2 = "SIM_mB", "SIM_x1", "SIM_c", "SIM_alpha", "SIM_beta"
_SHIFTS = "SIM_gammaDM", "SIM_LENSDMU", "SIM_MUSHIFT"  # in mB, but not in SIM_mB or SIM_DLMAG
_TEMPLATES = "SIM_TEMPLATE_INDEX", "SIM_NONIA_INDEX"
_TYPES = "SIM_TYPE_INDEX", "SIM_GENTYPE"
_OPTIONAL = *_SHIFTS, *_TEMPLATES, *_TYPES, "HOST_LOGMASS", "SIM_AV", "SIM_RV"
_TYPE_IA = 1, 101  # SNANA's usual codes, with and without a spectrum
_REFERENCE = Cosmology(0.3, 0.7)  # Only its difference from the library's own is fitted.


class Library:
    """The usable rows. `standard` maps each survey's code to its rows' s, in increasing order.

    `y` [row, column] holds those `measured`, the residual of mB, and the true x1 and c. Those two
    are 0 for a contaminant, so its residual is all that it is fainter than s.
    """

    fitted: tuple[str, ...] = ("IDSURVEY", "x1", "c", "mB")

    def __init__(
        self, files: tuple[tuple[Path, str], ...], cuts: Cuts, probability: str | None
    ) -> None:
        self.contents = [digest for _, digest in files]  # Any edit invalidates simulations.
        table = self._usable([path for path, _ in files], cuts, probability)
        self.surveys, self.masses = table["IDSURVEY"], table["HOST_LOGMASS"]
        self.contaminant = table["contaminant"]
        self.probability = table[probability] if probability else None
        ia = ~self.contaminant
        x1, c, distance = table["SIM_x1"] * ia, table["SIM_c"] * ia, table["SIM_DLMAG"]
        alpha, beta = table["SIM_alpha"], table["SIM_beta"]
        self.absolute = float(np.mean((table["SIM_mB"] - distance + alpha * x1 - beta * c)[ia]))
        shifts = sum(np.where(table[name] > -9, table[name], 0) for name in _SHIFTS)
        self.s = distance + self.absolute + shifts
        residual = table["mB"] - (self.s - _slope(alpha, ia) * x1 + _slope(beta, ia) * c)
        self.fits = np.column_stack([table["x1"], table["c"], table["mB"] - self.s])
        measured = self.measured(table)
        self.y = np.column_stack([*measured.values(), residual, x1, c])
        self.limits = np.array([cuts.window(name) for name in measured] + [(-np.inf, np.inf)] * 3)

        dusty = ia & (table["SIM_AV"] >= 0) & (table["SIM_RV"] > 0)
        ratio = np.where(dusty, table["SIM_RV"], 1.0)
        self.latent = {"RV": ratio, "EBV": table["SIM_AV"] * dusty / ratio, "c": c, "x1": x1}

        self.codes = np.unique(self.surveys)
        self.standard = {k: np.sort(self.s[self.surveys == k]) for k in self.codes.tolist()}
        z = table["SIM_ZCMB"]
        excess = distance - _REFERENCE.distance_modulus(z)
        self._excess = Polynomial.fit(np.log1p(z), excess, min(3, len(np.unique(z)) - 1))

    @classmethod
    def of(cls, setting: Any, cuts: Cuts, probability: str | None = None) -> Self:
        return _loaded(cls, library_files(setting), cuts, probability)  # type: ignore[arg-type]

    def measured(self, table: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The modelled columns of the fit, other than mB."""
        return {"x1": table["x1"], "c": table["c"]}

    def standard_at(self, z: np.ndarray) -> np.ndarray:
        """s in the library's own cosmology."""
        excess = self._excess(np.clip(np.log1p(z), *self._excess.domain))
        return _REFERENCE.distance_modulus(z) + excess + self.absolute

    def covers(self, survey: float, z: np.ndarray) -> np.ndarray:
        """Whether the survey has rows at these redshifts' distances."""
        s, rows = self.standard_at(z), self.standard[survey]
        return np.searchsorted(rows, s - _BRIGHTER) < np.searchsorted(rows, s + _FAINTER)

    def _usable(
        self, paths: list[Path], cuts: Cuts, probability: str | None
    ) -> dict[str, np.ndarray]:
        named = *self.fitted, *_PLACE, *_SALT2, *cuts.columns, *filter(None, [probability])
        names = list(dict.fromkeys(named))
        table = read_library(paths, names, {name: -9.0 for name in _OPTIONAL if name not in names})
        table |= {probability: certain_if_absent(table[probability])} if probability else {}
        table["contaminant"] = other = _other_types(table)
        kept = ~np.any([np.zeros(len(other), bool), *cuts.failures(table).values()], axis=0)
        # SNANA writes −9 for what it lacks.
        lacking = np.any([table[name] <= -9 for name in ("x1", "c", "mB", *_PLACE)], axis=0)
        lacking |= np.any([table[name] <= -9 for name in _SALT2], axis=0) & ~other
        lacking |= table["SIM_ZCMB"] <= 0
        if count := int((kept & lacking).sum()):
            warn(f"left out {count:,} rows of the library that lack a SALT2 fit or its true values")
        if not (kept := kept & ~lacking).any():
            raise CatalogueError("simulator.library: no row with true values passes the cuts")
        table["IDSURVEY"] = surveys = cuts.pooled(table["IDSURVEY"])
        codes, counts = np.unique(surveys[kept & ~other], return_counts=True)
        if not (kept := kept & np.isin(surveys, codes[counts >= LEAST_ROWS])).any():
            raise CatalogueError(
                f"simulator.library: no survey has {LEAST_ROWS} rows of type Ia that pass the cuts"
            )
        return {name: column[kept] for name, column in table.items()}


def certain_if_absent(probability: np.ndarray) -> np.ndarray:
    """SNANA gives no classifier's probability, but −9, to a supernova with a spectrum."""
    return np.where(probability <= -9, 1.0, probability)


def _other_types(table: Mapping[str, np.ndarray]) -> np.ndarray:
    """Codes of type are the user's own, so they count only in a survey that has the usual ones."""
    other = (table["SIM_x1"] <= -9) & (table["SIM_c"] <= -9)
    other |= np.any([table[name] > 0 for name in _TEMPLATES], axis=0)
    for name in _TYPES:
        usual, surveys = np.isin(table[name], _TYPE_IA), table["IDSURVEY"]
        other |= ~usual & (table[name] > -9) & np.isin(surveys, surveys[usual])
    return other


@lru_cache(maxsize=1)
def _loaded(
    kind: Any, files: tuple[tuple[Path, str], ...], cuts: Cuts, probability: str | None
) -> Any:
    """Selecting the objects and building the simulator both need the library."""
    return kind(files, cuts, probability)


def _slope(values: np.ndarray, ia: np.ndarray) -> np.ndarray | float:
    """Each row's own on a grid; slopes that vary by object keep their scatter about the mean."""
    return values if len(np.unique(values[ia])) <= _GRID_VALUES else float(values[ia].mean())
