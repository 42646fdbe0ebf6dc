"""Making a round's examples, in shards that outlast a crash."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from star.console import say
from star.errors import SimulatorError
from star.inference.failures import Failures
from star.io.examples import Examples, shard_path
from star.io.store import Stored, read_arrays
from star.pipeline.dispatch import on_all_ranks
from star.pipeline.enough import growth
from star.pipeline.simulation import make_shard, shard_size
from star.pipeline.supply import Supply
from star.runs import cache
from star.settings import Network
from star.training.fresh import reducer

_FEWEST_SETS = 50, 10  # to train on, and to validate on
_FIRST = 1 / 3  # of the calls, from which the need for the others is judged


class Shard(NamedTuple):
    path: Path
    start: int  # of its calls
    stop: int


class Made(NamedTuple):
    shards: list[Path]  # those for validation last
    succeeded: np.ndarray  # [call], for as many as were made
    failures: Failures | None


@dataclass(frozen=True)
class ExampleJob:
    """The first `held_out` of the supply's calls are for validation."""

    supply: Supply
    held_out: int
    features: Stored
    network: Network
    folder: Path
    on_start: Callable[[], None]  # called unless some shards exist already

    def run(self, verdict: Path, may_stop: bool) -> Made:
        """If it `may_stop` once more calls would buy little, it records that in `verdict`.

        A verdict that is there already holds for every network, so that none needs further calls.
        """
        count, held = len(self.supply.orders), self.held_out
        size = shard_size(self.features.facts["mean_size"], self._whole, count - held)
        spans = [*_spans(held, count, size), *_spans(0, held, size // 2 + 1)]
        shards = [Shard(shard_path(self.folder, i), *span) for i, span in enumerate(spans)]
        training = [shard for shard in shards if shard.start >= held]
        validation = shards[len(training) :]
        if found := sum(shard.path.exists() for shard in shards):
            say(f"  reusing {found} of {len(shards)} shards of simulations")
        else:
            self.on_start()
        if may_stop:
            cache.fetch(verdict, partial(self._judge, training, validation))
        if stored := cache.read_if_sound(verdict):
            training = [shard for shard in training if shard.start < stored.facts["calls"]]
        paths = self._make(training + validation)
        return Made(paths, *self._outcomes(paths, training[-1].stop))

    @property
    def _whole(self) -> bool:
        return not self.network.on_nodes

    def _judge(self, training: list[Shard], validation: list[Shard]) -> Stored:
        first = training[: 2 * max(round(_FIRST * len(training) / 2), 1)]
        examples = Examples.read(self._make(first + validation))
        count = int(np.sum(examples.calls >= self.held_out))
        scatter, wanted = self.features.arrays["scatter"], len(training)
        if min(count, len(examples.calls) - count) > 4 * max(_FEWEST_SETS):
            factor = max(growth(examples, count, scatter, self.network.ridge), 1)
            wanted = int(min(2 * np.ceil(factor * len(first) / 2), wanted))
        calls = training[wanted - 1].stop
        if wanted < len(training):
            say(f"  {calls:,} calls are enough: more would hardly move the posterior")
        return Stored({}, {"calls": calls})

    def _make(self, shards: list[Shard]) -> list[Path]:
        shelf = self.supply.shelf
        if missing := [shard for shard in shards if not cache.read_if_sound(shard.path)]:
            orders = shelf.filled(self.supply.orders[: max(shard.stop for shard in shards)])
            make = partial(make_shard, nodes=reducer(self.features), keep_objects=self._whole)
            tasks = [partial(make, orders[a:b], a, path=path) for path, a, b in missing]
            title = "reducing" if orders.kept.all() else "simulating"
            on_all_ranks(tasks, title, shelf.workers, shelf.team)
        return [shard.path for shard in shards]

    def _outcomes(self, shards: list[Path], count: int) -> tuple[np.ndarray, Failures | None]:
        orders = self.supply.orders[:count]
        made = np.full(count, not orders.may_fail)
        for path in shards if orders.may_fail else ():
            made[read_arrays(path, ["weights", "objects"]).arrays["calls"]] = True
        if made.all():
            return made, None
        say(f"  {np.sum(~made):,} of {count:,} calls failed, and count as impossible")
        validation, training = np.split(made, [self.held_out])
        if np.less([training.sum(), validation.sum()], _FEWEST_SETS).any():
            raise SimulatorError(
                f"Only {made.sum()} of a round's calls succeeded. Allow more, or narrow the prior"
            )
        return made, Failures.fit(orders.theta, ~made)


def _spans(start: int, stop: int, size: int) -> list[tuple[int, int]]:
    return [(i, min(i + size, stop)) for i in range(start, stop, size)]
