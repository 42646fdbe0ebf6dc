"""ln Z̃_a − ln Z̃_b at the catalogue, by a classifier between two runs' simulations near it.

Choosing simulations by their catalogues alone changes no ratio, as long as all are counted. The fit
is repeated on random halves of them, which scatter about the whole as the whole does about the
truth. Where one model's simulations do not come near the catalogue, counts give a bound instead.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import stats

from star.core.comparison.classifier import log_odds
from star.core.comparison.evidence import Described, Estimate
from star.core.comparison.statistics import Candidates, distinct, following
from star.core.runtime import Workers
from star.seeding import stream

_NEAR = 0.95  # of the closer model's typical simulations are used
_FEWEST = 100  # of each model's among them, to fit a classifier
_HALVES = 16
_SUPPORT = 20  # simulations of the weaker model. Beyond their log odds, the fit extrapolates.
_REACH, _DOUBT = 5.0, 0.4  # how far it may do that; the error that each unit adds
_CONFIDENCE = 0.975  # of each count in a bound
_REMOTE = 1.5  # times the farthest simulation's distance from the others


class Simulated(NamedTuple):
    """One run's calls that succeeded."""

    run: int  # its place in the lists of `sets`
    sets: Described
    theta: np.ndarray  # [set, d]
    modes: np.ndarray  # [set]: of the proposal; −1 in its far tails
    calls: int  # with those that failed

    @property
    def typical(self) -> np.ndarray:
        return self.modes >= 0


def log_ratio(
    a: Simulated, b: Simulated, own: Described, blocks: np.ndarray, seed: int, workers: Workers
) -> Estimate | None:
    """At the catalogue `own`. None if neither makes one like it. `blocks` go by polynomial."""
    rng, every = stream(seed, "comparison"), (a.sets, b.sets, own)
    sizes = np.concatenate([each.sizes for each in every])
    summaries = [np.vstack([each.summaries[m.run] for each in every]) for m in (a, b)]
    labels = np.arange(len(sizes) - 1) < len(a.theta)
    typical = np.concatenate([a.typical, b.typical])
    followed = [
        x @ following(m.sets.summaries[m.run][m.typical], m.theta[m.typical], m.modes[m.typical])
        for m, x in zip((a, b), summaries, strict=True)
    ]
    known = distinct(np.column_stack([*followed, np.log1p(sizes)]), np.flatnonzero(typical))
    near = _near(known, sizes, labels, typical)
    labels, offset = labels[near], math.log(b.calls / a.calls)
    if not near.any() or _is_remote(known[:-1][near], known[-1]):
        return None
    if min(counts := (labels.sum(), (~labels).sum())) < _FEWEST:
        side = 1 if counts[0] > counts[1] else -1
        return Estimate(side * float(_least_ratio(max(counts), min(counts))) + offset, 0.0, side)
    rows = np.append(np.flatnonzero(near), len(near))
    polynomials = np.vstack([each.polynomials for each in every])[rows]
    candidates = Candidates.of(
        known[rows],
        [polynomials[:, blocks == block] for block in np.unique(blocks)],
        [np.vstack([each.pooled[m.run] for each in every])[rows] for m in (a, b)],
        np.hstack(summaries)[rows],
    )
    found = _from_fits(known[rows], candidates, labels, rng, workers)
    return found and found._replace(value=found.value + offset)


def _near(
    known: np.ndarray, sizes: np.ndarray, labels: np.ndarray, typical: np.ndarray
) -> np.ndarray:
    """Which simulations to use. The last row of `known` and of `sizes` is the catalogue's."""
    distances, models = np.linalg.norm(known[:-1] - known[-1], axis=1), (labels, ~labels)
    near = distances <= min(np.quantile(distances[own & typical], _NEAR) for own in models)
    if not all(
        np.ptp(sizes[:-1][own]) for own in models
    ):  # One size has a probability, no density.
        near &= sizes[:-1] == sizes[-1]
    return near


def _is_remote(simulated: np.ndarray, own: np.ndarray) -> bool:
    centre = simulated.mean(0)
    farthest = np.linalg.norm(simulated - centre, axis=1).max()
    return bool(np.linalg.norm(own - centre) > _REMOTE * farthest + 1e-9)


def _from_fits(
    known: np.ndarray,
    candidates: Candidates,
    labels: np.ndarray,
    rng: np.random.Generator,
    workers: Workers,
) -> Estimate | None:
    """The log odds of the catalogue, which is the last row."""
    halves: list[np.ndarray] = []
    for _ in range(_HALVES // 2):
        order = rng.permutation(len(labels))
        order = order[np.argsort(labels[order], kind="stable")]  # Each gets half of either model.
        halves += [order[::2], order[1::2]]
    fit = partial(log_odds, known, candidates, labels)
    tasks = [partial(fit, rows, rng.integers(2**63)) for rows in (np.arange(len(labels)), *halves)]
    (whole, odds), *others = workers.map(tasks, "classifying", here=True)
    parts = np.array([value for value, _ in others])
    value, side = (whole + parts.mean()) / 2, 1 if whole > 0 else -1
    favoured, other = (side * odds[own] for own in (labels, ~labels)[::side])
    beyond = max(side * whole - np.sort(other)[-_SUPPORT], 0)
    if beyond <= _REACH:
        error = math.hypot(math.sqrt(np.mean(np.square(parts - whole))), _DOUBT * beyond)
        return Estimate(float(value), error)
    least = _bound(favoured, other, side * whole)
    return None if least is None else Estimate(side * least, 0.0, side)


def _bound(favoured: np.ndarray, other: np.ndarray, own: float) -> float | None:
    """The true odds rise with the fitted ones, so they exceed those of any stretch below `own`."""
    if not (favoured <= own).any():  # It lies between the two models' simulations.
        return None
    starts = favoured[favoured <= own]
    counts = [len(x) - np.searchsorted(np.sort(x), starts) for x in (starts, other)]
    return float(_least_ratio(*counts).max())


def _least_ratio(many: np.ndarray | int, few: np.ndarray | int) -> np.ndarray:
    """The log ratio of two Poisson means, from a lower limit on one and an upper on the other."""
    return np.log(stats.gamma.ppf(1 - _CONFIDENCE, many) / stats.gamma.ppf(_CONFIDENCE, few + 1))
