"""Dividing a round's focus out around another catalogue's posterior.

The focus T is divided out only near the posterior that it was made for, since 1 / T blows up the
network's errors far from there. For another catalogue that soft edge would pull the posterior back.
So the edge moves to the new posterior, while T stays what the network was trained with.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp, softmax
from scipy.stats import chi

from star.core.proposals.focus import Focus, FocusMixture
from star.core.proposals.proposal import BOUNDARY, Proposal

_PASSES = 4
_FEWEST_DRAWS = 10  # effective ones for each parameter, that place an edge
_FEWEST_PAIRS = 10  # that lay further out than any place that counts as trained


@dataclass(frozen=True)
class MovedFocus(FocusMixture):
    """Part m's reach is measured in  (z − centres[m]) shrinks[m],  where z is its own frame's."""

    centres: np.ndarray  # [part, active]
    shrinks: np.ndarray  # [part, active, active]

    def relative_radius(self, theta: np.ndarray) -> np.ndarray:
        pairs = zip(self._offsets(theta), self.parts, strict=True)
        return np.min([r / part.reach for r, part in pairs], 0)

    def log_correction(self, theta: np.ndarray) -> np.ndarray:
        pairs = zip(self._offsets(theta), self.parts, strict=True)
        beyond = np.min([(r**2 - part.reach**2) / (2 * part.width**2) for r, part in pairs], 0)
        # A wider posterior's edge must be steeper, to outgrow 1 / T as before.
        steepness = 3 / np.linalg.svd(self.shrinks, compute_uv=False).min() ** 2
        return -self.log_kept(theta) - steepness * np.maximum(beyond, 0)

    def _offsets(self, theta: np.ndarray) -> list[np.ndarray]:
        moves = zip(self.parts, self.centres, self.shrinks, strict=True)
        x = theta[..., self.active]
        return [np.linalg.norm((p.frame.forward(x) - c) @ s, axis=-1) for p, c, s in moves]


def refocused(proposal: Proposal, theta: np.ndarray, log_weights: np.ndarray) -> Proposal:
    """`proposal` for the posterior whose draws under it are `theta` [n, d], with `log_weights`."""
    focus, inside = proposal.focus, np.isfinite(log_weights)
    if focus is None or not inside.any():
        return proposal
    theta = theta[inside]
    trained = log_weights[inside] - focus.log_correction(theta)
    modes, log_weights = focus.mode(theta), trained
    for _ in range(_PASSES):
        places = [
            _place(part, theta[modes == m][:, focus.active], log_weights[modes == m])
            for m, part in enumerate(focus.parts)
        ]
        moved = MovedFocus(focus.parts, focus.active, *map(np.array, zip(*places, strict=True)))
        log_weights = trained + moved.log_correction(theta)
    return replace(proposal, focus=moved)


def untrained_share(
    proposal: Proposal, theta: np.ndarray, log_weights: np.ndarray, pairs: int
) -> float:
    """The share of a posterior at the edge of `proposal`, or where its `pairs` were sparse."""
    inside = np.isfinite(log_weights)
    if not inside.any():
        return 1.0
    theta = theta[inside]
    outside = proposal.radius(theta) > BOUNDARY
    if (focus := proposal.focus) is not None:
        dense = chi.isf(min(_FEWEST_PAIRS * len(focus.parts) / pairs, 1), len(focus.active))
        x = theta[:, focus.active]
        beyond = [p.radius(x) > max(dense * p.width, min(p.level, p.reach)) for p in focus.parts]
        outside |= np.all(beyond, 0)
    return float(softmax(log_weights[inside]) @ outside)


def _place(part: Focus, x: np.ndarray, log_weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centre of weighted draws, and the map that makes them no wider than a unit Gaussian.

    The edge is never closer than `part` was made for, which is closer if it has been tightened.
    """
    z, d, least = part.frame.forward(x), x.shape[1], min(part.level / part.reach, 1)
    weights = np.exp(log_weights - logsumexp(log_weights)) if len(z) else np.ones(1)
    if _FEWEST_DRAWS * d * np.square(weights).sum() > 1:
        return np.zeros(d), np.eye(d) / least
    centre = weights @ z
    variances, axes = np.linalg.eigh((z - centre).T * weights @ (z - centre))
    return centre, axes / np.sqrt(np.maximum(variances, least**2))
