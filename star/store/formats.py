"""The core's objects as stored arrays and facts, and back.

Every stored name is spelt out here, so that renaming a field in the core changes no file.
"""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import torch

from star.circular import Chart
from star.core.custom import CustomArchitecture, CustomFeatures, Embedding, FittedCustom, Recipe
from star.core.design import Design
from star.core.embeddings.binning import Binning
from star.core.embeddings.columns import Columns
from star.core.embeddings.compression import Compression
from star.core.embeddings.contrastive import Locator
from star.core.embeddings.embedding import FittedEmbedding
from star.core.embeddings.encoder import Encoder
from star.core.embeddings.features import AdaptiveFeatures
from star.core.embeddings.learnt import FittedFeatures
from star.core.embeddings.nodes import Nodes
from star.core.embeddings.on_nodes import FittedNodes, RidgeSummaries
from star.core.embeddings.partition import Partition
from star.core.estimation import Trained
from star.core.estimators.architecture import load_state, state_arrays
from star.core.failures import Failures
from star.core.method import architecture_of
from star.core.options import Network
from star.core.posterior import Posterior
from star.core.proposals.bound import Bound
from star.core.proposals.focus import Focus, FocusMixture
from star.core.proposals.placement import Placed
from star.core.proposals.proposal import Proposal
from star.core.proposals.transport import TransportMap
from star.core.requests import Features
from star.core.training_set import TrainingSet
from star.core.truncation import Truncated
from star.core.whitening import Whitening
from star.errors import StoreError
from star.io.arrays import Stored, prefixed, section
from star.problem.priors.prior import Prior
from star.store.fingerprint import definition_digest
from star.store.shards import StoredShard

T = TypeVar("T")
Arrays = dict[str, np.ndarray]
FILES = {"design": "orders"}  # what a kind of step is called on disk, where that differs

# A class's stored names. `stored=field` is for a field that has another name.
_NAMES: dict[type, str] = {
    Binning: "centre scale row trend scores profile",
    Bound: "centres factors",
    Chart: "indices low period start",
    Columns: "knee centre scale",
    Compression: "mean size projection kept limits centre scale",
    CustomFeatures: "centre scale",
    Design: "fraction held_out lessons=embedding_calls charged may_stop",
    Failures: "hopeless=invalid theta failed",
    Locator: "u eta",
    Nodes: "shape locations scatter=covariance",
    Partition: "column threshold children leaf depth",
    RidgeSummaries: "mean coefficients",
    TransportMap: "mean factor scale terms coefficients",
    Truncated: "sampler effective_samples log_volume pressure=boundary_mass narrowing=contraction",
    Whitening: "mean factor",
}
_STATE = "experts.", "baselines."  # an estimator's weights: their stored prefix, and their own


def encode(kind: str, value: Any) -> Stored:
    """A step's result. That of a kind with no format of its own must be a plain value."""
    return _ENCODERS.get(kind, lambda plain: Stored({}, {"value": plain}))(value)


def decode(
    kind: str, stored: Stored, prior: Prior, arguments: Mapping[str, Any], cache: Path
) -> Any:
    """The result of the step that was called with `arguments`."""
    match kind:
        case "proposal":
            return Placed(stored_proposal(stored, prior), stored.facts["calls"])
        case "design":
            return stored_design(stored, prior)
        case "embedding":
            return _stored_embedding(stored)
        case "pairs":
            shards = [StoredShard(cache, name) for name in stored.facts["shards"]]
            outcomes = stored.arrays["succeeded"] > 0, stored_failures(stored)
            return TrainingSet.of(
                arguments["simulations"], arguments["embedding"], shards, *outcomes
            )
        case "network":
            return stored_network(stored, prior)
        case "truncation":
            region = {"chart": stored_chart(stored), "bound": stored_bound(stored)}
            return _built(Truncated, stored.facts, chains=stored.arrays["chains"], **region)
    return stored.facts["value"]


def proposal_arrays(proposal: Proposal) -> Arrays:
    arrays = _arrays("bound", proposal.bound) | _chart(proposal.chart)
    for m, part in enumerate(proposal.focus.parts if proposal.focus else ()):
        radii = {"radii": np.array([part.width, part.reach, part.level])}
        arrays |= prefixed(f"focus.{m}", _named(part.frame) | radii)
    return arrays | ({"focus.active": proposal.focus.active} if proposal.focus else {})


