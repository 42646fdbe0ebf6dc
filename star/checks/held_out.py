"""A trained model's posteriors for many fresh catalogues."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from star.core.posterior import Posterior
from star.core.proposals.proposal import BOUNDARY, MOST_BOUNDARY_MASS, Proposal
from star.core.requests import Requests
from star.core.runtime import Workers
from star.core.sampling.ancestral import WeightedDraws, draw

_BATCH = 50  # sets at a time, which bounds the memory of their objects
_FEWEST_CORRECTED = 30  # effective sets. With fewer, their noise is not known well enough.


class Corrected(NamedTuple):
    """Some of the test sets' posteriors, under the true prior."""

    rows: np.ndarray  # [all sets]: which these are
    weights: np.ndarray  # [set, n]: of their draws
    sets: np.ndarray  # [set]: the weights that make each truth one of those draws

    def evened(self, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """`values` [set, ...], resampled so that they need no weights."""
        return rng.choice(values, len(values), p=self.sets / self.sets.sum())


class HeldOut(NamedTuple):
    draws: WeightedDraws
    log_prob: np.ndarray  # [set]: `Posterior.log_prob` at each set's true parameters
    covered: np.ndarray  # [set]: whether the network was trained for such a catalogue

    def inside(self) -> "HeldOut":
        """Those that are covered. A choice by the catalogue alone leaves every check fair."""
        rows = self.covered
        draws = WeightedDraws(self.draws.theta[rows], self.draws.log_weights[rows])
        return HeldOut(draws, self.log_prob[rows], rows[rows])

    def corrected(self, proposal: Proposal, truth: np.ndarray) -> Corrected | None:
        """The posteriors as a user gets them, of the sets that would pass the boundary's guard.

        These draws must be `under_proposal`. `truth` [set, d] was drawn with the focus T, so a
        set's weight is 1 / T there, times the mean of T over its posterior. That factor and the
        choice of sets depend on the catalogue alone, and so leave the test fair. None if too few
        sets are left.
        """
        theta = self.draws.theta
        weights = WeightedDraws(
            theta, self.draws.log_weights + proposal.log_correction(theta)
        ).weights
        at_edge = (weights * (proposal.radius(theta) > BOUNDARY)).sum(1)
        rows = (at_edge <= MOST_BOUNDARY_MASS) & weights.any(1)
        if proposal.focus is None or not rows.any():
            return None
        theta, weights = theta[rows], weights[rows]
        ratios = proposal.log_kept(theta) - proposal.log_kept(truth[rows])[:, None]
        sets = (weights * np.exp(np.where(weights > 0, ratios, 0).clip(max=50))).sum(1)
        sets *= np.isfinite(proposal.log_correction(truth[rows]))
        enough = sets.sum() ** 2 > _FEWEST_CORRECTED * np.square(sets).sum()
        return Corrected(rows, weights, sets) if enough else None


def under_proposal(model: Posterior) -> Posterior:
    """`model` with its proposal as the prior, which is the one that test sets come from."""
    return replace(model, proposal=replace(model.proposal, focus=None))


def infer_all(
    model: Posterior,
    requests: Requests,
    draws: int,
    candidates: int,
    workers: Workers,
    rng: np.random.Generator,
) -> HeldOut:
    """Take `draws` from the posterior of each requested catalogue. No call may fail."""
    parts, keep, found = requests.split(_BATCH), model.estimator.reads == "objects", []
    tasks = [partial(part.pooled, model.features, keep, 1) for part in parts]
    for pairs in (workers.single() if keep else workers).map(tasks, "test sets"):
        sets = model.sets(pairs.pooled, pairs.sizes, pairs.objects)
        drawn = draw(model, sets, draws, candidates, rng)
        log_prob = model.log_prob(pairs.theta[:, None], sets)[:, 0]
        found.append((drawn.theta, drawn.log_weights, log_prob, model.covers(sets)))
    theta, log_weights, *rest = (np.concatenate(column) for column in zip(*found, strict=True))
    return HeldOut(WeightedDraws(theta, log_weights), *rest)
