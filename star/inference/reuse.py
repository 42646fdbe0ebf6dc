"""Using an earlier round's draws again, as draws of this round's proposal.

With n draws wanted from q, and m at hand from p, write n q = min(n q, m p) + (n q − m p)₊. Keeping
each old draw with probability min(1, n q / m p) gives the first term, and keeping each of n new
ones with probability (1 − m p / n q)₊ gives the second. Together they are independent draws of q.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from star.inference.constrained_prior import ConstrainedPrior

_DRAWS = 20_000  # of each proposal, to find the ratio of their normalisations
_LEAST_SHARED = 200  # of those. With fewer, the ratio is too uncertain and the gain too small.
_FAR = 200.0  # A log ratio as good as infinite.


@dataclass(frozen=True)
class Overlap:
    """Of the proposal `new`, q, with the `old` one, p."""

    new: ConstrainedPrior
    old: ConstrainedPrior
    offset: float  # ln of q's normalisation over p's
    at_new: np.ndarray  # ln p / q at draws of q

    @classmethod
    def of(
        cls, new: ConstrainedPrior, old: ConstrainedPrior, rng: np.random.Generator
    ) -> "Overlap | None":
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


def _log_thinning(region: ConstrainedPrior, theta: np.ndarray) -> np.ndarray:
    """ln of the proposal over the prior, up to a constant."""
    kept = region.focus.log_kept(theta) if region.focus else 0.0
    return np.where(region.contains(theta), kept, -np.inf)
