"""Sampling a Poisson-process likelihood at a cost that hardly grows with the catalogue.

Σ_all ln λ_i(θ) ≈ constant + Σ_few w_j ln λ_j(θ),    w_j ≥ 0

Across a posterior the functions ln λ_i(θ) span few dimensions, so a few dozen weighted objects
can stand for all. The weights are fitted to the full sum at some parameters, and the result is
accepted only if it matches the full sum at fresh draws from the final posterior, tails included.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from star.baselines.processes import Process
from star.baselines.sampling import Posterior, Proposal, anneal, explore, run_chains
from star.errors import InferenceError
from star.problem.priors.prior import Prior
from star.samples import Samples

_FIRST = 100  # objects, with which the search starts
_GROWTH = 12  # the most by which the number of objects grows in one step of the search
_UNCOMPRESSED = 300  # objects or fewer are used as they are
_CANDIDATES = 3000
_ANCHORS = (48, 64, 160, 400)  # evaluations of the full sum, in successive attempts
_CHECKS = 21  # in the bulk, and as many in the tails
_TOLERANCE = 0.03  # rms error in ln L, which bounds the shift of any mean in standard deviations
_TAIL_TOLERANCE = 0.2  # rms error in ln L at the outermost draws


@dataclass(frozen=True)
class Weighted:
    """The log-likelihood of `objects` with `weights`, as `share` of the process's survey."""

    process: Process
    objects: np.ndarray
    weights: np.ndarray
    share: float = 1.0

    def __call__(self, theta: Mapping[str, float]) -> float:
        each, expected = self.process.terms(theta, self.objects)
        return float(self.weights @ each) - self.share * expected


def sample_process(
    process: Process,
    objects: np.ndarray,
    prior: Prior,
    draws: int,
    rng: np.random.Generator,
    progress: Callable[[str], None] | None = None,
) -> Samples:
    """The posterior, found by following ever larger random parts of `objects` from the prior."""
    say = progress or (lambda message: None)
    objects, total = rng.permutation(objects), len(objects)
    steps = int(np.ceil(np.log(max(total / _FIRST, 1)) / np.log(_GROWTH)))
    sizes = np.geomspace(_FIRST, total, steps + 1).round().astype(int) if steps else [total]
    points = np.empty((0, len(prior.names)))
    for size in sizes:
        say(f"Searching with {size:,} of {total:,} objects")
        full = Weighted(process, objects[:size], np.ones(size), size / total if total else 1.0)
        posterior = Posterior(prior, _compress(full, prior, points, _ANCHORS[0], rng))
        points = anneal(posterior, Proposal(points, rng) if len(points) else prior, rng)
    for attempt, anchors in enumerate(_ANCHORS):
        if attempt:
            say(f"Compressing again, from {anchors} evaluations of the full likelihood")
            posterior = Posterior(prior, _compress(full, prior, points, anchors, rng))
            points = anneal(posterior, Proposal(points, rng), rng)
        points = explore(posterior, points, rng)
        fault = _mismatch(posterior, full, points, _CHECKS // 3, rng)
        if fault is None:
            say("Sampling")
            samples = run_chains(posterior, points, draws, rng)
            points = samples.flat
            fault = _mismatch(posterior, full, points, _CHECKS, rng)
            if fault is None:
                return samples
    raise InferenceError(
        f"The likelihood is too rough to compress ({fault}); "
        "check that the simulator can have made the catalogue"
    )


def _compress(
    full: Weighted, prior: Prior, points: np.ndarray, anchors: int, rng: np.random.Generator
) -> Weighted:
    """A few weighted objects that match `full` across the region of `points`."""
    size = len(full.objects)
    if size <= max(_UNCOMPRESSED, anchors):
        return full
    points = _spread_out(points, 4 * anchors, rng)
    thetas = [prior.named(point) for point in points]

    # Candidates: a random part, and the objects that respond most, which stand only for themselves.
    probes = np.array([full.process.terms(theta, full.objects)[0] for theta in thetas[:6]])
    response = np.nan_to_num(probes, neginf=-1e100).std(0)
    rare = np.argsort(response)[-_CANDIDATES // 10 :]
    common = np.setdiff1d(np.arange(min(size, _CANDIDATES)), rare)
    candidates = full.objects[np.append(rare, common)]
    weights = np.repeat([1, (size - len(rare)) / max(len(common), 1)], [len(rare), len(common)])
    each = np.array([full.process.terms(theta, candidates)[0] for theta in thetas])
    sums = np.array(
        [full.process.terms(theta, full.objects)[0].sum() for theta in thetas[:anchors]]
    )
    finite = np.isfinite(each).all(1)
    finite[:anchors] &= np.isfinite(sums)
    each, sums = each[finite], sums[finite[:anchors]]
    if len(sums) < anchors / 4:
        raise InferenceError("Some objects cannot be made at the parameters that fit the others")

    # The least change of the candidates' weights that gives the full sums, and the full count.
    root = np.sqrt(weights)
    anchored = each[: len(sums)] - each[: len(sums)].mean(0)
    design = np.vstack([anchored, np.ones(len(weights))])
    missing = np.append(sums - sums.mean(), size) - design @ weights
    weights = weights + root * np.linalg.lstsq(design * root, missing, rcond=1e-7)[0]

    # Positive weights with the same leading moments need only as many objects as moments.
    _, strengths, directions = np.linalg.svd(each - each.mean(0), full_matrices=False)
    rank = min(anchors, int((strengths > 1e-9 * strengths[0]).sum()))
    moments = np.vstack([strengths[:rank, None] * directions[:rank], np.ones(len(weights))])
    weights = nnls(moments, moments @ weights, maxiter=100 * len(weights))[0]
    return Weighted(full.process, candidates[weights > 0], weights[weights > 0], full.share)


def _outermost(points: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    """The `n` distinct points with the least density around them."""
    distinct = np.unique(points, axis=0)
    proposal = Proposal(points[rng.permutation(len(points))[:3000]], rng)
    return distinct[np.argsort(proposal.log_prob(distinct))[:n]]


def _spread_out(points: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    """Up to `n` of `points` in random order, half of them from the fringe."""
    chosen = np.concatenate([_outermost(points, n // 2, rng), rng.permutation(points)[: n // 2]])
    return rng.permutation(np.unique(chosen, axis=0))


def _mismatch(
    posterior: Posterior, full: Weighted, points: np.ndarray, n: int, rng: np.random.Generator
) -> str | None:
    """How the compressed likelihood departs from `full` at `points`, if it does."""
    if posterior.log_likelihood is full:
        return None
    checks = np.concatenate([rng.choice(points, n), _outermost(points, n, rng)])
    errors = Posterior(posterior.prior, full).log_prob(checks) - posterior.log_prob(checks)
    errors -= np.median(errors[:n])
    bulk, tails = errors[:n].std(), np.sqrt(np.mean(errors[n:] ** 2))
    if bulk <= _TOLERANCE and tails <= _TAIL_TOLERANCE:
        return None
    return f"ln L is off by {bulk:.2g} in the bulk and {tails:.2g} in the tails"
