"""A released Hubble diagram:  m_hat ~ N(M0 + μ(z) + δm, m_err²)  at the file's z and m_err.

Such catalogues are bias-corrected already, so selecting again would count the bias twice.
δm is one draw from the release's covariance, if there is one.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from star.console import warn
from star.errors import CatalogueError, ConfigError
from star.problem.cuts import Read, Selection
from star.problem.given import GivenColumns
from star.problem.priors.prior import Prior
from star.simulators.cosmology import Cosmology
from star.simulators.systematics import Calibration

HIGHEST_REDSHIFT = 20.0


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
        covariance_is_total: bool = False,
        file_rows: np.ndarray | None = None,
    ) -> None:
        super().__init__(prior, catalogue)
        self.z, self.error = self.design[:2]
        for name, wrong, need in (
            ("z_hat", (self.z <= 0) | (self.z > HIGHEST_REDSHIFT), "above 0 and at most 20"),
            ("m_err", self.error <= 0, "positive"),
        ):
            if wrong.any():
                raise CatalogueError(f"Column {name} must be {need}: see row {wrong.argmax() + 1}")
        if not isinstance(covariance_is_total, bool):
            raise ConfigError("simulator.covariance_is_total: must be true or false")
        if covariance_is_total and (covariance is None or covariance_redshifts is not None):
            raise ConfigError("simulator.covariance_is_total: needs a covariance per object")
        rows = np.ones(len(self.z), bool) if file_rows is None else file_rows
        self.calibration = Calibration.of(covariance, covariance_redshifts, rows)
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
        """Every row. This is for `file_rows`, since the reader may drop incomplete ones."""
        return Selection(read(cls.columns))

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
