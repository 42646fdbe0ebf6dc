"""Sampling a posterior from its likelihood, in few evaluations.

`anneal` finds it by sequential Monte Carlo along start^(1−β) posterior^β. `run_chains` then runs
independent Metropolis-Hastings chains. Both propose from a density fitted to the draws so far:

y_i = (x_i − polynomial of the earlier x) / scale_i,    y ~ a mixture of normals and one wide t

This triangular transport map makes a thin, curved posterior nearly normal, and has a constant
Jacobian.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_t

from star.errors import InferenceError
from star.problem.priors.prior import Prior
from star.samples import Samples

_WIDE_SHARE = 0.1  # of draws come from the t, so that no tail is left without proposals
_INFLATION = 1.1  # Too wide a proposal costs little; too narrow a one makes walkers stick.
_MOST_SEARCHED = 9  # parameters; the cost of finding their best order doubles with each
_REACH = 5.0  # standard deviations; the polynomials grow only linearly beyond
LogLikelihood = Callable[[Mapping[str, float]], float]
LogDensity = Callable[[np.ndarray], np.ndarray]

DRAWS = 20_000
_WALKERS = 500
_CHAINS = 4  # Walkers are laid end to end in this many chains.
_EFFECTIVE_SHARE = 0.5  # of the draws, at least
_THINNINGS = (1, 2, 3, 4, 6, 9, 14)  # The chains are lengthened until they pass.
_MOST_TEMPERATURES = 100


@dataclass(frozen=True)
class Posterior:
    """prior × likelihood."""

    prior: Prior
    log_likelihood: LogLikelihood

    def log_prob(self, points: np.ndarray) -> np.ndarray:
        """[n, d] to [n]. Parameters for which the model is undefined have no probability."""
        out = self.prior.log_prob(points)
        with np.errstate(all="ignore"):
            for i in np.flatnonzero(np.isfinite(out)):
                out[i] += self.log_likelihood(self.prior.named(points[i]))
        return np.where(np.isfinite(out), out, -np.inf)


class _Regression(NamedTuple):
    target: int
    terms: np.ndarray  # [term, 3]: the columns that each multiplies, with −1 for the constant 1
    coefficients: np.ndarray
    scale: float

    def predict(self, x: np.ndarray) -> np.ndarray:
        return _monomials(x, self.terms) @ self.coefficients


class Proposal:
    """Fitted to equally weighted `points` [n, d]."""

    def __init__(self, points: np.ndarray, rng: np.random.Generator) -> None:
        n, d = points.shape
        self._centre, self._spread = points.mean(0), points.std(0)
        x = (points - self._centre) / self._spread
        self._regressions = _triangular_map(x)
        components = int(np.clip(n // (80 * d), 1, 8))
        self._shares, self._means, self._roots = _mixture(self.forward(points), components, rng)
        self._wide = multivariate_t(np.zeros(d), 1.5 * np.eye(d), df=4)

    def forward(self, points: np.ndarray) -> np.ndarray:
        """x to y, both [n, d]."""
        x = (points - self._centre) / self._spread
        return np.column_stack(
            [(x[:, r.target] - r.predict(x)) / r.scale for r in self._regressions]
        )

    def inverse(self, y: np.ndarray) -> np.ndarray:
        """y to x."""
        x = np.zeros_like(y)
        for column, r in zip(y.T, self._regressions, strict=True):
            x[:, r.target] = r.predict(x) + r.scale * column
        return self._centre + self._spread * x

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Independent draws, [n, d]."""
        which = rng.choice(len(self._shares), n, p=self._shares)
        noise = rng.standard_normal((n, len(self._centre), 1))
        y = self._means[which] + (self._roots[which] @ noise)[..., 0]
        wide = self._wide.rvs(n, random_state=rng).reshape(y.shape)
        return self.inverse(np.where(rng.random((n, 1)) < _WIDE_SHARE, wide, y))

    def log_prob(self, points: np.ndarray) -> np.ndarray:
        """The log density up to a constant, [n]."""
        y = self.forward(points)
        core = logsumexp(_log_components(y, self._shares, self._means, self._roots), axis=0)
        return np.logaddexp(
            np.log1p(-_WIDE_SHARE) + core, np.log(_WIDE_SHARE) + self._wide.logpdf(y)
        )


def sample(posterior: Posterior, draws: int, rng: np.random.Generator) -> Samples:
    """All three steps, for a likelihood that is cheap as it stands."""
    seen = explore(posterior, anneal(posterior, posterior.prior, rng), rng)
    return run_chains(posterior, seen, draws, rng)


