"""A box that is narrower than the prior, beyond which nothing was simulated.

Inside it the posterior is the true one up to a constant. So it is the true one if it dies away
before the box ends.
"""

import copy
from collections.abc import Mapping, Sequence

import numpy as np

from star.core.proposals.modes import split_modes
from star.problem.priors.prior import Prior

Box = Mapping[str, Sequence[float | None]]  # each side that cuts the prior

MOST_REACH = 0.01  # A Gaussian then has under 0.3 % beyond the box.
_NEAR = 0.5  # of a mode's standard deviation


def box_of(stated: Prior, prior: Prior) -> Box:
    sides = {
        name: [low if low > lowest else None, high if high < highest else None]
        for name, low, high, lowest, highest in zip(
            prior.names,
            *(x.tolist() for x in (stated.lower, stated.upper, prior.lower, prior.upper)),
            strict=True,
        )
    }
    for i in prior.periodic:  # An arc has two ends, even if one is the prior's limit.
        if sides[prior.names[i]] != [None, None]:
            sides[prior.names[i]] = [float(stated.lower[i]), float(stated.upper[i])]
    return {name: pair for name, pair in sides.items() if pair != [None, None]}


def cut_to(prior: Prior, box: Box) -> Prior:
    """With the limits of `box`. Only its density knows of them, so draw from it within a bound."""
    cut, (low, high) = copy.copy(prior), _limits(prior.names, box)
    cut.lower, cut.upper = np.maximum(prior.lower, low), np.minimum(prior.upper, high)
    return cut


def reach(samples: np.ndarray, names: Sequence[str], box: Box) -> tuple[float, str]:
    """The greatest share of `samples` [n, d] near or beyond one parameter's sides, and its name."""
    (low, high), counts = _limits(names, box), np.zeros(len(names))
    for mode in split_modes(samples) if box else ():
        counts += (np.minimum(mode - low, high - mode) < _NEAR * mode.std(0)).sum(0)
    return float(counts.max() / len(samples)), names[int(counts.argmax())]


def _limits(names: Sequence[str], box: Box) -> tuple[np.ndarray, np.ndarray]:
    low, high = np.array([box.get(name, [None, None]) for name in names], float).T
    return np.nan_to_num(low, nan=-np.inf), np.nan_to_num(high, nan=np.inf)
