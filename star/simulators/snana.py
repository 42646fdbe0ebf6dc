"""Raw SALT2 fits of a real survey, with the selection that its SNANA simulations hold.

    s  = μ(z) + M0 ∓ gamma / 2                     for hosts above and below the step's mass
    x1, c, r, x1_true, c_true  ~  the library's objects of that survey, that host and that s
    mB = s − alpha x1_true + beta_c c_true + r + N(0, σ_v² + σ_lens² + sigma_extra²) + δm

r is the intrinsic scatter, the dust and the error of the fit, as selected; δm is the calibration's
error. The library's rows are weighted to give the population that the parameters state.
"""

from collections.abc import Iterator, Mapping
from copy import copy
from typing import Any

import numpy as np

from star.console import warn
from star.errors import CatalogueError, ConfigError
from star.problem.cuts import Drop, Read, Selection, left_by
from star.problem.given import GivenColumns
from star.problem.priors.prior import Prior
from star.problem.signatures import arguments_of, check_arguments
from star.simulators.cosmology import Cosmology
from star.simulators.hubble_diagram import HIGHEST_REDSHIFT
from star.simulators.releases import DETAILS, doppler, repeats
from star.simulators.resampling import LEAST_ROWS
from star.simulators.snana_cuts import Cuts
from star.simulators.snana_library import Library, certain_if_absent
from star.simulators.snana_matching import Design, MatchedLibrary
from star.simulators.snana_mocks import HeldOutRows, held_out
from star.simulators.snana_population import SHARE
from star.simulators.systematics import Calibration, covariance_index

_MAG_PER_VELOCITY = 5 / np.log(10) / 299_792.458  # z σ_μ [mag] for each km/s, at low redshift
_IN_FILE = "zHD", "IDSURVEY", "HOST_LOGMASS", "x1", "c", "mB"
_CALIBRATOR = "IS_CALIBRATOR"
_STEP_MASS = 10.0  # log10 of solar masses


