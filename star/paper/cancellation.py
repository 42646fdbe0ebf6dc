"""The two terms of a likelihood with selection, which nearly cancel (appendix A; figures 7, 8).

ln L = Σ ln p(d | θ) − N ln p(selected | θ)    (eq. A.1, given the number of objects N)
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from star.baselines.biases import magnitude
from star.baselines.processes import SupernovaProcess
from star.errors import ConfigError
from star.paper.surface import Surface
from star.simulators.rates import BIN_CENTRES, BIN_WIDTH, redshift_density
from star.simulators.supernova import Supernovae
from star.simulators.toy import GaussianToy


class Cancellation(NamedTuple):
    """The data term, which ignores selection, and the correction for it."""

    data: Surface
    correction: Surface

    @property
    def total(self) -> Surface:
        return Surface(self.data.x, self.data.y, self.data.values + self.correction.values)

    def spans(self) -> tuple[float, float]:
        """By how much each term changes across the region where their sum changes by 2."""
        region = self.total.values > self.total.values.max() - 2
        return float(np.ptp(self.data.values[region])), float(
            np.ptp(self.correction.values[region])
        )


def toy_cancellation(toy: GaussianToy, catalogue: np.ndarray) -> Cancellation:
    """Over (mu, sigma), in the paper's prior range (eqs. A.2 and A.3)."""
    d, mu, sigma = catalogue[:, 0], np.linspace(-1, 1, 401), np.linspace(0.0025, 0.9975, 200)
    spread = np.hypot(sigma, toy.noise)[:, None]
    data = -np.log(spread) - (d.var() + (d.mean() - mu) ** 2) / (2 * spread**2)
    correction = -log_ndtr(mu / spread)
    return Cancellation(Surface(mu, sigma, len(d) * data), Surface(mu, sigma, len(d) * correction))


def supernova_cancellation(
    simulator: Supernovae, fiducial: Mapping[str, float], catalogue: np.ndarray
) -> tuple[Cancellation, Surface]:
    """Over (Om0, w0) about `fiducial`, which also gives the other parameters.

    `catalogue` has exact redshifts (eqs. A.4 and A.5). The second result is the naive
    log-likelihood of its magnitudes alone.
    """
    z, m_hat = np.asarray(catalogue, dtype=float).T
    if not len(z) or z.min() <= 0:
        raise ConfigError("sigma_z: the catalogue must hold objects with exact redshifts")
    counts = np.bincount((z / BIN_WIDTH).astype(int), minlength=len(BIN_CENTRES))
    process = SupernovaProcess(simulator.area_time, simulator.selection)
    size = 31
    matter = np.linspace(max(fiducial["Om0"] - 0.12, 0), fiducial["Om0"] + 0.12, size)
    w0 = fiducial.get("w0", -1) + np.linspace(-0.35, 0.25, size)
    data, correction, magnitudes = np.empty((3, size, size))
    for row, column in np.ndindex(size, size):
        theta = dict(fiducial) | {"Om0": float(matter[column]), "w0": float(w0[row])}
        numbers = redshift_density(BIN_CENTRES, theta, simulator.area_time) * BIN_WIDTH
        pulls = (m_hat - magnitude(theta, z)) / theta["sigma_m"]
        magnitudes[row, column] = -(pulls @ pulls) / 2
        data[row, column] = magnitudes[row, column] + counts @ np.log(numbers / numbers.sum())
        correction[row, column] = -len(z) * np.log(process.expected(theta) / numbers.sum())
    fine = [Surface(matter, w0, term).refined(401) for term in (data, correction, magnitudes)]
    return Cancellation(fine[0], fine[1]), fine[2]
