"""Making a round's training set. The embedding pools each catalogue as soon as it is made."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from star.core.embeddings.embedding import FittedEmbedding
from star.core.failures import Failures
from star.core.pairs import LoadedPairs, Shard, Shards
from star.core.proposals.proposal import Proposal
from star.core.runtime import Cache, Observer
from star.core.simulations import Simulations
from star.core.stopping import shortfall
from star.errors import SimulatorError
from star.problem.priors.prior import Prior

_SHARD_PAIRS, _SHARD_OBJECTS = 2000, 4_000_000  # the most that a kill can lose, for each worker
_FEWEST_SETS = 50, 10  # to train on, and to validate on
_FIRST = 1 / 3  # of the calls, from which the need for the others is judged


@dataclass(frozen=True)
class TrainingSet:
    """The calls numbered below `held_out` are for validation, and their shards come last."""

    prior: Prior  # that the posterior is wanted under
    proposal: Proposal
    embedding: FittedEmbedding
    shards: Sequence[Shard]
    held_out: int
    subsamples: int  # sets from each call
    succeeded: np.ndarray  # [call], for as many as were made
    failures: Failures | None
    seed: int

    @classmethod
    def of(
        cls,
        simulations: Simulations,
        embedding: FittedEmbedding,
        shards: Sequence[Shard],
        succeeded: np.ndarray,
        failures: Failures | None,
    ) -> "TrainingSet":
        requests = simulations.requests
        source = requests.simulator.prior, simulations.proposal, embedding, shards
        sizes = simulations.held_out, requests.subsamples
        return cls(*source, *sizes, succeeded, failures, simulations.seed)


@dataclass(frozen=True)
class Stopping:
    """Whether the stopping rule applies, and the `ridge` of the compression that it judges by."""

    applies: bool
    ridge: float = field(default=1.0, compare=False)


def embed(
    simulations: Simulations,
    embedding: FittedEmbedding,
    stopping: Stopping,
    cache: Cache,
    observer: Observer,
) -> TrainingSet:
    with cache.shards(simulations.workers, simulations, embedding) as shards:
        work = _Work(simulations, embedding, shards, stopping.ridge)
        training, validation = work.numbers()
        if stopping.applies:  # The first answer for these calls holds for every network.
            calls = cache("enough", _enough, work)
            if calls < len(simulations.requests):
                observer.say(f"{calls:,} calls are enough: more would hardly move the posterior")
            training = [number for number in training if work.spans[number].start < calls]
        made = work.make(training + validation)
    count, held = work.spans[training[-1]].stop, simulations.held_out
    succeeded = np.full(count, not simulations.requests.may_fail)
    for shard in made if simulations.requests.may_fail else ():
        succeeded[shard.load().calls] = True
    if succeeded.all():
        return TrainingSet.of(simulations, embedding, made, succeeded, None)
    observer.say(f"{np.sum(~succeeded):,} of {count:,} calls failed, and count as impossible")
    if np.less([succeeded[held:].sum(), succeeded[:held].sum()], _FEWEST_SETS).any():
        raise SimulatorError(
            f"Only {succeeded.sum()} of a round's calls succeeded. Allow more, or narrow the prior"
        )
    failures = Failures.fit(simulations.requests.theta[:count], ~succeeded)
    return TrainingSet.of(simulations, embedding, made, succeeded, failures)


@dataclass(frozen=True)
class _Work:
    """A round's calls, cut into shards."""

    simulations: Simulations
    embedding: FittedEmbedding = field(compare=False)
    shards: Shards = field(compare=False)
    ridge: float = field(compare=False)

    @cached_property
    def spans(self) -> list[slice]:
        """Each shard's calls: those for training, in equal ones so that no worker idles, first."""
        count, held = len(self.simulations.requests), self.simulations.held_out
        most = _SHARD_PAIRS
        if self.embedding.keeps_objects:
            most = max(min(int(_SHARD_OBJECTS / max(self.embedding.mean_size, 1)), most), 1)
        size = math.ceil((count - held) / (4 * math.ceil((count - held) / (4 * most))))
        parts = (held, count, size), (0, held, size // 2 + 1)
        return [
            slice(i, min(i + n, stop)) for start, stop, n in parts for i in range(start, stop, n)
        ]

    def numbers(self) -> tuple[list[int], list[int]]:
        """Of the shards for training, and of those for validation."""
        count = sum(span.start >= self.simulations.held_out for span in self.spans)
        return list(range(count)), list(range(count, len(self.spans)))

    def make(self, numbers: list[int]) -> list[Shard]:
        if missing := self.shards.missing(numbers):
            spans, simulations = self.spans, self.simulations
            stop = max(spans[number].stop for number in numbers)
            requests = simulations.archive.filled(simulations.requests[:stop])
            how = self.embedding.features, self.embedding.keeps_objects
            tasks = {
                n: partial(requests[spans[n]].pooled, *how, first=spans[n].start) for n in missing
            }
            self.shards.make(tasks, "pooling" if requests.kept.all() else "simulating")
        return [self.shards[number] for number in numbers]


def _enough(work: _Work) -> int:
    """How many of the calls are worth making, judged from the first of them."""
    training, validation = work.numbers()
    first, wanted = training[: 2 * max(round(_FIRST * len(training) / 2), 1)], len(training)
    pairs = LoadedPairs.of(work.make(first + validation))
    count = int(np.sum(pairs.calls >= work.simulations.held_out))
    if min(count, len(pairs.calls) - count) > 4 * max(_FEWEST_SETS):
        pairs = replace(pairs, theta=work.simulations.proposal.chart.unwrap(pairs.theta))
        factor = max(shortfall(pairs, count, work.embedding, work.ridge), 1)
        wanted = int(min(2 * np.ceil(factor * len(first) / 2), wanted))
    return work.spans[training[wanted - 1]].stop