class Snana(GivenColumns):
    """`file_rows` says which rows of the data file are in `catalogue`, and `file_index` where
    each of those is in the covariance, if that goes by names.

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
        *,
        data_cuts: Any = None,
        match_host: bool = True,
        probability: str | None = None,
        hold_out: bool = False,
        covariance_names: str | None = None,
        covariance_is_inverse: bool | None = None,
        file_index: np.ndarray | None = None,
    ) -> None:
        self.columns = self.columns_for({"probability": probability})
        super().__init__(prior, catalogue)
        for key, value in (("peculiar_velocity", peculiar_velocity), ("lensing", lensing)):
            if value < 0:
                raise ConfigError(f"simulator.{key}: must not be negative")
        for key, value in (("match_host", match_host), ("hold_out", hold_out)):
            if not isinstance(value, bool):
                raise ConfigError(f"simulator.{key}: must be true or false")
        self.library = self.library_kind.of(library, Cuts.of(cuts, pooled_surveys), probability)
        z, surveys, masses, _ = self.design
        for code in np.setdiff1d(surveys, self.library.codes):
            raise CatalogueError(f"simulator.library: lacks survey {code:g} of the catalogue")
        self.side = np.where(masses >= step_mass, -0.5, 0.5)
        velocity = _MAG_PER_VELOCITY * peculiar_velocity * (1 + z) / (z * (1 + z / 2))
        self.variance = velocity**2 + (lensing * z) ** 2

        self._design = Design(z, surveys, masses, step_mass)
        self._parameters = *prior.names, *prior.fixed, *prior.nuisance
        used = np.isin(self.library.surveys, surveys)
        self._held = used & (held_out(self.library, self._design) if hold_out else False)
        rows = np.flatnonzero(used & ~self._held)
        matched = MatchedLibrary(self.library, rows, self._design, match_host, self._parameters)
        self.source: MatchedLibrary | HeldOutRows = matched
        for doubt in (*matched.doubts(), *self._contamination(), *matched.population.doubts(prior)):
            warn(doubt)

        kept = np.ones(len(z), bool) if file_rows is None else file_rows
        self.calibration = Calibration.of(
            covariance,
            covariance_redshifts,
            kept,
            covariance_is_inverse,
            covariance_names,
            file_index,
        )
        if self.calibration and self.calibration.looks_statistical:
            warn(
                f"{covariance} seems to hold statistical errors, which the library has already. "
                "Give the systematic part alone, or they count twice"
            )

    @classmethod
    def columns_for(cls, settings: Mapping[str, Any]) -> tuple[str, ...]:
        """A classifier's probability, if one is named, comes before mB."""
        if (name := settings.get("probability")) is None:
            return cls.columns
        if not isinstance(name, str) or name in cls.columns:
            raise ConfigError("simulator.probability: must name the column of a classifier")
        return *cls.columns[:-1], name, cls.columns[-1]

    def model(
        self,
        theta: Mapping[str, float],
        given: Mapping[str, np.ndarray],
        rows: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        z, step = given["zHD"], theta["gamma"] * self.side[rows]
        s = Cosmology.of(theta).distance_modulus(z) + theta["M0"]
        drawn, ia = self.source.draw(theta, rows, s + step, rng)
        m, x1, c = drawn[-3:]
        m += s + step * ia - theta["alpha"] * x1 + theta["beta_c"] * c
        variance = self.variance[rows] + ia * theta["sigma_extra"] ** 2
        m += np.sqrt(variance) * rng.standard_normal(len(z))
        if self.calibration:
            m += self.calibration.draw(z, rows, rng)
        return drawn[:-2].T

    def from_held_out(self, truth: Mapping[str, float]) -> "Snana":
        """A simulator of mocks at `truth`, from the rows that `hold_out` keeps from this one."""
        s = Cosmology.of(truth).distance_modulus(self._design.z) + truth["M0"]
        rows, other = np.flatnonzero(self._held), copy(self)
        if lacking := set(self._design.surveys) - set(self.library.surveys[rows]):
            raise ConfigError(
                f"simulator.hold_out: no rows of survey {min(lacking):g} are held out"
            )
        s += truth["gamma"] * self.side
        other.source = HeldOutRows(self.library, rows, self._design, s, self._parameters)
        return other

    def _contamination(self) -> Iterator[str]:
        share = self.source.population.share
        if SHARE in self._parameters and not share and self.prior.fixed.get(SHARE) != 0:
            raise ConfigError(f"prior.{SHARE}: the library has no contaminants for these objects")
        if share and SHARE not in self._parameters:
            yield (
                f"contaminants are held at the library's share, {share:.1%} of the objects. To "
                f"infer it, add '+prior.{SHARE}={{uniform:[0,0.3]}}'"
            )

    @classmethod
    def select_from_file(cls, read: Read, settings: Mapping[str, Any]) -> Selection:
        """The objects that pass the cuts and that the library covers, each once."""
        options = {key: value for key, value in settings.items() if key in arguments_of(cls)}
        check_arguments(cls, {"library": None} | options, ["prior", "catalogue"])
        cuts = Cuts.of(settings.get("cuts"), settings.get("pooled_surveys"))
        own = Cuts.of(settings.get("data_cuts"), None, "data_cuts")
        classifier = [name for name in cls.columns_for(settings) if name not in cls.columns]
        library = cls.library_kind.of(settings.get("library"), cuts, settings.get("probability"))
        table = read([*_IN_FILE, *classifier], [*cuts.columns, *own.columns], DETAILS)
        table |= {name: certain_if_absent(table[name]) for name in classifier}
        failures = cuts.failures(table) | own.failures(table)
        for doubt in _cut_doubts(cuts, own, table):
            warn(doubt)
        drops = [Drop(f"outside {cut}", rows) for cut, rows in failures.items()]
        z, m = table["zHD"], table["mB"]
        valid = (z > 0) & (z <= HIGHEST_REDSHIFT) & (m > 0) & (m < 50)
        valid &= (table["x1"] > -9) & (table["c"] > -9)
        drops.append(Drop("with no valid redshift or SALT2 fit", ~valid, asked=False))
        surveys = cuts.pooled(table["IDSURVEY"])
        drops += _uncovered(library, surveys, z, left_by(drops, len(z)))
        drops += repeats(table, z, left_by(drops, len(z)))
        left = left_by(drops, len(z))
        if count := int((table["HOST_LOGMASS"][left] <= 0).sum()):
            warn(f"{count:,} objects have no host mass, and count as below the step")
        made = covariance_index(settings.get("covariance_names"), table, left)
        made["massive_host"] = table["HOST_LOGMASS"] >= settings.get("step_mass", _STEP_MASS)
        return Selection(table | made | {"IDSURVEY": surveys, "mB": m - doppler(table, z)}, drops)


def _cut_doubts(cuts: Cuts, own: Cuts, table: Mapping[str, np.ndarray]) -> Iterator[str]:
    if absent := [name for name in cuts.columns if name not in table]:
        yield (
            f"the data have no column {' or '.join(absent)}, so only the library is cut on "
            "that. This is right if the data were cut already, as a mock is"
        )
    # Choosing objects by a given column, or by their Cepheids, selects no light curves.
    unmodelled = [name for name in own.columns if name not in (*Snana.given, _CALIBRATOR)]
    if absent := [name for name in unmodelled if name not in table]:
        yield f"the data have no column {' or '.join(absent)}, so simulator.data_cuts cannot use it"
    if present := [name for name in unmodelled if name in table]:
        yield (
            f"only the data are cut on {' and '.join(present)}, so the simulations do not lose "
            "what this cut removes. That biases the answer if it depends on a supernova's "
            "brightness, stretch or colour, or on its type in any way that the contaminants' share "
            "cannot follow"
        )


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
