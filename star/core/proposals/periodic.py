"""Parameters that wrap round, such as a phase: the two limits of the prior are one point.

A posterior that reaches one limit then goes on from the other. An early round may see too little of
that part to keep it, so the next round's region gets a mirror image of the posterior there.
"""

import numpy as np

from star.core.proposals.bound import Bound
from star.errors import SimulatorError
from star.problem.simulator import Simulator, simulate

_PLACES = (1e-9, 1 - 1e-9, 0.382)  # in the prior's range: both limits, and a point unlike them
_MOST = 3  # parameters, each of which doubles the modes
_MOST_TRIED = 6


def most_calls(parameters: int) -> int:
    """That `with_images` makes."""
    return len(_PLACES) * min(parameters, _MOST_TRIED)


def with_images(
    simulator: Simulator, fraction: float, samples: np.ndarray, bound: Bound
) -> tuple[np.ndarray, Bound]:
    """`samples` [n, d] and their `bound`, mirrored in each parameter that wraps at its limit."""
    prior, found, tried = simulator.prior, 0, 0
    for i in np.flatnonzero(np.isfinite(prior.upper - prior.lower)).tolist():
        low, high = prior.lower[i], prior.upper[i]
        gaps = np.minimum(samples[:, i] - low, high - samples[:, i])
        nearest, typical = np.quantile(gaps, [0.005, 0.5])
        if nearest > typical / 4 or typical > (high - low) / 8:
            continue
        if found == _MOST or (tried := tried + 1) > _MOST_TRIED:
            break
        if _wraps(simulator, fraction, samples[0], i):
            flip = np.where(np.arange(len(prior.names)) == i, -1, 1)
            offset, found = (flip < 0) * (low + high), found + 1
            samples = np.vstack([samples, offset + flip * samples])
            centres = np.vstack([bound.centres, offset + flip * bound.centres])
            bound = Bound(centres, np.vstack([bound.factors, flip[:, None] * bound.factors]))
    return samples, bound


def _wraps(simulator: Simulator, fraction: float, theta: np.ndarray, i: int) -> bool:
    """Whether one seed gives the same catalogue at both limits, and another between them."""
    prior, points = simulator.prior, np.repeat(theta[None], len(_PLACES), 0)
    points[:, i] = prior.lower[i] + np.array(_PLACES) * (prior.upper[i] - prior.lower[i])
    try:
        first, last, between = (simulate(simulator, prior.named(p), fraction, 0) for p in points)
    except SimulatorError:  # It need not work at the very limits.
        return False
    return _same(first, last) and not _same(first, between)


def _same(a: np.ndarray, b: np.ndarray) -> bool:
    return a.shape == b.shape and (
        not a.size or np.mean(abs(a - b) <= 1e-4 * np.ptp(a, axis=0) + 1e-7 * abs(a)) > 0.99
    )
