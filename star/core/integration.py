"""Integrating a density over some of its parameters, or all, by importance sampling.

The limits of each parameter are mapped to infinity, and a Gaussian mixture is fitted there to draws
of the density. Its conditional, with Student's tails, proposes the parameters that are integrated
out. It comes from the same quasi-random numbers at every point, so the result is a fixed function.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from star.problem.priors.gaussian_mixture import Mixture
from star.problem.priors.mixture_fit import fit_mixture

LogDensity = Callable[[np.ndarray], np.ndarray]  # from [n, d] to [n], up to a constant

_FITTED_DRAWS = 5000
_FREEDOM = 8  # of the Student's t
_FEWEST, _MOST, _FOR_TOTAL = 2**6, 2**11, 2**15  # points of one integral
_AIM = 0.03  # the relative error of a marginal, were its points independent
_HELD = 2**16  # points at a time


class Integrals(NamedTuple):
    log_value: np.ndarray  # [n]
    error: np.ndarray  # [n]: relative
    mean: np.ndarray  # [n]: of a further function, under the integrand


@dataclass(frozen=True)
class Integrand:
    """`draws` [n, d] follow the density, and lie within `limits` [2, d], which may be infinite."""

    log_density: LogDensity
    draws: np.ndarray
    limits: np.ndarray

    @cached_property
    def log_total(self) -> tuple[float, float]:
        """ln of the whole integral, and its error."""
        found = Marginal(self, [], _FOR_TOTAL)(np.empty((1, 0)))
        return float(found.log_value[0]), float(found.error[0])

    def marginal(self, kept: Sequence[int]) -> "Marginal":
        """As a function of the parameters `kept`, with as many points as its precision takes."""
        if len(kept) == self.draws.shape[1]:
            return Marginal(self, kept, 1)
        trial = self.draws[:: len(self.draws) // 16 + 1, kept]
        error = np.median(Marginal(self, kept, 4 * _FEWEST)(trial).error)
        needed = np.clip(4 * _FEWEST * (error / _AIM) ** 2, _FEWEST, _MOST)
        return Marginal(self, kept, 2 ** math.ceil(math.log2(needed)))

    @cached_property
    def mixture(self) -> Mixture:
        rows = np.random.default_rng(0).permutation(len(self.draws))[:_FITTED_DRAWS]
        z, endless = _opened(self.draws[rows], self.limits), np.full(self.draws.shape[1], np.inf)
        return fit_mixture(
            tuple(map(str, range(len(endless)))), z, np.ones(len(z)), -endless, endless
        )


class Marginal:
    """The integral over all but the parameters `kept`, from so many `points`, a power of two."""

    def __init__(self, integrand: Integrand, kept: Sequence[int], points: int) -> None:
        self._integrand, self._kept, self._points = integrand, list(kept), points
        self._rest = [i for i in range(integrand.draws.shape[1]) if i not in self._kept]
        if self._rest:
            self._mixture = integrand.mixture.taken(np.array(self._kept + self._rest))
            self._unmixing = np.linalg.inv(self._mixture.factors)
            self._log_scales = np.log(self._mixture.factors.diagonal(0, 1, 2))
            levels = (
                stats.qmc.Sobol(2 + len(self._rest), seed=0).random(points).clip(1e-9, 1 - 1e-9)
            )
            scale = np.sqrt(_FREEDOM / stats.chi2.ppf(levels[:, 1:2], _FREEDOM))
            self._choices, self._noise = levels[:, 0], scale * special.ndtri(levels[:, 2:])
            z = _opened(integrand.draws[:, self._kept], integrand.limits[:, self._kept])
            # A value on a limit would be infinitely far from the mixture.
            self._range = z.min(0) - 3 * z.std(0), z.max(0) + 3 * z.std(0)

    def __call__(
        self, values: np.ndarray, averaged: Callable[[np.ndarray], np.ndarray] | None = None
    ) -> Integrals:
        """At `values` [n, kept]. `averaged` is a function of the points [m, d] that have weight."""
        step = max(_HELD // self._points, 1)
        starts = range(0, max(len(values), 1), step)
        parts = [self._integrals(values[start : start + step], averaged) for start in starts]
        return Integrals(*map(np.concatenate, zip(*parts, strict=True)))

    def _integrals(
        self, values: np.ndarray, averaged: Callable[[np.ndarray], np.ndarray] | None
    ) -> Integrals:
        d = self._integrand.draws.shape[1]
        theta, log_proposal = np.empty((len(values), self._points, d)), np.zeros(())
        theta[..., self._kept] = values[:, None]
        if self._rest:
            theta[..., self._rest], log_proposal = self._proposed(values)
        log_density = self._integrand.log_density(theta.reshape(-1, d)).reshape(theta.shape[:2])
        log_weights = np.where(np.isfinite(log_density), log_density - log_proposal, -np.inf)
        inside = np.isfinite(log_weights)
        weights = special.softmax(np.maximum(log_weights, -1e300), 1) * inside
        further = np.zeros(weights.shape)
        if averaged and inside.any():
            further[inside] = averaged(theta[inside])
        return Integrals(
            special.logsumexp(log_weights, 1) - math.log(self._points),
            np.sqrt((np.square(weights).sum(1) - 1 / self._points).clip(0)),
            (weights * further).sum(1),
        )

    def _proposed(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The other parameters [n, point, rest], and their log density."""
        k, mixture, limits = len(self._kept), self._mixture, self._integrand.limits
        known = _opened(values, limits[:, self._kept]).clip(*self._range)
        unmixing, log_scales = self._unmixing, self._log_scales
        offsets = np.einsum(
            "cij,ncj->nci", unmixing[:, :k, :k], known[:, None] - mixture.means[:, :k]
        )
        fits = _log_student(offsets) - log_scales[:, :k].sum(1)
        shares = special.softmax(np.log(mixture.weights) + fits, 1)
        centres = mixture.means[:, k:] + np.einsum(
            "cij,ncj->nci", mixture.factors[:, k:, :k], offsets
        )
        chosen = (shares.cumsum(1)[:, None, :-1] < self._choices[:, None]).sum(-1)
        steps = self._noise @ mixture.factors[:, k:, k:].swapaxes(1, 2)
        z = (
            np.take_along_axis(centres, chosen[..., None], 1)
            + steps[chosen, np.arange(self._points)]
        )
        terms = [
            _log_student((z - centres[:, c, None]) @ unmixing[c, k:, k:].T)
            - log_scales[c, k:].sum()
            for c in range(len(mixture.weights))
        ]
        log_density = special.logsumexp(np.array(terms), 0, shares.T[..., None])
        theta, log_slopes = _closed(z, limits[:, self._rest])
        return theta, log_density - log_slopes


