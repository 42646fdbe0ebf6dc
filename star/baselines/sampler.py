"""Sampling a posterior from its likelihood, in few evaluations.

`anneal` finds it by sequential Monte Carlo along start^(1−β) posterior^β. `run_chains` then runs
independent Metropolis-Hastings chains with a fitted proposal that follows the posterior's curve.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from star.baselines.proposal import Proposal
from star.errors import InferenceError
from star.model.priors import Prior
from star.samples import Samples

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


def sample(posterior: Posterior, draws: int, rng: np.random.Generator) -> Samples:
    """All three steps, for a likelihood that is cheap as it stands."""
    seen = explore(posterior, anneal(posterior, posterior.prior, rng), rng)
    return run_chains(posterior, seen, draws, rng)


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
            moved = proposal.bend(proposal.straighten(points) + size * rng.standard_normal((n, d)))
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
