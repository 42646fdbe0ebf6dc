"""A trained model's posteriors for many fresh catalogues."""

from functools import partial
from typing import NamedTuple

import numpy as np

from star.compute.team import Team
from star.console import progress
from star.inference.ancestral import WeightedDraws, draw
from star.inference.model import Model
from star.pipeline.dispatch import dispatched
from star.pipeline.orders import Orders
from star.pipeline.simulation import reduce
from star.settings import Settings

_BATCH = 50  # sets at a time, which bounds the memory of their objects


class HeldOut(NamedTuple):
    draws: WeightedDraws
    log_prob: np.ndarray  # [set]: `Model.log_prob` at each set's true parameters

    def training_weights(self, model: Model) -> np.ndarray:
        """The draws' weights under the prior that the model was trained on, focus and all."""
        theta, log_weights = self.draws.theta, self.draws.log_weights
        correction = np.where(np.isfinite(log_weights), model.region.log_correction(theta), 0)
        return WeightedDraws(theta, log_weights - correction).weights


def infer_all(
    model: Model, orders: Orders, draws: int, settings: Settings, rng: np.random.Generator
) -> HeldOut:
    """Take `draws` from the posterior of each ordered catalogue. No call may fail."""
    parts, keep, found = orders.split(_BATCH), model.estimator.reads == "objects", []
    tasks = [partial(reduce, part, model.nodes, keep, 1) for part in parts]
    reduced = dispatched(tasks, 1 if keep else Team().workers(settings.workers))
    with progress("test sets") as report:
        for part, (_, sizes, weights, objects) in zip(parts, reduced, strict=True):
            sets = model.sets(weights, sizes, objects)
            drawn = draw(model, sets, draws, settings.network.candidates, rng)
            found.append(
                (drawn.theta, drawn.log_weights, model.log_prob(part.theta[:, None], sets))
            )
            report(len(found) / len(parts))
    theta, log_weights, log_prob = (np.concatenate(column) for column in zip(*found, strict=True))
    return HeldOut(WeightedDraws(theta, log_weights), log_prob[:, 0])
