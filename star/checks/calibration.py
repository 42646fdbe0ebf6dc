"""Simulation-based calibration: over many test sets, the truth must rank like any other draw.

Ranks are turned into normal scores. Their mean is then the posterior's shift in standard
deviations, and their spread the factor by which it is too narrow. Each may be off by a small
tolerance, plus what the finite number of test sets explains.

The test sets come from the proposal, so each check is made twice. With the proposal as the prior,
every set counts in full, which finds small errors in a posterior's core. As the user gets it, with
the proposal divided out, only sets well inside the proposal count, and with weights. That finds
errors that the division makes or magnifies.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from star.checks.check import Check
from star.checks.held_out import Corrected

_FALSE_ALARM = 0.015  # of each of the two checks, were there no tolerance
_RANK_TOLERANCE = 0.03, 0.02  # in the scores' mean, and in the log of their spread
_COVERAGE_TOLERANCE = 0.1, 0.05
_WEIGHTED = 1.3  # on the noise of weighted sets, which is far from Gaussian
_ADVICE = "Do not use this posterior. Raise last_round.examples and last_round.epochs."


def check_ranks(
    names: Sequence[str],
    truth: np.ndarray,
    draws: np.ndarray,
    weights: np.ndarray,
    rng: np.random.Generator,
    corrected: Corrected | None = None,
) -> Check:
    """For each parameter of `truth` [set, d], among `draws` [set, n, d] with `weights` [set, n]."""
    ranks = _ranks(truth, draws, weights, rng)
    shifts, widths, excess, limits = _miscalibration(ranks, _RANK_TOLERANCE)
    over = f"{len(truth):,} test sets"
    if corrected is not None and excess.max() <= 1:
        own = _ranks(truth[corrected.rows], draws[corrected.rows], corrected.weights, rng)
        if (worse := _miscalibration(own, _RANK_TOLERANCE, corrected.sets))[2].max() > 1:
            (shifts, widths, excess, limits), ranks = worse, corrected.evened(own, rng)
            over = f"{len(own):,} test sets with the proposal divided out"
    passed, worst, (most_shift, most_width) = bool(excess.max() <= 1), int(excess.argmax()), limits
    finding = (
        f"Over {over}, {names[worst]} is the least well calibrated: its "
        f"posteriors are shifted by {-shifts[worst]:+.2f} σ and have {widths[worst]:.2f} of the "
        f"right width. So many can show a shift above {most_shift:.2f} σ, or a width that is wrong "
        f"by more than {np.expm1(most_width):.0%}."
    )
    measure = "worst shift or width error over its limit; must be at most 1"
    evidence = {"ranks": ranks, "shifts": -shifts, "widths": widths}
    advice = "Nothing to do." if passed else _ADVICE
    meaning = (
        "On simulated catalogues, each parameter's posterior is in the right place and as wide "
        "as its errors."
        if passed
        else f"On simulated catalogues, the posterior of {names[worst]} is misplaced or has the "
        "wrong width."
    )
    texts, tolerance = (
        (measure, finding, advice),
        {"shift": most_shift, "width": np.expm1(most_width)},
    )
    details: dict[str, object] = {"tolerance": tolerance}
    return Check("calibration", passed, excess.max(), *texts, evidence, meaning, details=details)


def check_coverage(
    truth: np.ndarray,
    draws: np.ndarray,
    weights: np.ndarray,
    rng: np.random.Generator,
    corrected: Corrected | None = None,
) -> Check:
    """The joint test: expected coverage of ellipsoidal credible regions.

    Half of each set's draws shape its ellipsoids, so that the truth and the other half are on an
    equal footing. Distances in the posterior's own metric show its thinnest direction.
    """
    shaping, shares = draws[:, ::2], _normalised(weights[:, ::2])
    centre = np.einsum("sn,snd->sd", shares, shaping)[:, None]
    cov = np.einsum("sn,sni,snj->sij", shares, shaping - centre, shaping - centre)
    scale = np.median(shaping.std(1), axis=0)
    precision = np.linalg.inv(cov + 1e-9 * np.diag(scale**2))
    offsets = np.concatenate([truth[:, None], draws[:, 1::2]], 1) - centre
    distance = (offsets @ precision * offsets).sum(-1, keepdims=True)
    levels = _ranks(distance[:, 0], distance[:, 1:], weights[:, 1::2], rng)
    excess = _miscalibration(levels, _COVERAGE_TOLERANCE)[2].max()
    if corrected is not None and excess <= 1:
        inside = distance[corrected.rows]
        own = _ranks(inside[:, 0], inside[:, 1:], corrected.weights[:, 1::2], rng)
        if (worse := _miscalibration(own, _COVERAGE_TOLERANCE, corrected.sets)[2].max()) > 1:
            levels, excess = corrected.evened(own, rng), worse
    finding = (
        f"The joint 68 % and 95 % regions hold the truth in {np.mean(levels < 0.68):.1%} and "
        f"{np.mean(levels < 0.95):.1%} of the test sets."
    )
    measure = "coverage error over its limit; must be at most 1"
    passed = bool(excess <= 1)
    advice = "Nothing to do." if passed else _ADVICE
    meaning = (
        f"Joint credible regions {'hold' if passed else 'do not hold'} the truth as often as they "
        "claim to."
    )
    evidence = {"levels": levels[:, 0]}
    return Check("coverage", passed, excess, measure, finding, advice, evidence, meaning)


def _normalised(weights: np.ndarray) -> np.ndarray:
    return weights / np.maximum(weights.sum(1, keepdims=True), 1e-300)


def _ranks(
    truth: np.ndarray, draws: np.ndarray, weights: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Uniform on (0, 1) for a right posterior, even from few draws."""
    shares = _normalised(weights)
    effective = 1 / np.maximum(np.square(shares).sum(1, keepdims=True), 1 / shares.shape[1])
    below = np.einsum("sn,snd->sd", shares, draws < truth[:, None])
    return np.clip((below * effective + rng.random(truth.shape)) / (effective + 1), 1e-9, 1 - 1e-9)


def _miscalibration(
    ranks: np.ndarray, tolerance: tuple[float, float], sets: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray, tuple[float, float]]:
    """Each column's mean score, its width, and the larger of their errors over its limit.

    Then come the worst column's limits: the largest shift, and log of a width's error, that pass.
    """
    scores, (count, columns) = ndtri(ranks), ranks.shape
    shares = np.full(count, 1 / count) if sets is None else sets / sets.sum()
    shifts = shares @ scores
    squares = np.square(scores - shifts)
    variances = shares @ squares
    noise = np.sqrt(np.square(shares).sum() * np.array([[1], [0.5]])).repeat(columns, 1)
    if sets is not None:  # Heavy weights go with extreme ranks, which makes more noise than that.
        terms = np.array([squares / variances, np.square(squares / variances - 1) / 4])
        noise = np.maximum(noise, np.sqrt(np.square(shares) @ terms)) * _WEIGHTED
    limits = np.array(tolerance)[:, None] - ndtri(_FALSE_ALARM / (4 * columns)) * noise
    excess = (abs(np.array([shifts, np.log(variances) / 2])) / limits).max(0)
    return shifts, variances**-0.5, excess, tuple(limits[:, excess.argmax()].tolist())
