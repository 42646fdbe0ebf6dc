"""The traditional Hubble-diagram fit, with and without bias correction (appendix C).

χ² = Σ (m_hat + Δm(z_hat) − M0 − μ(z_hat))² / (sigma_m² + Δμ_z²(z_hat))    (eq. C.6)

Δm (eq. C.3) and the denominator are those of the fiducial model.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from star.baselines.biases import linearised_scatter, magnitude, magnitude_bias
from star.baselines.inputs import checked_catalogue, checked_fiducial, supernovae_only
from star.baselines.sampling import DRAWS, Posterior, sample
from star.errors import CatalogueError, ConfigError
from star.problem.priors.prior import Prior
from star.problem.simulator import Simulator
from star.samples import Samples
from star.simulators.supernova import Supernovae

_FITTED = ("M0", "Om0", "Ode0", "w0", "wa")
KNOTS = np.linspace(1e-6, 3.0, 121)


@dataclass(frozen=True)
class ChiSquare:
    """χ² = constant − 2 `linear` · δ + δ · `quadratic` · δ.

    δ is a model's magnitudes minus the fiducial ones at `KNOTS`. It is smooth even where μ is not,
    so it is interpolated linearly, and the cost does not depend on the catalogue's size.
    """

    fiducial_magnitudes: np.ndarray
    linear: np.ndarray
    quadratic: np.ndarray

    @classmethod
    def of(cls, z_hat: np.ndarray, m_hat: np.ndarray, fiducial: Mapping[str, float]) -> "ChiSquare":
        """For objects with `z_hat` inside the range of `KNOTS`."""
        weight = linearised_scatter(fiducial, z_hat) ** -2
        residual = m_hat - magnitude(fiducial, z_hat)
        position = np.interp(z_hat, KNOTS, np.arange(len(KNOTS)))
        below = np.minimum(position.astype(int), len(KNOTS) - 2)
        shares = ((below, below + 1 - position), (below + 1, position - below))
        linear, quadratic = np.zeros(len(KNOTS)), np.zeros((len(KNOTS),) * 2)
        for row, share in shares:
            np.add.at(linear, row, weight * share * residual)
            for column, other in shares:
                np.add.at(quadratic, (row, column), weight * share * other)
        return cls(magnitude(fiducial, KNOTS), linear, quadratic)

    def log_likelihood(self, theta: Mapping[str, float]) -> float:
        """−χ² / 2, up to a constant."""
        delta = magnitude(theta, KNOTS) - self.fiducial_magnitudes
        return float(delta @ (self.linear - self.quadratic @ delta / 2))

    def marginal(self, moduli: np.ndarray) -> np.ndarray:
        """The same for distance moduli [..., knot], marginalised over a flat M0."""
        delta = moduli - self.fiducial_magnitudes
        delta = delta - delta[..., :1]
        slope = self.linear - delta @ self.quadratic
        best_shift_gain = slope.sum(-1) ** 2 / self.quadratic.sum()
        return ((delta * (self.linear + slope)).sum(-1) + best_shift_gain) / 2


@dataclass(frozen=True)
class BiasCorrection:
    """Δm(z_hat) = m(z_hat) − ⟨m_hat | selected, z_hat⟩ under a fiducial model (eq. C.3)."""

    z_hat: np.ndarray
    shift: np.ndarray

    @classmethod
    def of(cls, simulator: Supernovae, fiducial: Mapping[str, float]) -> "BiasCorrection":
        z_hat = np.append(np.geomspace(KNOTS[0], 0.05, 200), np.arange(0.051, 2, 0.001))
        shift = -magnitude_bias(simulator, fiducial, z_hat)
        known = np.isfinite(shift)
        if not known.any():
            raise ConfigError("fiducial: the survey selects no supernova of this model")
        return cls(z_hat[known], shift[known])

    def __call__(self, z_hat: np.ndarray) -> np.ndarray:
        """Δm [mag]. Beyond the model's farthest object it keeps its last value."""
        return np.interp(z_hat, self.z_hat, self.shift)


def usable(catalogue: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """z_hat and m_hat of the objects whose z_hat is positive, and so has a distance."""
    catalogue = checked_catalogue(catalogue, Supernovae.columns)
    for row in np.flatnonzero(catalogue[:, 0] > KNOTS[-1])[:1]:
        raise CatalogueError(f"Row {row + 1} of column z_hat is above {KNOTS[-1]:g}")
    z_hat, m_hat = catalogue[catalogue[:, 0] > KNOTS[0]].T
    if not len(z_hat):
        raise CatalogueError("The catalogue has no object with a positive z_hat")
    return z_hat, m_hat


def bias_corrected(
    simulator: Simulator,
    catalogue: np.ndarray,
    fiducial: Mapping[str, float],
    rng: np.random.Generator,
    draws: int = DRAWS,
) -> Samples:
    """The posterior of M0 and the cosmology, from magnitudes corrected under `fiducial`."""
    survey = supernovae_only(simulator, "bias_corrected")
    fiducial = checked_fiducial(survey, fiducial)
    z_hat, m_hat = usable(catalogue)
    corrected = m_hat + BiasCorrection.of(survey, fiducial)(z_hat)
    return _fit(survey.prior, ChiSquare.of(z_hat, corrected, fiducial), fiducial, draws, rng)


def naive(
    simulator: Simulator,
    catalogue: np.ndarray,
    fiducial: Mapping[str, float],
    rng: np.random.Generator,
    draws: int = DRAWS,
) -> Samples:
    """The same fit with Δm = 0. `fiducial` sets only the uncertainties."""
    survey = supernovae_only(simulator, "naive")
    fiducial = checked_fiducial(survey, fiducial)
    return _fit(survey.prior, ChiSquare.of(*usable(catalogue), fiducial), fiducial, draws, rng)


def _fit(
    prior: Prior,
    chi_square: ChiSquare,
    fiducial: Mapping[str, float],
    draws: int,
    rng: np.random.Generator,
) -> Samples:
    held = {name: fiducial[name] for name in prior.names if name not in _FITTED}
    if len(held) == len(prior.names):
        raise ConfigError("fixed: a χ² fit needs M0 or a cosmological parameter to be free")
    fitted = Prior(prior.spec, prior.fixed | held, prior.constraints)
    return sample(Posterior(fitted, chi_square.log_likelihood), draws, rng)
