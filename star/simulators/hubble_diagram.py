"""A released Hubble diagram:  m_hat ~ N(M0 + μ(z), m_err²)  at the file's own z and m_err.

Such catalogues are bias-corrected already, so selecting again would count the bias twice.
"""

from collections.abc import Mapping

import numpy as np

from star.errors import CatalogueError
from star.model.priors import Prior
from star.simulators.cosmology import Cosmology

_HIGHEST_REDSHIFT = 20.0


class HubbleDiagram:
    """It keeps the catalogue's redshifts and errors, and never its magnitudes."""

    columns: tuple[str, ...] = ("z_hat", "m_err", "m_hat")

    def __init__(self, prior: Prior, catalogue: np.ndarray) -> None:
        self.prior, self.z, self.error = prior, catalogue[:, 0].copy(), catalogue[:, 1].copy()
        for name, wrong, need in (
            ("z_hat", (self.z <= 0) | (self.z > _HIGHEST_REDSHIFT), "above 0 and at most 20"),
            ("m_err", self.error <= 0, "positive"),
        ):
            if wrong.any():
                raise CatalogueError(f"Column {name} must be {need}: see row {wrong.argmax() + 1}")

    def simulate(
        self, theta: Mapping[str, float], fraction: float, rng: np.random.Generator
    ) -> np.ndarray:
        kept = rng.random(len(self.z)) < fraction
        z, error = self.z[kept], self.error[kept]
        m_hat = rng.normal(theta["M0"] + Cosmology.of(theta).distance_modulus(z), error)
        return np.array([z, error, m_hat]).T
