"""As many draws of q as can be had from draws of p, with no new one.

Each is kept with probability (q / p) / max(q / p). Neither density need be normalised, and the two
may rest on different priors.
"""

import numpy as np

from star.inference.constrained_prior import ConstrainedPrior

_MOST_UNCOVERED = 0.002  # of q, where p has no draws


def chances(
    new: ConstrainedPrior, old: ConstrainedPrior, theta: np.ndarray, *probes: np.ndarray
) -> np.ndarray:
    """Of keeping each of `theta`, draws of `old`. All are 0 if `old` does not cover `new`.

    The maximum is sought among the `probes`: draws of `new`, and any that are closer to its peak.
    """
    ratios = [_log_ratio(new, old, points) for points in probes]
    if any(np.mean(ratio == np.inf) > _MOST_UNCOVERED for ratio in ratios):
        return np.zeros(len(theta))
    ceiling = max(ratio[np.isfinite(ratio)].max(initial=-1e300) for ratio in ratios)
    return np.exp(np.minimum(_log_ratio(new, old, theta) - ceiling, 0))


def _log_ratio(new: ConstrainedPrior, old: ConstrainedPrior, theta: np.ndarray) -> np.ndarray:
    ours, theirs = _log_density(new, theta), _log_density(old, theta)
    return ours - np.where(np.isfinite(ours), theirs, 0)


def _log_density(region: ConstrainedPrior, theta: np.ndarray) -> np.ndarray:
    kept = region.focus.log_kept(theta) if region.focus else 0.0
    return np.where(region.contains(theta), region.prior.log_prob(theta) + kept, -np.inf)
