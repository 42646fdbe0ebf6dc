"""Building a round's model: fresh from examples, or from stored arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from star.inference.bound import Bound
from star.inference.constrained_prior import ConstrainedPrior
from star.inference.focus import Focus
from star.inference.model import Model
from star.io.examples import Examples
from star.io.store import Stored, prefixed
from star.networks.deep_set import ConditionedDeepSet
from star.networks.estimator import RatioEstimator
from star.networks.nodes import Nodes
from star.networks.pooled import PooledNetwork
from star.networks.sets import Sets
from star.networks.summaries import Summariser
from star.networks.whitening import Whitening
from star.pipeline.pilot import trust_in_scatter
from star.priors import Prior
from star.settings import Network

_WARM_START_DRAWS = 1024


@dataclass(frozen=True)
class Architecture:
    network: Network
    groups: list[list[str]]

    def build(self, nodes: Nodes) -> RatioEstimator:
        network, sizes = self.network, [len(group) for group in self.groups]
        if network.kind == "pooled":
            return PooledNetwork(sizes, network.widths)
        assert network.featuriser and network.embedding
        shape = nodes.locations.shape[1], len(nodes.grid_locations) if network.on_nodes else 0
        layers = network.featuriser, network.widths, network.embedding
        return ConditionedDeepSet(sizes, *shape, *layers, network.guided)

    def order(self, prior: Prior) -> np.ndarray:
        return np.array([prior.names.index(name) for group in self.groups for name in group])

    def facts(self) -> dict[str, Any]:
        return {"network": self.network.model_dump(mode="json"), "groups": self.groups}

    @classmethod
    def of(cls, stored: Stored) -> "Architecture":
        return cls(Network.model_validate(stored.facts["network"]), stored.facts["groups"])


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


def model_arrays(model: Model) -> dict[str, np.ndarray]:
    return (
        prefixed("estimator", state_arrays(model.estimator))
        | prefixed("frame", vars(model.frame))
        | prefixed("nodes", model.nodes.to_arrays())
        | prefixed("summariser", vars(model.summariser))
        | region_arrays(model.region)
    )


def region_arrays(region: ConstrainedPrior) -> dict[str, np.ndarray]:
    bound = prefixed("bound", vars(region.bound) if region.bound else {})
    return bound | prefixed("focus", region.focus.to_arrays() if region.focus else {})


def stored_model(stored: Stored, prior: Prior, device: str = "cpu") -> Model:
    """On `device`, or on the CPU where there is none: a run from a GPU opens anywhere."""
    device = device if getattr(torch, device).is_available() else "cpu"
    architecture, nodes = Architecture.of(stored), Nodes.from_arrays(stored.section("nodes"))
    with torch.random.fork_rng([]):
        estimator = architecture.build(nodes)
    load_state(estimator, stored.section("estimator"))
    bound = Bound(**stored.section("bound")) if stored.section("bound") else None
    focus = Focus.from_arrays(stored.section("focus")) if stored.section("focus") else None
    return Model(
        estimator.to(device),
        architecture.order(prior),
        Whitening(**stored.section("frame")),
        nodes,
        Summariser(**stored.section("summariser")),
        ConstrainedPrior(prior, bound, focus),
    )


def state_arrays(module: torch.nn.Module) -> dict[str, np.ndarray]:
    return {name: value.cpu().numpy().copy() for name, value in module.state_dict().items()}


def load_state(module: torch.nn.Module, arrays: dict[str, np.ndarray]) -> None:
    module.load_state_dict({name: torch.tensor(value) for name, value in arrays.items()})