def anneal(posterior: Posterior, start: Prior | Proposal, rng: np.random.Generator) -> np.ndarray:
    """A few hundred rough draws from `posterior`, [n, d], from a `start` that covers it."""
    points = _inside(start, posterior.prior, 2 * _WALKERS, rng)
    excess, beta = posterior.log_prob(points) - start.log_prob(points), 0.0
    for _ in range(_MOST_TEMPERATURES):
        step = _temperature_step(excess, 1 - beta)
        beta = 1.0 if step == 1 - beta else beta + step
        weights = softmax(step * excess)
        kept = np.searchsorted(np.cumsum(weights), (rng.random() + np.arange(_WALKERS)) / _WALKERS)
        points, excess = points[kept], excess[kept]

        def tempered(x: np.ndarray, beta: float = beta) -> np.ndarray:
            return beta * posterior.log_prob(x) + (1 - beta) * np.nan_to_num(start.log_prob(x))

        log_p = start.log_prob(points) + beta * excess
        for _ in range(5):  # Until the copies that resampling made have moved apart.
            path, log_ps = _walk(tempered, posterior.prior, points, points, log_p, 3, rng)
            points, log_p = path[-1], log_ps[-1]
            if len(np.unique(points, axis=0)) > 0.8 * _WALKERS:
                break
        if beta == 1:
            return points
        excess = (log_p - start.log_prob(points)) / beta
    raise InferenceError(f"The sampler did not find the posterior in {_MOST_TEMPERATURES} steps")


