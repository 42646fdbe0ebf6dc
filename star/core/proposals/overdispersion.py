"""Parameters spread more widely than a round's, to learn features from.

Near the posterior of N objects, one object says only 1/N as much: too little to learn from by
descent. Spread out √N times further it says enough, and still depends on θ in the same ways.
"""

import numpy as np

from star.core.proposals.proposal import Proposal

_SPARE = 8  # draws made for each one wanted


def overdispersed(proposal: Proposal, n: int, most: float, rng: np.random.Generator) -> np.ndarray:
    """Draws [n, d] that the prior allows, up to `most` times as far from their mode's centre.

    Its far tails keep their share, as they are: the features must be able to rule them out.
    """
    own = proposal.sample(n, rng)
    if proposal.bound is None or most <= 1:
        return own
    theta = proposal.core.sample(_SPARE * n, rng)
    prior, chart = proposal.prior, proposal.chart
    wide = chart.unwrap(theta).copy()
    low, high = np.quantile(prior.sample(4000, rng), [0.16, 0.84], 0)
    factors = np.maximum(most * rng.uniform(0.3, 1, (len(theta), 1)), 1)
    modes = proposal.mode(theta)
    for rows in (modes == m for m in np.unique(modes)):
        offsets = (wide[rows] - wide[rows].mean(0)) / (high - low)
        variances, axes = np.linalg.eigh(offsets.T @ offsets / len(offsets))
        room = np.maximum(0.4 / np.sqrt(variances.clip(1e-30)), 1)  # No wider than the prior.
        growth = np.minimum(factors[rows], room) - 1
        wide[rows] += (offsets @ axes * growth) @ axes.T * (high - low)
    wide = chart.wrap(wide)
    whole = np.isfinite(prior.log_prob(wide))
    wide = np.where((wide > prior.lower) & (wide < prior.upper), wide, theta)
    wide = np.where(np.isfinite(prior.log_prob(wide))[:, None], wide, theta)
    wide = wide[np.argsort(~whole, kind="stable")[:n]]
    return np.where(proposal.stratum(own)[:, None] < 0, own, wide)
