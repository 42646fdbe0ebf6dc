"""A round's entry in `run.json`."""

from typing import Any

from star.core.estimation import Errors
from star.core.rounds import Round
from star.core.truncation import Truncated
from star.store.cache import Entry, TimedCache
from star.store.formats import encode
from star.store.shards import StoredShard

Record = dict[str, Any]
_EXPLAINED = "design", "embedding", "pairs", "network"


def round_record(done: Round, cache: TimedCache) -> Record:
    """`cache` has the entries of the round's steps."""
    entries = cache.latest | {"network": cache.network}
    network, shard = done.network, done.pairs.shards[0]
    losses = network.history[network.best_epoch]["validation"]
    names = ["+".join(group) for group in network.architecture.groups]
    simulating = entries["embedding"].seconds + entries["pairs"].seconds
    record = {
        "round": done.index,
        "stage": f"k{done.step.k}",
        "k": done.step.k,
        "last": done.step.last,
        "repeat": done.step.repeat,
        "seed": done.simulations.seed,
        "examples": network.pairs,
        "charged": done.charged,
        "failed": len(done.pairs.made) - len(done.pairs.succeeded),
        "epochs": len(network.history),
        "validation_loss": sum(losses),
        "group_losses": dict(zip(names, losses, strict=True)),
        "lost_information": None,
        "box": done.simulations.box,
        "seconds": {"simulating": simulating, "training": entries["network"].seconds},
        "files": {
            "orders": entries["design"].name,
            "examples": shard.name.partition("/")[0] if isinstance(shard, StoredShard) else "",
            "network": entries["network"].name,
        },
        "inputs": {kind: entries[kind].inputs for kind in _EXPLAINED},
    }
    return with_truncation(record, done.truncation, entries["truncation"])


def error_lists(errors: Errors | None) -> dict[str, list[float]] | None:
    return None if errors is None else {k: v.tolist() for k, v in errors._asdict().items()}


def with_truncation(record: Record, truncated: Truncated, entry: Entry) -> Record:
    additions = {
        "seconds": {"sampling": entry.seconds},
        "files": {"truncation": entry.name},
        "inputs": {"truncation": entry.inputs},
    }
    merged = {key: record[key] | addition for key, addition in additions.items()}
    own = {
        "periodic": truncated.chart.indices.tolist(),
        "relative_errors": error_lists(truncated.errors),
    }
    return record | encode("truncation", truncated).facts | own | merged
