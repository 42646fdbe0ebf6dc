"""Making a round's training set. The embedding pools each catalogue as soon as it is made."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from star.core.embeddings.embedding import FittedEmbedding
from star.core.failures import Failures
from star.core.pairs import Shard
from star.core.proposals.proposal import Proposal
from star.core.runtime import Cache, Observer
from star.core.simulations import Simulations
from star.errors import SimulatorError
from star.problem.priors.prior import Prior

_SHARD_PAIRS, _SHARD_OBJECTS = 2000, 4_000_000  # the most that a kill can lose, for each worker
_FEWEST_SETS = 50, 10  # to train on, and to validate on


@dataclass(frozen=True)
class TrainingSet:
    """The first `training_shards` are for training, and the others for validation."""

    prior: Prior  # that the posterior is wanted under
    proposal: Proposal
    embedding: FittedEmbedding
    seed: int
    shards: Sequence[Shard]
    training_shards: int
    made: np.ndarray  # the numbers of the calls
    succeeded: np.ndarray  # the numbers of those that gave a catalogue
    failures: Failures | None
    half: int | None = None  # If so, only the calls of even (0) or odd (1) number are trained on.

    def halves(self) -> list["TrainingSet"]:
        return [replace(self, half=half) for half in (0, 1)]


def embed(
    simulations: Simulations,
    embedding: FittedEmbedding,
    size: int,
    cache: Cache,
    observer: Observer,
) -> TrainingSet:
    """Of the first `size` calls for training, which is one of `simulations.sizes`."""
    requests, held, archive = simulations.requests, simulations.held_out, simulations.archive
    training, validation = _spans(simulations, embedding)
    spans = dict(enumerate(training + validation))
    stops = [held + size] * len(training) + [simulations.held_out_for(size)] * len(validation)
    numbers = [number for number, span in spans.items() if span.stop <= stops[number]]
    made = np.concatenate([np.arange(len(requests))[spans[number]] for number in numbers])
    with cache.shards(simulations.workers, simulations, embedding) as store:
        if missing := store.missing(numbers):
            kept = archive.filled(requests[made]).kept.all()
            located, how = archive.located(requests), (embedding.features, embedding.keeps_objects)
            tasks = {
                n: partial(located[spans[n]].pooled, *how, first=spans[n].start) for n in missing
            }
            store.make(tasks, "pooling" if kept else "simulating")
        shards = [store[number] for number in numbers]
    succeeded, failures = made, None
    if requests.may_fail:
        succeeded = made[np.isin(made, np.concatenate([shard.load().calls for shard in shards]))]
    if lost := len(made) - len(succeeded):
        observer.say(f"{lost:,} of {len(made):,} calls failed, and count as impossible")
        if np.less([np.sum(succeeded >= held), np.sum(succeeded < held)], _FEWEST_SETS).any():
            raise SimulatorError(
                f"Only {len(succeeded)} of a round's calls succeeded. Allow more, or narrow the "
                "prior"
            )
        failures = Failures.fit(requests.theta[made], ~np.isin(made, succeeded))
    source = requests.simulator.prior, simulations.proposal, embedding, simulations.seed
    count = sum(number < len(training) for number in numbers)
    return TrainingSet(*source, shards, count, made, succeeded, failures)


def _spans(simulations: Simulations, embedding: FittedEmbedding) -> tuple[list[slice], list[slice]]:
    """The calls of each shard, for training and for validation. Every size ends with a shard."""
    most, sizes = _SHARD_PAIRS, simulations.sizes
    if embedding.keeps_objects:
        most = max(min(int(_SHARD_OBJECTS / max(embedding.mean_size, 1)), most), 1)

    def cut(ends: list[int], multiple: int) -> list[slice]:
        """In equal ones, so that no worker idles."""
        edges = ends[:1]
        for start, stop in pairwise(ends):
            count = multiple * math.ceil((stop - start) / (multiple * most))
            edges += np.linspace(start, stop, count + 1)[1:].round().astype(int).tolist()
        return [slice(*pair) for pair in pairwise(edges) if pair[0] < pair[1]]

    held = simulations.held_out
    return (
        cut([held + size for size in (0, *sizes)], 4 if len(sizes) == 1 else 2),
        cut([0, *map(simulations.held_out_for, sizes)], 2 if len(sizes) == 1 else 1),
    )
