"""A released Hubble diagram:  m_hat ~ N(M0 + μ(z), m_err²)  at the file's own z and m_err.

Such catalogues are bias-corrected already, so selecting again would count the bias twice.
"""

from collections.abc import Mapping

import numpy as np

from star.errors import CatalogueError
from star.model.given import GivenColumns
from star.model.priors import Prior
from star.simulators.cosmology import Cosmology

_HIGHEST_REDSHIFT = 20.0


class HubbleDiagram(GivenColumns):
    """It keeps the catalogue's redshifts and errors, and never its magnitudes."""

    columns: tuple[str, ...] = ("z_hat", "m_err", "m_hat")
    given: tuple[str, ...] = ("z_hat", "m_err")

    def __init__(self, prior: Prior, catalogue: np.ndarray) -> None:
        super().__init__(prior, catalogue)
        self.z, self.error = self.design[:2]
        for name, wrong, need in (
            ("z_hat", (self.z <= 0) | (self.z > _HIGHEST_REDSHIFT), "above 0 and at most 20"),
            ("m_err", self.error <= 0, "positive"),
        ):
            if wrong.any():
                raise CatalogueError(f"Column {name} must be {need}: see row {wrong.argmax() + 1}")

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
        return rng.normal(theta["M0"] + mu, given["m_err"])
