"""A round's model as stored arrays, and back."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from star.features.nodes import Nodes
from star.features.summaries import Summariser
from star.features.whitening import Whitening
from star.inference.bound import Bound
from star.inference.constrained_prior import ConstrainedPrior
from star.inference.focus import Focus
from star.inference.model import Model
from star.io.store import Stored, prefixed
from star.model.priors import Prior
from star.networks.deep_set import ConditionedDeepSet
from star.networks.estimator import RatioEstimator
from star.networks.pooled import PooledNetwork
from star.settings import Network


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
