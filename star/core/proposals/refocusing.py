"""Moving the place where a focus cuts the posterior, for another catalogue.

The focus T is divided out only around the posterior that it was made for, since 1 / T blows up the
network's errors far from there. For another catalogue that edge would cut the posterior. So the
edge moves to the new posterior, while T stays what the network was trained with.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax
from scipy.stats import chi

from star.core.proposals.focus import Focus, ModeFocus
from star.core.proposals.gaussian_focus import GaussianFocus, GaussianMode
from star.core.proposals.proposal import BOUNDARY, Proposal
from star.seeding import stream

_PASSES, _PROBES = 4, 10_000
_FEWEST_DRAWS = 10  # effective ones for each parameter, that place an edge
_FEWEST_PAIRS = 10  # that lay further out than any place that counts as trained


@dataclass(frozen=True)
class MovedFocus(Focus):
    centres: np.ndarray  # [part, active], in each part's z

    def relative_radius(self, theta: np.ndarray) -> np.ndarray:
        pairs = zip(self.parts, self.centres, strict=True)
        return np.min([part.radius(theta[..., self.active], centre) for part, centre in pairs], 0)


@dataclass(frozen=True)
class MovedGaussianFocus(GaussianFocus):
    """Part m's reach is measured in  (z − centres[m]) shrinks[m],  where z is its own frame's."""

    centres: np.ndarray  # [part, active]
    shrinks: np.ndarray  # [part, active, active]

    def relative_radius(self, theta: np.ndarray) -> np.ndarray:
        pairs = zip(self._offsets(theta), self.parts, strict=True)
        return BOUNDARY * np.min([r / part.reach for r, part in pairs], 0)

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


def refocused(proposal: Proposal, theta: np.ndarray, trained: np.ndarray) -> Proposal:
    """`proposal` for the posterior with draws `theta` [n, d].

    `trained` has their log weights before T is divided out.
    """
    focus, inside = proposal.focus, np.isfinite(trained)
    if not isinstance(focus, Focus | GaussianFocus) or not inside.any():
        return proposal
    theta, trained = proposal.chart.unwrap(theta[inside]), trained[inside]
    modes, log_weights = focus.mode(theta), trained
    parts: Sequence[ModeFocus | GaussianMode] = focus.parts
    for _ in range(_PASSES):
        draws = [
            (part.frame.forward(theta[modes == m][:, focus.active]), log_weights[modes == m])
            for m, part in enumerate(parts)
        ]
        moved: MovedFocus | MovedGaussianFocus
        if isinstance(focus, Focus):
            moved = MovedFocus(focus.parts, focus.active, np.array([_median(*d) for d in draws]))
        else:
            places = [_place(part, *d) for part, d in zip(focus.parts, draws, strict=True)]
            centres, shrinks = map(np.array, zip(*places, strict=True))
            moved = MovedGaussianFocus(focus.parts, focus.active, centres, shrinks)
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
    if isinstance(proposal.focus, Focus):  # Sparser than this, it has drawn too few of the pairs.
        drawn = proposal.log_kept(proposal.sample(_PROBES, stream(0, "untrained")))
        outside |= proposal.log_kept(theta) < np.quantile(drawn, min(_FEWEST_PAIRS / pairs, 1))
    if isinstance(focus := proposal.focus, GaussianFocus):
        dense = chi.isf(min(_FEWEST_PAIRS * len(focus.parts) / pairs, 1), len(focus.active))
        x = proposal.chart.unwrap(theta)[:, focus.active]
        beyond = [p.radius(x) > max(dense * p.width, min(p.level, p.reach)) for p in focus.parts]
        outside |= np.all(beyond, 0)
    return float(softmax(log_weights[inside]) @ outside)


def _median(z: np.ndarray, log_weights: np.ndarray) -> np.ndarray:
    if (weights := _weights(z, log_weights)) is None:
        return np.zeros(z.shape[1])
    order = z.argsort(0)
    middle = (weights[order].cumsum(0) < 0.5).sum(0, keepdims=True)
    return np.take_along_axis(z, np.take_along_axis(order, middle, 0), 0)[0]


def _place(
    part: GaussianMode, z: np.ndarray, log_weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The centre of weighted draws, and the map that makes them no wider than a unit Gaussian.

    The edge is never closer than `part` was made for, which is closer if it has been tightened.
    """
    d, least = z.shape[1], min(part.level / part.reach, 1)
    if (weights := _weights(z, log_weights)) is None:
        return np.zeros(d), np.eye(d) / least
    centre = weights @ z
    variances, axes = np.linalg.eigh((z - centre).T * weights @ (z - centre))
    return centre, axes / np.sqrt(np.maximum(variances, least**2))


def _weights(z: np.ndarray, log_weights: np.ndarray) -> np.ndarray | None:
    """None if the draws `z` are too few to place an edge."""
    if not np.isfinite(log_weights).any():
        return None
    weights = softmax(log_weights)
    return None if _FEWEST_DRAWS * z.shape[1] * np.square(weights).sum() > 1 else weights