def explore(posterior: Posterior, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """More and better draws than the rough `points` of `anneal`, [n, d]."""
    seen, log_p = points, posterior.log_prob(points)
    for steps in (4, 10):
        path, log_ps = _walk(posterior.log_prob, posterior.prior, seen, points, log_p, steps, rng)
        seen, points, log_p = path.reshape(-1, points.shape[1]), path[-1], log_ps[-1]
    return seen


def run_chains(
    posterior: Posterior, seen: np.ndarray, draws: int, rng: np.random.Generator
) -> Samples:
    """About `draws` draws, going on from `seen`, the result of `explore`."""
    length, d = max(draws // _WALKERS, 8), seen.shape[1]
    path = seen[None, -_WALKERS:]
    log_ps = posterior.log_prob(path[0])[None]
    for thinning in _THINNINGS:
        steps = thinning * length + 1 - len(path)
        more = _walk(posterior.log_prob, posterior.prior, seen, path[-1], log_ps[-1], steps, rng)
        path, log_ps = np.concatenate([path, more[0]]), np.concatenate([log_ps, more[1]])
        kept = path[thinning::thinning]
        fault = _fault(kept, log_ps[thinning::thinning])
        if fault is None:
            return Samples(posterior.prior.names, kept.swapaxes(0, 1).reshape(_CHAINS, -1, d))
        seen = kept.reshape(-1, d)
    raise InferenceError(f"The likelihood-based chains have not converged: {fault}")


def _inside(source: Prior | Proposal, prior: Prior, n: int, rng: np.random.Generator) -> np.ndarray:
    """`n` draws from `source` cut to the prior's limits, which only rescales its density."""
    kept = np.empty((0, len(prior.names)))
    for _ in range(100):
        points = source.sample(2 * n, rng)
        kept = np.concatenate([kept, points[np.isfinite(prior.log_prob(points))]])
        if len(kept) >= n:
            return kept[:n]
    raise InferenceError("The sampler's proposals fall outside the prior")


def _temperature_step(excess: np.ndarray, most: float) -> float:
    """About the largest step in β that leaves 40 % of the possible points effective."""
    possible = excess[np.isfinite(excess)]
    if len(possible) < 50:
        raise InferenceError("The likelihood is zero almost everywhere in the prior")
    step = most
    while 1 / np.sum(softmax(step * possible) ** 2) < 0.4 * len(possible):
        step *= 0.85
    return step


def _walk(
    log_prob: LogDensity,
    prior: Prior,
    seen: np.ndarray,
    points: np.ndarray,
    log_p: np.ndarray,
    steps: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Positions [step, walker, d] and their `log_prob`, with moves fitted to `seen`.

    Most moves are fresh draws. Every fourth is a local step, which reaches what the fit missed.
    """
    if len(np.unique(seen, axis=0)) < 50:
        raise InferenceError("The sampler's walkers have collapsed onto a few points")
    proposal = Proposal(seen, rng)
    n, d = points.shape
    path, log_ps = np.empty((steps, n, d)), np.empty((steps, n))
    for step in range(steps):
        if step % 4 == 1:
            size = rng.uniform(0.5, 2.2, (n, 1)) / np.sqrt(d)
            moved = proposal.inverse(proposal.forward(points) + size * rng.standard_normal((n, d)))
            hastings = np.zeros(n)
        else:
            moved = _inside(proposal, prior, n, rng)
            hastings = proposal.log_prob(points) - proposal.log_prob(moved)
        log_moved = log_prob(moved)
        accept = log_moved + hastings > log_p - rng.standard_exponential(n)
        points, log_p = np.where(accept[:, None], moved, points), np.where(accept, log_moved, log_p)
        path[step], log_ps[step] = points, log_p
    return path, log_ps


def _fault(path: np.ndarray, log_p: np.ndarray) -> str | None:
    """Why the draws [step, walker, d] cannot be trusted, if so.

    The walkers are independent, so the scatter between them measures the Monte Carlo error.
    """
    if not np.isfinite(log_p).all():
        return "some walkers are where the posterior is zero"
    spread = (path - path.mean((0, 1))) ** 2
    traces = np.concatenate([path, spread, log_p[..., None]], axis=-1)
    traces = traces[..., traces.std((0, 1)) > 0]
    effective = (_WALKERS * traces.var((0, 1)) / traces.mean(0).var(0)).min()
    if not effective >= _EFFECTIVE_SHARE * log_p.size:
        return f"only {effective:.0f} of {log_p.size} draws are effective"
    half = len(traces) // 2
    drift = traces[:half].mean(0) - traces[half:].mean(0)
    if (np.abs(drift.mean(0)) > 4 * drift.std(0) / np.sqrt(_WALKERS)).any():
        return "their first and second halves disagree"
    return None


def _monomials(x: np.ndarray, terms: np.ndarray) -> np.ndarray:
    padded = np.column_stack([x, np.ones(len(x))])
    held = np.clip(padded, -_REACH, _REACH)
    return held[:, terms[:, 0]] * held[:, terms[:, 1]] * padded[:, terms[:, 2]]


def _triangular_map(x: np.ndarray) -> list[_Regression]:
    """One regression per column, in the order that leaves the least volume.

    The order matters: along a parabola, one coordinate is a function of the other but not the
    reverse.
    """
    n, d = x.shape
    terms = np.array(list(combinations_with_replacement(range(-1, d), 3)))
    design = _monomials(x, terms)
    moments = design.T @ design / n

    @cache
    def best(columns: tuple[int, ...]) -> list[_Regression]:
        options = []
        for last in columns if d <= _MOST_SEARCHED else columns[-1:]:
            given = tuple(column for column in columns if column != last)
            options.append([*best(given), _regress(moments, terms, last, given, n)])
        return min(options, key=lambda fits: math.prod(fit.scale for fit in fits), default=[])

    return best(tuple(range(d)))


def _regress(
    moments: np.ndarray, terms: np.ndarray, target: int, given: tuple[int, ...], n: int
) -> _Regression:
    """A linear fit, plus those `terms` in the `given` columns that clearly help."""
    allowed = np.zeros(terms.max() + 2, bool)
    allowed[[-1, *given]] = True
    used = np.append(np.flatnonzero(allowed[terms].all(1)), target + 1)
    left = moments[np.ix_(used, used)]  # What the terms chosen so far leave unexplained.
    chosen: list[int] = []
    while True:
        term = len(chosen)
        if term > len(given):
            gain = left[-1, :-1] ** 2 / (np.abs(left.diagonal()[:-1]) + 1e-9)
            term = int(gain.argmax())
            if not gain[term] > max(40 / n, 0.01) * abs(left[-1, -1]) + 1e-14:
                break
        left = left - np.outer(left[term], left[term]) / left[term, term]
        chosen.append(used[term])
    coefficients = np.linalg.solve(moments[np.ix_(chosen, chosen)], moments[chosen, target + 1])
    return _Regression(target, terms[chosen], coefficients, math.sqrt(abs(left[-1, -1])))


def _log_components(
    y: np.ndarray, shares: np.ndarray, means: np.ndarray, roots: np.ndarray
) -> np.ndarray:
    """ln(share × density), [component, n]."""
    white = (y - means[:, None]) @ np.linalg.inv(roots).mT
    volumes = np.log(np.sqrt(2 * np.pi) * np.diagonal(roots, axis1=1, axis2=2)).sum(1)
    return (np.log(shares) - volumes)[:, None] - np.einsum("knd,knd->kn", white, white) / 2


def _mixture(
    y: np.ndarray, components: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Shares, means and Cholesky factors by expectation-maximisation, pulled towards N(0, 1)."""
    identity, pull = np.eye(y.shape[1]), 5.0
    shares, means = np.full(components, 1 / components), y[rng.choice(len(y), components)]
    roots = np.tile(identity, (components, 1, 1))
    for _ in range(25):
        weights = softmax(_log_components(y, shares, means, roots), axis=0)
        counts = weights.sum(1) + pull
        shares, means = counts / counts.sum(), weights @ y / counts[:, None]
        offsets = y - means[:, None]
        scatter = (weights[..., None] * offsets).mT @ offsets + pull * identity
        roots = np.linalg.cholesky(scatter / counts[:, None, None])
    return shares, means, _INFLATION * roots
