"""A round's model as stored arrays, and back."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from star.features.adaptive import AdaptiveFeatures
from star.features.compression import Compression
from star.features.nodes import Nodes
from star.features.summaries import Summariser
from star.features.whitening import Whitening
from star.inference.bound import Bound
from star.inference.constrained_prior import ConstrainedPrior
from star.inference.failures import Failures
from star.inference.foci import Foci
from star.inference.model import Model
from star.io.store import Stored, prefixed
from star.model.priors import Prior
from star.networks.deep_set import ConditionedDeepSet
from star.networks.estimator import RatioEstimator
from star.networks.experts import Expert
from star.networks.guided import GuidedEstimator
from star.networks.mixture import MixtureNetwork
from star.networks.pooled import PooledNetwork
from star.settings import Network


@dataclass(frozen=True)
class Architecture:
    network: Network
    groups: list[list[str]]

    def build(self, nodes: Nodes) -> GuidedEstimator:
        network, sizes = self.network, self._sizes
        if network.kind == "pooled":
            return PooledNetwork(sizes, network.widths)
        assert network.featuriser and network.embedding
        shape = nodes.locations.shape[1], len(nodes.grid_locations) if network.on_nodes else 0
        layers = network.featuriser, network.widths, network.embedding
        return ConditionedDeepSet(sizes, *shape, *layers, network.guided)

    def build_adaptive(self, experts: list[Expert]) -> MixtureNetwork:
        return MixtureNetwork(self._sizes, self.network.widths, experts)

    @property
    def _sizes(self) -> list[int]:
        return [len(group) for group in self.groups]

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
        | prefixed("failures", model.failures.to_arrays() if model.failures else {})
        | region_arrays(model.region)
    )


def region_arrays(region: ConstrainedPrior) -> dict[str, np.ndarray]:
    bound = prefixed("bound", vars(region.bound) if region.bound else {})
    return bound | prefixed("focus", region.focus.to_arrays() if region.focus else {})


def stored_region(stored: Stored, prior: Prior) -> ConstrainedPrior:
    bound = Bound(**stored.section("bound")) if stored.section("bound") else None
    focus = Foci.from_arrays(stored.section("focus")) if stored.section("focus") else None
    return ConstrainedPrior(prior, bound, focus)


def stored_model(stored: Stored, prior: Prior, device: str = "cpu") -> Model:
    """On `device`, or on the CPU where there is none: a run from a GPU opens anywhere."""
    device = device if getattr(torch, device).is_available() else "cpu"
    architecture = Architecture.of(stored)
    with torch.random.fork_rng([]):
        estimator, nodes, summariser = _parts(architecture, stored)
    load_state(estimator, stored.section("estimator"))
    return Model(
        estimator.to(device),
        architecture.order(prior),
        Whitening(**stored.section("frame")),
        nodes,
        summariser,
        stored_region(stored, prior),
        Failures.from_arrays(stored.section("failures")),
    )


def _parts(
    architecture: Architecture, stored: Stored
) -> tuple[RatioEstimator, Nodes | AdaptiveFeatures, Summariser | Compression]:
    reducing, summarising = stored.section("nodes"), stored.section("summariser")
    if architecture.network.kind != "adaptive":
        nodes = Nodes.from_arrays(reducing)
        return architecture.build(nodes), nodes, Summariser(**summarising)
    names = [name for name in stored.arrays if name.endswith(".predict")]
    experts = [Expert(**stored.section(f"estimator.experts.{m}")) for m in range(len(names))]
    features = AdaptiveFeatures.from_arrays(reducing)
    return architecture.build_adaptive(experts), features, Compression(**summarising)


def state_arrays(module: torch.nn.Module) -> dict[str, np.ndarray]:
    return {name: value.cpu().numpy().copy() for name, value in module.state_dict().items()}


def load_state(module: torch.nn.Module, arrays: dict[str, np.ndarray]) -> None:
    module.load_state_dict({name: torch.tensor(value) for name, value in arrays.items()})
