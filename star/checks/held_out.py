"""A trained model's posteriors for many fresh catalogues."""

from functools import partial
from typing import NamedTuple

import numpy as np

from star.core.posterior import Posterior
from star.core.requests import Requests
from star.core.runtime import Workers
from star.core.sampling.ancestral import WeightedDraws, draw

_BATCH = 50  # sets at a time, which bounds the memory of their objects


class HeldOut(NamedTuple):
    draws: WeightedDraws
    log_prob: np.ndarray  # [set]: `Posterior.log_prob` at each set's true parameters

    def training_weights(self, model: Posterior) -> np.ndarray:
        """The draws' weights under the prior that the model was trained on, focus and all."""
        theta, log_weights = self.draws.theta, self.draws.log_weights
        correction = np.where(np.isfinite(log_weights), model.proposal.log_correction(theta), 0)
        return WeightedDraws(theta, log_weights - correction).weights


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
        found.append((drawn.theta, drawn.log_weights, model.log_prob(pairs.theta[:, None], sets)))
    theta, log_weights, log_prob = (np.concatenate(column) for column in zip(*found, strict=True))
    return HeldOut(WeightedDraws(theta, log_weights), log_prob[:, 0])