def _log_student(z: np.ndarray) -> np.ndarray:
    """The log density of the unit t at `z` [..., d]."""
    d = z.shape[-1]
    height = math.lgamma((_FREEDOM + d) / 2) - math.lgamma(_FREEDOM / 2)
    fall = (_FREEDOM + d) / 2 * np.log1p(np.square(z).sum(-1) / _FREEDOM)
    return height - d / 2 * math.log(_FREEDOM * math.pi) - fall


def _opened(theta: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """By the probit between two limits, and by the logarithm beside one."""
    z = np.array(theta, float)
    for i, (low, high) in enumerate(limits.T):
        if np.isfinite([low, high]).all():
            z[:, i] = special.ndtri(((z[:, i] - low) / (high - low)).clip(1e-300, 1 - 1e-16))
        elif np.isfinite([low, high]).any():
            z[:, i] = np.log(np.minimum(z[:, i] - low, high - z[:, i]).clip(1e-300))
    return z


def _closed(z: np.ndarray, limits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverse of `_opened`, and ln of its Jacobian."""
    theta, log_slopes = z.copy(), np.zeros(z.shape[:-1])
    for i, (low, high) in enumerate(limits.T):
        x = z[..., i]
        if np.isfinite([low, high]).all():
            theta[..., i] = low + (high - low) * special.ndtr(x)
            log_slopes += math.log((high - low) / math.sqrt(2 * math.pi)) - x * x / 2
        elif np.isfinite([low, high]).any():
            distance = np.exp(x.clip(max=300))
            theta[..., i] = low + distance if np.isfinite(low) else high - distance
            log_slopes += x
    return theta, log_slopes
