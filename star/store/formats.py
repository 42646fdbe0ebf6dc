"""The core's objects as stored arrays and facts, and back.

Every stored name is spelt out here, so that renaming a field in the core changes no file.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import count, takewhile
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import torch

from star.circular import Chart
from star.core.custom import CustomArchitecture, CustomFeatures, Embedding, FittedCustom, Recipe
from star.core.design import Design
from star.core.domain import Domain
from star.core.embeddings.binning import Binning
from star.core.embeddings.columns import Columns
from star.core.embeddings.components import Components
from star.core.embeddings.compression import Compression
from star.core.embeddings.context import Context
from star.core.embeddings.embedding import FittedEmbedding
from star.core.embeddings.encoder import Encoder
from star.core.embeddings.features import AdaptiveFeatures
from star.core.embeddings.learnt import FittedFeatures
from star.core.embeddings.locator import Locator
from star.core.embeddings.neighbours import Neighbours
from star.core.embeddings.nodes import Nodes
from star.core.embeddings.on_nodes import FittedNodes, RidgeSummaries
from star.core.embeddings.partition import Partition
from star.core.embeddings.pooling import InnerSet, Pooling
from star.core.embeddings.random_effects import RandomEffects
from star.core.embeddings.weightless import Weightless
from star.core.ensemble import mixed
from star.core.estimation import Errors, Trained
from star.core.estimators.architecture import load_state, state_arrays
from star.core.failures import Failures
from star.core.method import architecture_of
from star.core.options import Network
from star.core.posterior import Posterior
from star.core.proposals.bound import Bound
from star.core.proposals.focus import Focus, ModeFocus, Thinning
from star.core.proposals.gaussian_focus import GaussianFocus, GaussianMode, RecursiveMap
from star.core.proposals.guard import Guard
from star.core.proposals.placement import Placed
from star.core.proposals.proposal import Proposal
from star.core.proposals.transport import TransportMap
from star.core.requests import Features
from star.core.simulations import Simulations
from star.core.training_set import TrainingSet
from star.core.truncation import Truncated
from star.core.whitening import Whitening
from star.errors import StoreError
from star.io.arrays import Stored, prefixed, section
from star.problem.priors.prior import Prior
from star.problem.structure import Structure
from star.store.fingerprint import definition_digest
from star.store.shards import StoredShard

T = TypeVar("T")
Arrays = dict[str, np.ndarray]
# What a kind of step is called on disk, where that differs.
FILES = {"design": "orders", "half": "network", "ensemble": "network"}

# A class's stored names. `stored=field` is for a field that has another name.
_NAMES: dict[type, str] = {
    Binning: "centre scale row trend scores profile",
    Bound: "centres factors",
    Chart: "indices low period start",
    Domain: "centres shrinks",
    Errors: "mean sd within_modes",
    ModeFocus: "width ends floors depth",
    Columns: "knee centre scale",
    Components: "columns centres roots peaks kept",
    Compression: "mean size projection kept limits centre scale",
    CustomFeatures: "centre scale",
    Design: "fraction held_out lessons=embedding_calls other_calls first",
    Failures: "hopeless=invalid theta failed",
    Guard: "pressure=boundary_mass lost_variance efficiency covered strict=last",
    Locator: "u eta",
    Neighbours: "places axis scale marks centre lengths limits levels",
    Nodes: "shape locations scatter=covariance",
    Partition: "column threshold children leaf depth",
    Pooling: "varying spreads modelled",
    RandomEffects: "first second last",
    RecursiveMap: "mean factor scale terms coefficients",
    RidgeSummaries: "mean coefficients",
    Structure: "label near sphere radians",
    TransportMap: "mean factor scale terms coefficients",
    Truncated: "sampler effective_samples efficiency log_volume narrowing=contraction",
    Weightless: "given left_out",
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
            return _stored_pairs(stored, arguments["simulations"], arguments["embedding"], cache)
        case "network" | "half" | "ensemble":
            return stored_network(stored, prior)
        case "truncation":
            parts = {"chart": stored_chart(stored), "bound": stored_bound(stored)}
            draws = {"chains": stored.arrays["chains"], "errors": _errors(stored)}
            return _built(
                Truncated, stored.facts, **parts, **draws, guard=_built(Guard, stored.facts)
            )
    return stored.facts["value"]


def proposal_arrays(proposal: Proposal) -> Arrays:
    arrays, focus = _arrays("bound", proposal.bound) | _chart(proposal.chart), proposal.focus
    if isinstance(focus, Focus | GaussianFocus):
        arrays["focus.active"] = focus.active
        parts: Sequence[ModeFocus | GaussianMode] = focus.parts
        for m, part in enumerate(parts):
            arrays |= prefixed(f"focus.{m}", _named(part.frame) | _mode_arrays(part))
    return arrays


def stored_proposal(stored: Stored, prior: Prior) -> Proposal:
    bound = stored_bound(stored) if stored.section("bound") else None
    return Proposal(prior, bound, _focus(stored.section("focus")), stored_chart(stored))


def stored_chart(stored: Stored) -> Chart:
    return _built(Chart, arrays) if (arrays := stored.section("chart")) else Chart()


def stored_bound(stored: Stored) -> Bound:
    return _built(Bound, stored.section("bound"))


def stored_design(stored: Stored, prior: Prior) -> Design:
    draws = {name: stored.arrays[name] for name in ("theta", "seeds")}
    # Formats 1 to 3 have only the sum of a round's calls, and no round of theirs grows.
    new = stored.arrays.get("new", np.zeros(len(draws["seeds"]), "i1"))
    facts = {"other_calls": stored.facts.get("charged"), "first": None} | stored.facts
    return _built(Design, facts, proposal=stored_proposal(stored, prior), new=new, **draws)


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

    def member(start: str) -> Posterior:
        state = _renamed(stored.section(f"{start}estimator"), *_STATE)
        with torch.random.fork_rng([]):
            estimator = architecture.restore(features, state)
        load_state(estimator, state)
        arrays = stored.section(f"{start}summariser")
        summaries: Any = _built(Compression if "kept" in arrays else RidgeSummaries, arrays)
        frame, order = _built(Whitening, stored.section("frame")), architecture.order(prior.names)
        parts = features, summaries, stored_proposal(stored, prior), stored_failures(stored)
        domain = _built(Domain, known) if (known := stored.section("domain")) else None
        return Posterior(estimator.eval(), order, frame, *parts, domain)

    whole = Trained(member(""), architecture, facts["history"], facts["examples"])
    if (errors := _errors(stored)) is None:
        return whole
    return mixed(whole, [whole.posterior, member("half.0."), member("half.1.")], errors)


def _network(trained: Trained) -> Stored:
    posterior, architecture = trained.single, trained.architecture
    arrays, facts = _features(posterior.features, "nodes")
    arrays |= _arrays("frame", posterior.frame) | _arrays("errors", trained.errors)
    arrays |= _arrays("domain", posterior.domain)
    arrays |= _failures(posterior.failures) | proposal_arrays(posterior.proposal)
    for start, member in zip(
        ("", "half.0.", "half.1."), trained.members or [posterior], strict=False
    ):
        state = _renamed(state_arrays(member.estimator), *_STATE[::-1])
        arrays |= prefixed(f"{start}estimator", state) | _arrays(
            f"{start}summariser", member.summaries
        )
    facts |= {
        "network": architecture.network.model_dump(mode="json"),
        "groups": architecture.groups,
        "examples": trained.pairs,
        "history": trained.history,
        "best_epoch": trained.best_epoch,
    }
    if isinstance(architecture, CustomArchitecture):
        facts["estimator"] = _recipe(architecture.recipe)
    return Stored(arrays, facts)


def _errors(stored: Stored) -> Errors | None:
    return _built(Errors, arrays) if (arrays := stored.section("errors")) else None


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
    arrays |= _arrays("components", features.components)
    if rows := features.weightless:
        parts = _named(rows) | _arrays("scales", rows.scales) | _arrays("boxes", rows.boxes)
        arrays |= prefixed("weightless", parts)
    if not (context := features.context):
        return Stored(prefixed(prefix, arrays), {})
    arrays |= _arrays("within", context.within) | _arrays("between", context.between)
    if pooling := context.pooling:
        own = _named(pooling) | prefixed("network", pooling.network.to_arrays())
        own |= _arrays("rows", pooling.rows) | _arrays("objects", pooling.objects)
        own |= _arrays("effects", pooling.effects) | _arrays("effects", pooling.effects.scales)
        arrays |= prefixed("pooling", own)
    return Stored(prefixed(prefix, arrays), {"structure": _named(context.structure)})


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
        _context(facts, arrays) if (facts := stored.facts.get("structure")) else None,
        _built(Components, own) if (own := section(arrays, "components")) else None,
        _weightless(own) if (own := section(arrays, "weightless")) else None,
    )


def _weightless(arrays: Arrays) -> Weightless:
    scales, boxes = section(arrays, "scales"), section(arrays, "boxes")
    return _built(
        Weightless, arrays, scales=_built(Columns, scales), boxes=_built(Partition, boxes)
    )


def _context(structure: Mapping[str, Any], arrays: Arrays) -> Context:
    facts = {name: tuple(x) if isinstance(x, list) else x for name, x in structure.items()}
    within, between = (
        _built(Neighbours, own) if (own := section(arrays, name)) else None
        for name in ("within", "between")
    )
    pooling = None
    if own := section(arrays, "pooling"):
        scales = {name: _built(Columns, section(own, name)) for name in ("rows", "objects")}
        mixed_model = section(own, "effects")
        effects = _built(RandomEffects, mixed_model, scales=_built(Columns, mixed_model))
        network = InnerSet.from_arrays(section(own, "network"))
        pooling = _built(Pooling, own, **scales, effects=effects, network=network)
    return Context(_built(Structure, facts), within, pooling, between)


def _nodes(arrays: Arrays) -> Nodes:
    return _built(Nodes, arrays, binning=_built(Binning, arrays))


def _focus(arrays: Arrays) -> Thinning | None:
    if not arrays:
        return None
    if "active" not in arrays:  # Format 1 has one Gaussian, on all parameters.
        arrays = prefixed("0", arrays) | {"active": np.arange(len(arrays["mean"]))}
    modes = list(takewhile(len, (section(arrays, str(m)) for m in count())))
    if "radii" in modes[0]:
        gaussians = (GaussianMode(_built(RecursiveMap, m), *m["radii"].tolist()) for m in modes)
        return GaussianFocus(tuple(gaussians), arrays["active"])
    parts = (
        ModeFocus(
            _built(TransportMap, m), float(m["width"]), m["ends"], m["floors"], float(m["depth"])
        )
        for m in modes
    )
    return Focus(tuple(parts), arrays["active"])


def _mode_arrays(part: ModeFocus | GaussianMode) -> dict[str, Any]:
    if isinstance(part, GaussianMode):
        return {"radii": [part.width, part.reach, part.level]}
    return _named(part)


def _chart(chart: Chart) -> Arrays:
    return _arrays("chart", chart if len(chart.indices) else None)


def _failures(failures: Failures | None) -> Arrays:
    return _arrays("failures", failures) | _arrays("failures.boxes", failures and failures.boxes)


def _design(design: Design) -> Stored:
    draws = {"theta": design.theta, "seeds": design.seeds, "new": design.new}
    return Stored(draws | proposal_arrays(design.proposal), _named(design))


def _pairs(pairs: TrainingSet) -> Stored:
    names = [shard.name for shard in pairs.shards if isinstance(shard, StoredShard)]
    arrays = {"made": pairs.made, "succeeded": pairs.succeeded} | _failures(pairs.failures)
    return Stored(arrays, {"shards": names, "training_shards": pairs.training_shards})


def _stored_pairs(
    stored: Stored, simulations: Simulations, embedding: FittedEmbedding, cache: Path
) -> TrainingSet:
    source = simulations.requests.simulator.prior, simulations.proposal, embedding, simulations.seed
    shards = [StoredShard(cache, name) for name in stored.facts["shards"]]
    calls = stored.arrays["made"], stored.arrays["succeeded"], stored_failures(stored)
    return TrainingSet(*source, shards, stored.facts["training_shards"], *calls)


def _truncation(truncated: Truncated) -> Stored:
    arrays = {"chains": truncated.chains} | _arrays("bound", truncated.bound)
    arrays |= _chart(truncated.chart) | _arrays("errors", truncated.errors)
    facts: dict[str, Any] = {
        "pressed": truncated.pressed,
        "ellipsoids": len(truncated.bound.centres),
    }
    facts["pressed_because"] = truncated.guard.finding if truncated.pressed else None
    return Stored(arrays, _named(truncated) | _named(truncated.guard) | facts)


_ENCODERS: dict[str, Callable[[Any], Stored]] = {
    "proposal": lambda placed: Stored(proposal_arrays(placed.proposal), {"calls": placed.calls}),
    "design": _design,
    "embedding": _embedding,
    "pairs": _pairs,
    "network": _network,
    "half": _network,
    "ensemble": _network,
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
