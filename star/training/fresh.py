"""A round's untrained model: whatever has a closed form, and the warm start."""

import numpy as np
import torch

from star.features.nodes import Nodes
from star.features.scatter import trust_in_scatter
from star.features.sets import Sets
from star.features.summaries import Summariser
from star.features.whitening import Whitening
from star.inference.constrained_prior import ConstrainedPrior
from star.inference.model import Model
from star.io.examples import Examples
from star.io.store import Stored
from star.runs.models import Architecture

_WARM_START_DRAWS = 1024


def fresh_model(
    architecture: Architecture,
    region: ConstrainedPrior,
    pilot: Stored,
    examples: Examples,
    count: int,
    seed: int,
) -> tuple[Model, np.ndarray, Sets]:
    """An untrained model, with all examples' whitened parameters and sets.

    Whatever has a closed form is fitted here, on the first `count` examples only.
    """
    nodes, order = Nodes.from_arrays(pilot.section("nodes")), architecture.order(region.prior)
    frame = Whitening.fit(examples.theta[:count, order])
    u = frame.forward(examples.theta[:, order])
    weights, sizes = examples.weights, examples.sizes
    penalty = architecture.network.ridge * trust_in_scatter(nodes)
    summariser, left_out = Summariser.fit(
        weights[:count], sizes[:count], u[:count], nodes.scatter, penalty
    )
    summaries = np.concatenate([left_out, summariser(weights[count:], sizes[count:])])
    with torch.random.fork_rng([]):
        torch.manual_seed(seed)
        estimator = architecture.build(nodes)
    model = Model(estimator, order, frame, nodes, summariser, region)
    read_weights = torch.from_numpy(weights) if estimator.reads == "weights" else None
    sets = Sets(torch.from_numpy(sizes), model.tensor(summaries), read_weights)
    estimator.guide.fit(u[:count], left_out)
    estimator.marginals.fit(u[:count])
    estimator.factor.copy_(model.tensor(frame.factor))
    limits = np.array([region.prior.lower, region.prior.upper])[:, order]
    estimator.limits.copy_(model.tensor(limits - frame.mean))
    objects = Whitening(**pilot.section("objects"))
    estimator.adapt(sets.cut(0, count), model.tensor(nodes.grid_locations), objects)
    return model, u.astype(np.float32), sets


def warm_start(model: Model, old: Model, u: np.ndarray) -> None:
    """Carry `old`'s weights over into `model`, whose prior has the whitened draws `u`."""
    matrix, offset = model.frame.into(old.frame)
    change = model.tensor(matrix), model.tensor(offset)
    model.estimator.inherit(old.estimator, change, model.tensor(u[:_WARM_START_DRAWS]))
