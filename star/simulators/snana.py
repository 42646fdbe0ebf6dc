"""Raw SALT2 fits of a real survey, with the selection that its SNANA simulations hold.

    s  = μ(z) + M0 ∓ gamma / 2                     for hosts above and below the step's mass
    x1, c, r, x1_true, c_true  ~  the library's objects of that survey and standard magnitude s
    mB = s − alpha x1_true + beta_c c_true + r + N(0, σ_v² + σ_lens² + sigma_extra²) + δm

r is the intrinsic scatter and the error of the fit, as selected; δm is the calibration's error.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from star.console import warn
from star.errors import CatalogueError, ConfigError
from star.problem.cuts import Drop, Read, Selection
from star.problem.given import GivenColumns
from star.problem.priors.prior import Prior
from star.problem.signatures import arguments_of, check_arguments
from star.simulators.cosmology import Cosmology
from star.simulators.hubble_diagram import HIGHEST_REDSHIFT
from star.simulators.snana_cuts import Cuts
from star.simulators.snana_library import LEAST_ROWS, Library
from star.simulators.systematics import Calibration

_MAG_PER_VELOCITY = 5 / np.log(10) / 299_792.458  # z σ_μ [mag] for each km/s, at low redshift
_IN_FILE = "zHD", "IDSURVEY", "HOST_LOGMASS", "x1", "c", "mB"
_STEP_MASS = 10.0  # log10 of solar masses
_AMPLE = 10  # Library rows for each object. With fewer, their noise adds over 5 % to the errors.


class Snana(GivenColumns):
    """`file_rows` says which rows of the data file are in `catalogue`.

    `massive_host` is 1 above the step and 0 below, so that no network has to find where it lies.
    """

    given: tuple[str, ...] = ("zHD", "IDSURVEY", "HOST_LOGMASS", "massive_host")
    columns: tuple[str, ...] = (*given, "x1", "c", "mB")
    library_kind = Library

    def __init__(
        self,
        prior: Prior,
        catalogue: np.ndarray,
        library: Any,
        cuts: Any = None,
        pooled_surveys: Any = None,
        peculiar_velocity: float = 0.0,
        lensing: float = 0.0,
        step_mass: float = _STEP_MASS,
        covariance: str | None = None,
        covariance_redshifts: str | None = None,
        file_rows: np.ndarray | None = None,
    ) -> None:
        super().__init__(prior, catalogue)
        for key, value in (("peculiar_velocity", peculiar_velocity), ("lensing", lensing)):
            if value < 0:
                raise ConfigError(f"simulator.{key}: must not be negative")
        self.library = self.library_kind.of(library, Cuts.of(cuts, pooled_surveys))
        z, surveys, masses, _ = self.design
        for code in np.setdiff1d(surveys, self.library.codes):
            raise CatalogueError(f"simulator.library: lacks survey {code:g} of the catalogue")
        self.side = np.where(masses >= step_mass, -0.5, 0.5)
        velocity = _MAG_PER_VELOCITY * peculiar_velocity * (1 + z) / (z * (1 + z / 2))
        self.variance = velocity**2 + (lensing * z) ** 2
        rows = np.ones(len(z), bool) if file_rows is None else file_rows
        self.calibration = Calibration.of(covariance, covariance_redshifts, rows)
        if self.calibration and self.calibration.looks_statistical:
            warn(
                f"{covariance} seems to hold statistical errors, which the library has already. "
                "Give the systematic part alone, or they count twice"
            )

    def model(
        self,
        theta: Mapping[str, float],
        given: Mapping[str, np.ndarray],
        rows: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        z = given["zHD"]
        s = Cosmology.of(theta).distance_modulus(z) + theta["M0"] + theta["gamma"] * self.side[rows]
        drawn = self.library.draw(given["IDSURVEY"], s, rng)
        m, x1, c = drawn[-3:]
        m += s - theta["alpha"] * x1 + theta["beta_c"] * c
        m += np.sqrt(self.variance[rows] + theta["sigma_extra"] ** 2) * rng.standard_normal(len(z))
        if self.calibration:
            m += self.calibration.draw(z, rows, rng)
        return drawn[:-2].T

    @classmethod
    def select_from_file(cls, read: Read, settings: Mapping[str, Any]) -> Selection:
        """The objects that pass the cuts, and that the library covers."""
        options = {key: value for key, value in settings.items() if key in arguments_of(cls)}
        check_arguments(cls, {"library": None} | options, ["prior", "catalogue"])
        cuts = Cuts.of(settings.get("cuts"), settings.get("pooled_surveys"))
        library = cls.library_kind.of(settings.get("library"), cuts)
        table = read(_IN_FILE, cuts.columns)
        if absent := [name for name in cuts.columns if name not in table]:
            warn(
                f"the data have no column {' or '.join(absent)}, so only the library is cut on "
                "that. This is right if the data were cut already, as a mock is"
            )
        drops = [Drop(f"outside {cut}", rows) for cut, rows in cuts.failures(table).items()]
        z, m = table["zHD"], table["mB"]
        valid = (z > 0) & (z <= HIGHEST_REDSHIFT) & (m > 0) & (m < 50)
        valid &= (table["x1"] > -9) & (table["c"] > -9)
        drops.append(Drop("with no valid redshift or SALT2 fit", ~valid, asked=False))
        left = ~np.any([drop.rows for drop in drops], axis=0)
        surveys = cuts.pooled(table["IDSURVEY"])
        drops += _uncovered(library, surveys, z, left)
        left = ~np.any([drop.rows for drop in drops], axis=0)
        _warn_if_small(library, surveys[left])
        if count := int((table["HOST_LOGMASS"][left] <= 0).sum()):
            warn(f"{count:,} objects have no host mass, and count as below the step")
        massive = table["HOST_LOGMASS"] >= settings.get("step_mass", _STEP_MASS)
        return Selection(table | {"IDSURVEY": surveys, "massive_host": massive}, drops)


def _uncovered(
    library: Library, surveys: np.ndarray, z: np.ndarray, left: np.ndarray
) -> list[Drop]:
    drops = []
    for code in np.unique(surveys[left]).tolist():
        rows = left & (surveys == code)
        if code not in library.standard:
            reason = f"of survey {code:g}, which the library lacks (it needs {LEAST_ROWS} rows;"
            drops.append(Drop(f"{reason} see simulator.pooled_surveys)", rows, asked=False))
            continue
        rows[np.flatnonzero(rows)] = ~library.covers(code, z[rows])
        if rows.any():
            listed = [f"{value:.3g}" for value in np.sort(z[rows])]
            where = ", ".join(listed) if len(listed) <= 5 else f"{listed[0]} to {listed[-1]}"
            reason = f"of survey {code:g} at distances that the library lacks (z = {where})"
            drops.append(Drop(reason, rows, asked=False))
    return drops


def _warn_if_small(library: Library, surveys: np.ndarray) -> None:
    codes, counts = np.unique(surveys, return_counts=True)
    short = [
        f"{len(library.standard[code]):,} rows for {count:,} objects of survey {code:g}"
        for code, count in zip(codes.tolist(), counts, strict=True)
        if len(library.standard[code]) < _AMPLE * count
    ]
    if short:
        warn(
            f"the library is small for this catalogue ({'; '.join(short)}). Its own noise is not "
            f"in the posterior: give it {_AMPLE} rows or more for each object"
        )
