"""Finding the periodic parameters that nobody declared.

A posterior that reaches one limit of such a parameter goes on from the other. So where a posterior
reaches a limit, a few calls at one seed show whether the simulator tells the two limits apart.
"""

from collections.abc import Collection
from contextlib import suppress

import numpy as np

from star.errors import SimulatorError
from star.problem.simulator import Simulator, simulate

# In the prior's range. The ends are so close that even one row, which has no spread, agrees.
_ENDS, _MIRRORED = (1e-13, 1 - 1e-13), (0.382, 0.618)
_EACH = len(_ENDS + _MIRRORED)  # the most calls for one parameter


def most_calls(parameters: int) -> int:
    """That `undeclared` makes."""
    return max(3 * min(parameters, 6), _EACH)


def undeclared(
    simulator: Simulator, fraction: float, samples: np.ndarray, known: Collection[int]
) -> list[int]:
    """The periodic parameters, besides the `known`, in which `samples` [n, d] lie at a limit."""
    prior, found, left = simulator.prior, [], most_calls(samples.shape[1])

    def agree(i: int, places: tuple[float, float]) -> bool:
        nonlocal left
        left, points = left - len(places), np.repeat(samples[:1], len(places), 0)
        points[:, i] = prior.lower[i] + np.array(places) * (prior.upper[i] - prior.lower[i])
        return _same(*(simulate(simulator, prior.named(p), fraction, 0) for p in points))

    for i in _at_limits(samples, prior.lower, prior.upper):
        # A simulator need not work at the very limits, and a mirror symmetry also makes them agree.
        with suppress(SimulatorError):
            if i not in known and left >= _EACH and agree(i, _ENDS) and not agree(i, _MIRRORED):
                found.append(i)
    return found


def _at_limits(samples: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> list[int]:
    """The parameters in which `samples` reach a limit and keep close to it, the closest first."""
    found = []
    for i in np.flatnonzero(np.isfinite(upper - lower)).tolist():
        gaps = np.minimum(samples[:, i] - lower[i], upper[i] - samples[:, i])
        nearest, typical = np.quantile(gaps / (upper[i] - lower[i]), [0.005, 0.5])
        if nearest <= typical / 4 and typical <= 1 / 8:
            found.append((typical, i))
    return [i for _, i in sorted(found)]


def _same(a: np.ndarray, b: np.ndarray) -> bool:
    return a.shape == b.shape and (
        not a.size or np.mean(abs(a - b) <= 1e-4 * np.ptp(a, axis=0) + 1e-7 * abs(a)) > 0.99
    )
