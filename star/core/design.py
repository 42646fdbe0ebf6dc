"""A round's design: the parameters and seeds of its calls."""

from dataclasses import dataclass

import numpy as np

from star.core.proposals.proposal import Proposal


@dataclass(frozen=True)
class Design:
    """Draws of `proposal`, each with a seed. The first `held_out` are for validation."""

    proposal: Proposal
    theta: np.ndarray
    seeds: np.ndarray
    fraction: float  # of the survey, in each call
    held_out: int
    embedding_calls: int | None  # the most that the embedding may add; None sets no limit
    new: np.ndarray  # [call]: 0 if an earlier round has made it, and else 1
    other_calls: int  # that are charged to the budget, however many of its own it makes
    first: int | None = None  # calls to start training on, if the round may grow
