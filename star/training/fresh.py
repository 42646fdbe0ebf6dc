"""A round's untrained model: whatever has a closed form, and the warm start."""

import numpy as np
import torch

from star.features.adaptive import AdaptiveFeatures
from star.features.compression import Compression
from star.features.nodes import Nodes
from star.features.scatter import trust_in_scatter
from star.features.sets import Sets
from star.features.summaries import Summariser
from star.features.whitening import Whitening
from star.inference.constrained_prior import ConstrainedPrior
from star.inference.model import Model
from star.io.examples import Examples
from star.io.store import Stored
from star.networks.estimator import RatioEstimator
from star.networks.experts import Expert
from star.networks.mixture import MixtureNetwork
from star.runs.models import Architecture

_WARM_START_DRAWS = 1024
_LEAST_IN_A_MODE = 100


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
    order = architecture.order(region.prior)
    frame = Whitening.fit(examples.theta[:count, order])
    u = frame.forward(examples.theta[:, order])
    weights, sizes, ridge = examples.weights, examples.sizes, architecture.network.ridge
    training, nodes = (weights[:count], sizes[:count], u[:count]), reducer(pilot)
    summariser: Summariser | Compression
    estimator: RatioEstimator
    with torch.random.fork_rng([]):
        torch.manual_seed(seed)
        if isinstance(nodes, Nodes):
            penalty = ridge * trust_in_scatter(nodes)
            summariser, left_out = Summariser.fit(*training, nodes.scatter, penalty)
            estimator = architecture.build(nodes)
            estimator.guide.fit(u[:count], left_out)
        else:
            summariser, left_out = Compression.fit(*training, pilot.arrays["scatter"], ridge)
            modes = _modes(region, examples.theta[:count])
            estimator = architecture.build_adaptive([Expert.fit(u[m], left_out[m]) for m in modes])
    summaries = np.concatenate([left_out, summariser(weights[count:], sizes[count:])])
    model = Model(estimator, order, frame, nodes, summariser, region)
    read_weights = torch.from_numpy(weights) if estimator.reads == "weights" else None
    sets = Sets(torch.from_numpy(sizes), model.tensor(summaries), read_weights)
    estimator.marginals.fit(u[:count])
    estimator.factor.copy_(model.tensor(frame.factor))
    limits = np.array([region.prior.lower, region.prior.upper])[:, order]
    estimator.limits.copy_(model.tensor(limits - frame.mean))
    if isinstance(estimator, MixtureNetwork):
        estimator.begin(u[:count])
    elif isinstance(nodes, Nodes):
        objects = Whitening(**pilot.section("objects"))
        estimator.adapt(sets.cut(0, count), model.tensor(nodes.grid_locations), objects)
    return model, u.astype(np.float32), sets


def reducer(pilot: Stored) -> Nodes | AdaptiveFeatures:
    """What a round's pilot has fitted to reduce its catalogues."""
    adaptive = pilot.section("features")
    return (
        AdaptiveFeatures.from_arrays(adaptive)
        if adaptive
        else Nodes.from_arrays(pilot.section("nodes"))
    )


def _modes(region: ConstrainedPrior, theta: np.ndarray) -> list[np.ndarray]:
    """The examples of each of the region's modes that has enough of them."""
    labels = region.mode(theta)
    modes = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    return [rows for rows in modes if len(rows) >= _LEAST_IN_A_MODE] or [np.arange(len(theta))]


def warm_start(model: Model, old: Model, u: np.ndarray) -> None:
    """Carry `old`'s weights over into `model`, whose prior has the whitened draws `u`."""
    matrix, offset = model.frame.into(old.frame)
    change = model.tensor(matrix), model.tensor(offset)
    model.estimator.inherit(old.estimator, change, model.tensor(u[:_WARM_START_DRAWS]))
