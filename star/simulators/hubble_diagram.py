"""A released Hubble diagram:  m_hat ~ N(M0 + μ(z) + δm, m_err²)  at the file's z and m_err.

Such catalogues are bias-corrected already, so selecting again would count the bias twice.
δm is one draw from the release's covariance, if there is one.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from star.console import warn
from star.errors import CatalogueError, ConfigError
from star.problem.cuts import Drop, Read, Selection, left_by
from star.problem.given import GivenColumns
from star.problem.priors.prior import Prior
from star.simulators.cosmology import Cosmology
from star.simulators.releases import DETAILS, doppler, repeats
from star.simulators.systematics import Calibration, covariance_in, covariance_index

HIGHEST_REDSHIFT = 20.0
_INFLATED = 4.0  # times the median error
_CURVES = 3  # terms of a polynomial in ln(1 + z), which stands for the parameters
_MOST_LOST = 0.005  # of the information on each


class HubbleDiagram(GivenColumns):
    """It keeps the catalogue's redshifts and errors, and never its magnitudes."""

    columns: tuple[str, ...] = ("z_hat", "m_err", "m_hat")
    given: tuple[str, ...] = ("z_hat", "m_err")

    def __init__(
        self,
        prior: Prior,
        catalogue: np.ndarray,
        covariance: str | None = None,
        covariance_redshifts: str | None = None,
        covariance_is_total: bool | None = None,
        file_rows: np.ndarray | None = None,
        *,
        covariance_names: str | None = None,
        covariance_is_inverse: bool | None = None,
        keep_all: bool = False,
        file_index: np.ndarray | None = None,
    ) -> None:
        super().__init__(prior, catalogue)
        self.z, self.error = self.design[:2]
        for name, wrong, need in (
            ("z_hat", (self.z <= 0) | (self.z > HIGHEST_REDSHIFT), "above 0 and at most 20"),
            ("m_err", self.error <= 0, "positive"),
        ):
            if wrong.any():
                raise CatalogueError(f"Column {name} must be {need}: see row {wrong.argmax() + 1}")
        if not isinstance(covariance_is_total, bool | None):
            raise ConfigError("simulator.covariance_is_total: must be true, false or null")
        if not isinstance(keep_all, bool):
            raise ConfigError("simulator.keep_all: must be true or false")
        if covariance_is_total and (covariance is None or covariance_redshifts is not None):
            raise ConfigError("simulator.covariance_is_total: needs a covariance per object")
        rows = np.ones(len(self.z), bool) if file_rows is None else file_rows
        self.calibration = Calibration.of(
            covariance,
            covariance_redshifts,
            rows,
            covariance_is_inverse,
            covariance_names,
            file_index,
        )
        if covariance_is_total is None:  # Only a total is ever inverted.
            inverse = self.calibration is not None and self.calibration.was_inverse
            covariance_is_total = bool(inverse) and covariance_redshifts is None
        self.covariance_is_total = covariance_is_total
        if self.calibration and self.calibration.looks_statistical != covariance_is_total:
            warn(
                f"{covariance} seems to hold no statistical errors, and "
                "simulator.covariance_is_total=true leaves out m_err too"
                if covariance_is_total
                else f"{covariance} seems to hold statistical errors, which m_err adds again. "
                "If it does, set simulator.covariance_is_total=true"
            )

    @classmethod
    def select_from_file(cls, read: Read, settings: Mapping[str, Any]) -> Selection:
        """Each supernova once, unless it carries next to no weight."""
        table = read(cls.columns, (), DETAILS)
        z, error, total = table["z_hat"], table["m_err"], _total_errors(settings)
        tidy = not settings.get("keep_all") and (z > 0).all() and (error > 0).all()
        every = np.ones(len(z), bool)
        drops = repeats(table, z, every) if tidy and total is None else []  # A total links them.
        left = left_by(drops, len(z))
        made = covariance_index(settings.get("covariance_names"), table, left)
        index = made.get("file_index", np.arange(len(z)))
        if total is not None and (
            len(total) > index.max(initial=0) if made else len(total) == len(z)
        ):
            error = np.where(total[index] > 2 * error, total[index], error)
        drops += _weightless(z, error, left) if tidy else []
        made |= {"m_err": error, "m_hat": table["m_hat"] - doppler(table, z)}
        return Selection(table | made, drops)

    def choose(self, fraction: float, rng: np.random.Generator) -> np.ndarray:
        """It draws for the whole survey too, so that a seed keeps giving the same mock."""
        return np.flatnonzero(rng.random(len(self.z)) < fraction)

    def model(
        self,
        theta: Mapping[str, float],
        given: Mapping[str, np.ndarray],
        rows: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        mu = Cosmology.of(theta).distance_modulus(given["z_hat"])
        m = theta["M0"] + mu
        if self.calibration:
            m += self.calibration.draw(given["z_hat"], rows, rng)
        return m if self.covariance_is_total else rng.normal(m, given["m_err"])


def _total_errors(settings: Mapping[str, Any]) -> np.ndarray | None:
    """Each row's by the covariance, if that is the total. Only it may hold a row's inflation."""
    path, total = settings.get("covariance"), settings.get("covariance_is_total")
    if path is None or isinstance(path, list) or total is False:
        return None
    matrix, inverse = covariance_in(path, settings.get("covariance_is_inverse"))
    per_object = settings.get("covariance_redshifts") is None
    return np.diag(matrix).clip(0) ** 0.5 if per_object and (total or inverse) else None


def _weightless(z: np.ndarray, error: np.ndarray, left: np.ndarray) -> list[Drop]:
    """Rows with inflated errors, if they add next to nothing to any smooth curve through the rest.

    Such an error is a weight, as BEAMS gives to likely contaminants, and not how far the row
    scatters. Its simulations would be nothing like it.
    """
    if not left.any():
        return []
    inflated = left & (error > _INFLATED * np.median(error[left]))
    x = np.log1p(z)
    curves = np.vander(x - x[left].mean(), _CURVES) / error[:, None]
    leverage = np.zeros(len(z))
    leverage[left] = np.square(np.linalg.qr(curves[left])[0]).sum(1)
    rows = np.flatnonzero(inflated)[np.argsort(leverage[inflated])]
    lost = np.isin(np.arange(len(z)), rows[leverage[rows].cumsum() < _MOST_LOST * _CURVES])
    if not lost.any():
        return []
    share = np.sum(error[lost] ** -2.0) / np.sum(error[left] ** -2.0)
    reason = f"with errors of {error[lost].min():.2g} mag or more, and {share:.2%} of the weight"
    return [Drop(reason, lost)]