def stored_proposal(stored: Stored, prior: Prior) -> Proposal:
    arrays, focus = stored.section("focus"), None
    if "active" in arrays:
        count = sum(name.endswith(".radii") for name in arrays)
        parts = tuple(_focus(section(arrays, str(m))) for m in range(count))
        focus = FocusMixture(parts, arrays["active"])
    elif arrays:  # Format 1 has one focus, on all parameters.
        focus = FocusMixture((_focus(arrays),), np.arange(len(arrays["mean"])))
    bound = stored_bound(stored) if stored.section("bound") else None
    return Proposal(prior, bound, focus, stored_chart(stored))


def stored_chart(stored: Stored) -> Chart:
    return _built(Chart, arrays) if (arrays := stored.section("chart")) else Chart()


def stored_bound(stored: Stored) -> Bound:
    return _built(Bound, stored.section("bound"))


def stored_design(stored: Stored, prior: Prior) -> Design:
    draws = {name: stored.arrays[name] for name in ("theta", "seeds")}
    return _built(Design, stored.facts, proposal=stored_proposal(stored, prior), **draws)


def stored_failures(stored: Stored) -> Failures | None:
    if arrays := stored.section("failures"):
        return _built(Failures, arrays, boxes=_built(Partition, section(arrays, "boxes")))
    return None


def stored_network(stored: Stored, prior: Prior) -> Trained:
    facts, features = stored.facts, _stored_features(stored, "nodes")
    network, own = Network.model_validate(facts["network"]), facts.get("estimator")
    architecture = architecture_of(network, facts["groups"], own["config"] if own else {})
    if isinstance(architecture, CustomArchitecture):
        _require_unchanged(architecture.recipe, facts["estimator"])
    state = _renamed(stored.section("estimator"), *_STATE)
    with torch.random.fork_rng([]):
        estimator = architecture.restore(features, state)
    load_state(estimator, state)
    compressing = stored.section("summariser")
    posterior = Posterior(
        estimator.eval(),
        architecture.order(prior.names),
        _built(Whitening, stored.section("frame")),
        features,
        _built(Compression, compressing)
        if "kept" in compressing
        else _built(RidgeSummaries, compressing),
        stored_proposal(stored, prior),
        stored_failures(stored),
    )
    return Trained(posterior, architecture, facts["history"], facts["examples"])


def _network(trained: Trained) -> Stored:
    posterior, architecture = trained.posterior, trained.architecture
    features = _features(posterior.features, "nodes")
    arrays = prefixed("estimator", _renamed(state_arrays(posterior.estimator), *_STATE[::-1]))
    arrays |= _arrays("frame", posterior.frame) | _arrays("summariser", posterior.summaries)
    arrays |= features.arrays | _failures(posterior.failures) | proposal_arrays(posterior.proposal)
    facts = features.facts | {
        "network": architecture.network.model_dump(mode="json"),
        "groups": architecture.groups,
        "examples": trained.pairs,
        "history": trained.history,
        "best_epoch": trained.best_epoch,
    }
    if isinstance(architecture, CustomArchitecture):
        facts["estimator"] = _recipe(architecture.recipe)
    return Stored(arrays, facts)


def _embedding(embedding: FittedEmbedding) -> Stored:
    arrays, facts = _features(embedding.features, "features")
    if isinstance(embedding, FittedFeatures):
        arrays["scatter"] = embedding.covariance
    if isinstance(embedding, FittedNodes):
        arrays, facts = (
            arrays | _arrays("objects", embedding.objects),
            {"on_nodes": embedding.on_nodes},
        )
    return Stored(arrays, facts | {"mean_size": embedding.mean_size})


def _stored_embedding(stored: Stored) -> FittedEmbedding:
    features, size = _stored_features(stored, "features"), stored.facts["mean_size"]
    if isinstance(features, Nodes):
        objects = _built(Whitening, stored.section("objects"))
        return FittedNodes(features, size, objects, stored.facts["on_nodes"])
    if isinstance(features, AdaptiveFeatures):
        return FittedFeatures(features, size, stored.arrays["scatter"])
    return FittedCustom(features, size)


