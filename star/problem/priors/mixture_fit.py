"""A smooth density for a weighted chain: Gaussians cut at its limits, fitted by EM.

Each step fills in the draws that the limits have cut off, from the mixture itself. So the density
does not sag at a limit, and at convergence it has the chain's mean and covariance. Components are
doubled for as long as that predicts held-out stretches of the chain better.
"""

from typing import Any, NamedTuple

import numpy as np

from star.problem.priors.gaussian_mixture import Mixture

_ROWS = 20_000
_STRETCHES = 100  # Neighbouring rows are alike, so whole stretches are held out.
_MOST_COMPONENTS = 32
_STEPS = 150
_NOISE = 2**11  # draws from each component, which stand for its part outside the limits


class _Fit(NamedTuple):
    weights: np.ndarray  # [K]
    means: np.ndarray  # [K, d]
    covs: np.ndarray  # [K, d, d]


def effective_size(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / np.square(weights).sum())


def seen_limits(x: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """Where one parameter's draws end abruptly, or come close to zero and never cross it."""
    size = effective_size(weights)
    sd, level = np.cov(x, aweights=weights, ddof=0) ** 0.5, np.clip(100 / size, 0.005, 0.05)

    def lowest(x: np.ndarray) -> float:
        near, far = np.quantile(x, [level, 2 * level], weights=weights, method="inverted_cdf")
        abrupt = size >= 500 and near - x.min() < 1.6 * (far - near)
        if 0 <= x.min() < (0.02 if abrupt else 0.5) * sd:
            return 0.0
        return float(x.min()) if abrupt else -np.inf

    return lowest(x), 0.0 - lowest(-x)


def fit_mixture(
    names: tuple[str, ...], x: np.ndarray, weights: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> Mixture:
    """For draws `x` [n, d] within the limits, in the order in which they were made."""
    mean = np.average(x, 0, weights)
    frame = np.linalg.cholesky(np.atleast_2d(np.cov(x.T, aweights=weights, ddof=0)))
    u, weights = _thinned((x - mean) @ np.linalg.inv(frame).T, weights)
    d = len(names)
    steps = _Steps(frame, lower - mean, upper - mean)
    stretch = np.arange(len(u)) * _STRETCHES // len(u)
    held = stretch % 4 == 1

    def scores(fit: _Fit) -> np.ndarray:
        log_p = weights[held] * steps.log_prob(fit, u[held]) / weights[held].sum()
        return np.bincount(stretch[held] // 4, log_p)

    trial = best = steps.run(_Fit(np.ones(1), np.zeros((1, d)), np.eye(d)[None]), u, weights, ~held)
    most = min(_MOST_COMPONENTS, effective_size(weights) / (5 * (d + 1) * (d + 2)))
    while 2 * len(trial.weights) <= min(most, 4 * len(best.weights)):
        trial = steps.run(_split(trial, u[~held], weights[~held]), u, weights, ~held)
        gains = scores(trial) - scores(best)
        if gains.sum() > max(gains.std() * len(gains) ** 0.5, 5e-4):
            best = trial
    best = steps.run(best, u, weights, np.ones(len(u), bool))
    factors = frame @ np.linalg.cholesky(best.covs)
    return Mixture(names, lower, upper, best.weights, mean + best.means @ frame.T, factors)


def stored_numbers(mixture: Mixture, widths: np.ndarray) -> dict[str, list[Any]]:
    """Without the last digits, which vary with the number of threads.

    A mean keeps more of them where it is far greater than its parameter's width, as a date is.
    """
    rounded = np.vectorize(lambda x, digits: float(f"{x:.{digits}g}"))
    further = np.log10((abs(mixture.means) / widths / 1000).clip(1)).astype(int)
    return {
        "weights": rounded(mixture.weights, 10).tolist(),
        "means": rounded(mixture.means, 10 + further).tolist(),
        "covs": rounded(mixture.factors @ mixture.factors.swapaxes(1, 2), 10).tolist(),
    }


def _thinned(u: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At most `_ROWS` rows. They are drawn at random, as a stride could follow one walker."""
    if len(u) <= _ROWS:
        return u, weights
    ticks = (np.arange(_ROWS) + np.random.default_rng(0).random(_ROWS)) / _ROWS * weights.sum()
    rows, counts = np.unique(np.searchsorted(weights.cumsum()[:-1], ticks), return_counts=True)
    return u[rows], counts.astype(float)


def _split(fit: _Fit, u: np.ndarray, weights: np.ndarray) -> _Fit:
    """Each component as two, along the direction in which its draws are least Gaussian."""
    shares, shifts = _shares(_log_terms(fit, _monomials(u))) * weights, []
    for share, mean, factor in zip(shares, fit.means, np.linalg.cholesky(fit.covs), strict=True):
        z, share = (u - mean) @ np.linalg.inv(factor).T, share / (share.sum() + 1e-300)
        fourth = (z.T * share * np.square(z).sum(1)) @ z
        axes = np.hstack([np.linalg.eigh(fourth)[1], np.eye(len(mean))])
        y = z @ axes
        oddness = (share @ (y * y * y)) ** 2 + (share @ np.square(y * y) - 3) ** 2 / 4
        shifts.append(0.7 * factor @ axes[:, oddness.argmax()])
    shift = np.array(shifts)
    covs = fit.covs - shift[:, :, None] * shift[:, None]
    means = np.vstack([fit.means - shift, fit.means + shift])
    return _Fit(np.tile(fit.weights / 2, 2), means, np.vstack([covs, covs]))


class _Steps:
    """EM in whitened coordinates u, where the limits apply to `frame` u."""

    def __init__(self, frame: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        from scipy.special import ndtri  # These take a second to import.
        from scipy.stats import qmc

        limited = np.isfinite(lower) | np.isfinite(upper)
        self._frame, self._lower, self._upper = frame[limited], lower[limited], upper[limited]
        self._noise = ndtri(qmc.Sobol(len(frame), seed=0).random(_NOISE).clip(1e-9, 1 - 1e-9))
        self._noise_terms = _monomials(self._noise)

    def run(self, fit: _Fit, u: np.ndarray, weights: np.ndarray, rows: np.ndarray) -> _Fit:
        d, terms, weights = u.shape[1], _monomials(u[rows]), weights[rows] / weights[rows].sum()
        doubt = 0.2 / effective_size(weights)  # keeps a component from closing in on a few rows
        for _ in range(_STEPS):
            sums = _square((_shares(_log_terms(fit, terms)) * weights) @ terms.T, d)
            outside = self._outside(fit)
            sums += outside / (1 - outside[:, 0, 0].sum())
            mass = sums[:, 0, 0] + 1e-12
            means = sums[:, 0, 1:] / mass[:, None]
            covs = sums[:, 1:, 1:] - sums[:, 1:, :1] * means[:, None]
            covs = (covs + doubt * fit.covs.mean(0)) / (mass + doubt)[:, None, None]
            before, fit = fit, _Fit(mass / mass.sum(), means, covs + 1e-8 * np.eye(d))
            if max(abs(a - b).max() for a, b in zip(before, fit, strict=True)) < 1e-4:
                break
        return fit

    def log_prob(self, fit: _Fit, u: np.ndarray) -> np.ndarray:
        inside = 1 - self._outside(fit)[:, 0, 0].sum()
        return np.logaddexp.reduce(_log_terms(fit, _monomials(u))) - np.log(inside)

    def _outside(self, fit: _Fit) -> np.ndarray:
        """Each component's integral of (1, u)(1, u)ᵀ beyond the limits, [K, d + 1, d + 1]."""
        (count, d), factors = fit.means.shape, np.linalg.cholesky(fit.covs)
        x = (fit.means @ self._frame.T)[..., None] + self._frame @ factors @ self._noise.T
        beyond = ((x < self._lower[:, None]) | (x > self._upper[:, None])).any(1)
        maps = np.zeros((count, d + 1, d + 1))
        maps[:, 0, 0], maps[:, 1:, 0], maps[:, 1:, 1:] = 1, fit.means, factors
        sums = _square((beyond * fit.weights[:, None] / _NOISE) @ self._noise_terms.T, d)
        return maps @ sums @ maps.swapaxes(1, 2)


def _monomials(u: np.ndarray) -> np.ndarray:
    """The upper triangle of (1, u)(1, u)ᵀ, [term, n]."""
    x = np.vstack([np.ones(len(u)), u.T])
    i, j = np.triu_indices(len(x))
    return x[i] * x[j]


def _square(triangles: np.ndarray, d: int) -> np.ndarray:
    full, (i, j) = np.empty((len(triangles), d + 1, d + 1)), np.triu_indices(d + 1)
    full[:, i, j] = full[:, j, i] = triangles
    return full


def _log_terms(fit: _Fit, monomials: np.ndarray) -> np.ndarray:
    """ln of each component's weighted density, [K, n]."""
    inverse = np.linalg.inv(np.linalg.cholesky(fit.covs))
    maps = np.concatenate([-inverse @ fit.means[..., None], inverse], 2)
    i, j = np.triu_indices(maps.shape[2])
    forms = (maps.swapaxes(1, 2) @ maps)[:, i, j] * np.where(i == j, -0.5, -1)
    forms[:, 0] += np.log(fit.weights) + np.log(inverse.diagonal(0, 1, 2)).sum(1)
    return forms @ monomials


def _shares(log_terms: np.ndarray) -> np.ndarray:
    terms = np.exp(np.maximum(log_terms - log_terms.max(0), -60))
    return terms / terms.sum(0)
