"""The parts that a run's rounds are made of: an embedding, an estimator and a way to sample."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from star.core.custom import CustomArchitecture, CustomEmbedder, Embedding, Estimator, Recipe
from star.core.embeddings.embedding import Embedder
from star.core.embeddings.learnt import LearntEmbedder
from star.core.embeddings.on_nodes import NodeEmbedder
from star.core.estimation import Estimation
from star.core.estimators.architecture import Architecture
from star.core.estimators.deep_set import DeepSetArchitecture
from star.core.estimators.mixture import MixtureArchitecture
from star.core.estimators.pooled import PooledArchitecture
from star.core.options import Network, Truncation
from star.core.rounds import Step
from star.core.truncation import Sampling
from star.problem.structure import Structure

_FEWEST_STEPS = 250  # of learning features, that find a narrow one


class Parts(NamedTuple):
    embedder: Embedder
    estimator: Estimation


@dataclass(frozen=True)
class Method:
    early: Parts
    last: Parts
    truncation: Truncation
    device: str = "cpu"  # that catalogues are pooled and posteriors sampled on
    structure: Structure = field(default_factory=Structure)  # of the catalogues' rows

    def parts(self, step: Step) -> Parts:
        return self.last if step.last else self.early

    def sampling(self, step: Step, seed: int) -> Sampling:
        return Sampling(self.truncation, step.k, step.last, seed, self.device, self.structure)


def _learnt(network: Network, last: bool) -> Embedder:
    steps = network.feature_steps
    steps = steps if last else max(steps // 4, min(steps, _FEWEST_STEPS))
    return LearntEmbedder(steps, network.nodes, network.tabulate_above)


def _on_nodes(network: Network, last: bool) -> Embedder:
    return NodeEmbedder(network.nodes, network.on_nodes)


_KINDS: dict[str, Any] = {
    "adaptive": (_learnt, MixtureArchitecture),
    "pooled": (_on_nodes, PooledArchitecture),
    "deep_set": (_on_nodes, DeepSetArchitecture),
}


def embedder_of(network: Network, last: bool, own: Mapping[str, Any]) -> Embedder:
    """That of `network`, unless a user's `own` is named by its `_target_`."""
    if own:
        return CustomEmbedder(Recipe.of("embedding", own, Embedding))
    return _KINDS[network.kind][0](network, last)


def architecture_of(
    network: Network, groups: list[list[str]], own: Mapping[str, Any]
) -> Architecture:
    """The same for the estimator. A user's own takes all the parameters as one group."""
    if own:
        together = [[name for group in groups for name in group]]
        return CustomArchitecture(network, together, Recipe.of("estimator", own, Estimator))
    return _KINDS[network.kind][1](network, groups)
