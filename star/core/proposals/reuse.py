"""Using an earlier round's draws again, as draws of this round's proposal.

With n draws wanted from q, and m at hand from p, write n q = min(n q, m p) + (n q − m p)₊. Keeping
each old draw with probability min(1, n q / m p) gives the first term, and keeping each of n new
ones with probability (1 − m p / n q)₊ gives the second. Together they are independent draws of q.

As many draws of q as can be had from draws of p, with no new one.

Each is kept with probability (q / p) / max(q / p). Neither density need be normalised, and the two
may rest on different priors.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from star.core.proposals.proposal import Proposal

_DRAWS = 20_000  # of each proposal, to find the ratio of their normalisations
_LEAST_SHARED = 200  # of those. With fewer, the ratio is too uncertain and the gain too small.
_FAR = 200.0  # A log ratio as good as infinite.
_MOST_UNCOVERED = 0.002  # of q, where p has no draws


@dataclass(frozen=True)
class Overlap:
    """Of the proposal `new`, q, with the `old` one, p."""

    new: Proposal
    old: Proposal
    offset: float  # ln of q's normalisation over p's
    at_new: np.ndarray  # ln p / q at draws of q

    @classmethod
    def of(cls, new: Proposal, old: Proposal, rng: np.random.Generator) -> "Overlap | None":
        """The offset is that at which draws of either give the same ∫ min(p, q)."""
        ours, theirs = (
            cls(new, old, 0, np.empty(0)).log_ratio(r.sample(_DRAWS, rng)) for r in (new, old)
        )

        def shared(offset: float) -> tuple[float, float]:
            return _capped(ours + offset).sum(), _capped(-theirs - offset).sum()

        if min(shared(_FAR / 2)[0], shared(-_FAR / 2)[1]) < _LEAST_SHARED:
            return None
        offset = brentq(lambda x: np.subtract(*shared(x)), -_FAR / 2, _FAR / 2)
        return cls(new, old, offset, ours + offset) if shared(offset)[0] >= _LEAST_SHARED else None

    def log_ratio(self, theta: np.ndarray) -> np.ndarray:
        """ln p / q, where either is not 0."""
        old, new = _log_thinning(self.old, theta), _log_thinning(self.new, theta)
        ratio = np.maximum(old, -1e300) - np.maximum(new, -1e300) + self.offset
        return np.where(np.isfinite(new), ratio, np.inf).clip(-_FAR, _FAR)

    def fresh(self, wanted: float, at_hand: int) -> float:
        """How many new draws are to be expected among those `wanted`."""
        return wanted * float(1 - _capped(self.at_new + np.log(at_hand / wanted)).mean())

    def merged(
        self, theta: np.ndarray, wanted: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """`wanted` draws of q in random order, and each one's row in the old `theta`, or −1."""
        shift, new = np.log(len(theta) / wanted), self.new.sample(2 * wanted, rng)
        rows = np.flatnonzero(rng.random(len(theta)) < _capped(-self.log_ratio(theta) - shift))
        added = new[:wanted][rng.random(wanted) > _capped(self.log_ratio(new[:wanted]) + shift)]
        filling = new[wanted : max(2 * wanted - len(rows) - len(added), wanted)]
        draws = np.concatenate([theta[rows], added, filling])
        order = rng.permutation(len(draws))[:wanted]
        return draws[order], np.append(rows, np.full(len(draws) - len(rows), -1))[order]


def _capped(log_ratio: np.ndarray) -> np.ndarray:
    return np.exp(np.minimum(log_ratio, 0))


def _log_thinning(proposal: Proposal, theta: np.ndarray) -> np.ndarray:
    """ln of the proposal over the prior, up to a constant."""
    return np.where(proposal.contains(theta), proposal.log_kept(theta), -np.inf)


def chances(new: Proposal, old: Proposal, theta: np.ndarray, *probes: np.ndarray) -> np.ndarray:
    """Of keeping each of `theta`, draws of `old`. All are 0 if `old` does not cover `new`.

    The maximum is sought among the `probes`: draws of `new`, and any that are closer to its peak.
    """
    ratios = [_log_ratio(new, old, points) for points in probes]
    if any(np.mean(ratio == np.inf) > _MOST_UNCOVERED for ratio in ratios):
        return np.zeros(len(theta))
    ceiling = max(ratio[np.isfinite(ratio)].max(initial=-1e300) for ratio in ratios)
    return np.exp(np.minimum(_log_ratio(new, old, theta) - ceiling, 0))


def _log_ratio(new: Proposal, old: Proposal, theta: np.ndarray) -> np.ndarray:
    ours, theirs = _log_density(new, theta), _log_density(old, theta)
    return ours - np.where(np.isfinite(ours), theirs, 0)


def _log_density(proposal: Proposal, theta: np.ndarray) -> np.ndarray:
    kept = proposal.log_kept(theta)
    return np.where(proposal.contains(theta), proposal.prior.log_prob(theta) + kept, -np.inf)