def _features(features: Features, prefix: str) -> Stored:
    if isinstance(features, CustomFeatures):
        arrays = _named(features) | prefixed("state", features.state)
        return Stored(prefixed(prefix, arrays), {"embedding": _recipe(features.recipe)})
    if isinstance(features, Nodes):
        return Stored(_arrays(prefix, features.binning) | _arrays(prefix, features), {})
    assert isinstance(features, AdaptiveFeatures)
    arrays = _arrays("columns", features.columns) | _arrays("partition", features.partition)
    arrays |= prefixed("encoder", features.encoder.to_arrays()) | _arrays(
        "locator", features.locator
    )
    arrays |= _features(features.nodes, "nodes").arrays if features.nodes else {}
    arrays |= {} if features.points is None else {"table.points": features.points}
    return Stored(prefixed(prefix, arrays), {})


def _stored_features(stored: Stored, prefix: str) -> Features:
    arrays = stored.section(prefix)
    if own := stored.facts.get("embedding"):
        recipe = Recipe.of("embedding", own["config"], Embedding)
        _require_unchanged(recipe, own)
        return _built(CustomFeatures, arrays, recipe=recipe, state=section(arrays, "state"))
    if "shape" in arrays:
        return _nodes(arrays)
    return AdaptiveFeatures(
        _built(Columns, section(arrays, "columns")),
        Encoder.from_arrays(section(arrays, "encoder")),
        _built(Partition, section(arrays, "partition")),
        _nodes(section(arrays, "nodes")) if "nodes.shape" in arrays else None,
        _built(Locator, section(arrays, "locator")),
        arrays.get("table.points"),
    )


def _nodes(arrays: Arrays) -> Nodes:
    return _built(Nodes, arrays, binning=_built(Binning, arrays))


def _focus(arrays: Arrays) -> Focus:
    return Focus(_built(TransportMap, arrays), *arrays["radii"].tolist())


def _chart(chart: Chart) -> Arrays:
    return _arrays("chart", chart if len(chart.indices) else None)


def _failures(failures: Failures | None) -> Arrays:
    return _arrays("failures", failures) | _arrays("failures.boxes", failures and failures.boxes)


def _design(design: Design) -> Stored:
    draws = {"theta": design.theta, "seeds": design.seeds}
    return Stored(draws | proposal_arrays(design.proposal), _named(design))


def _pairs(pairs: TrainingSet) -> Stored:
    names = [shard.name for shard in pairs.shards if isinstance(shard, StoredShard)]
    arrays = {"succeeded": pairs.succeeded.astype("i1")} | _failures(pairs.failures)
    return Stored(arrays, {"shards": names})


def _truncation(truncated: Truncated) -> Stored:
    facts = {
        "pressed": truncated.pressed,
        "ellipsoids": len(truncated.bound.centres),
        "periodic": truncated.chart.indices.tolist(),
    }
    arrays = {"chains": truncated.chains} | _arrays("bound", truncated.bound)
    return Stored(arrays | _chart(truncated.chart), _named(truncated) | facts)


_ENCODERS: dict[str, Callable[[Any], Stored]] = {
    "proposal": lambda placed: Stored(proposal_arrays(placed.proposal), {"calls": placed.calls}),
    "design": _design,
    "embedding": _embedding,
    "pairs": _pairs,
    "network": _network,
    "truncation": _truncation,
}


def _recipe(recipe: Recipe) -> dict[str, Any]:
    return {"config": recipe.config, "code": definition_digest(recipe.kind)}


def _require_unchanged(recipe: Recipe, stored: Mapping[str, Any]) -> None:
    """Stored weights mean nothing to other code."""
    codes = {definition_digest(recipe.kind), stored["code"]}
    if len(codes) > 1 and None not in codes:
        raise StoreError(
            f"The code of {recipe.target} has changed since this network was trained. Restore it, "
            "or train again"
        )


def _fields(kind: type) -> dict[str, str]:
    return {name.partition("=")[0]: name.rpartition("=")[2] for name in _NAMES[kind].split()}


def _named(value: Any) -> dict[str, Any]:
    return {name: getattr(value, field) for name, field in _fields(type(value)).items()}


def _arrays(prefix: str, value: Any) -> Arrays:
    return {} if value is None else prefixed(prefix, _named(value))


def _built(kind: type[T], stored: Mapping[str, Any], **others: Any) -> T:
    return kind(**{field: stored[name] for name, field in _fields(kind).items()}, **others)


def _renamed(state: Arrays, old: str, new: str) -> Arrays:
    return {new + k.removeprefix(old) if k.startswith(old) else k: v for k, v in state.items()}
