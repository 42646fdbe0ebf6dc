"""Simulating a round's examples, each reduced to node weights as it is made.

Every example has its own seed, so the examples are the same however the work is shared out.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from star.compute.team import Team
from star.compute.workers import in_parallel
from star.console import progress
from star.errors import StarError
from star.features.adaptive import AdaptiveFeatures
from star.features.nodes import Nodes
from star.io.examples import shard_path, write_shard
from star.model.simulator import Simulator, simulate

_SHARD_EXAMPLES = 2000
_SHARD_OBJECTS = 4_000_000


@dataclass(frozen=True)
class Orders:
    """Catalogues to make: one for each row of `theta`, from the seed beside it."""

    simulator: Simulator
    fraction: float
    theta: np.ndarray
    seeds: np.ndarray

    @classmethod
    def at(
        cls, simulator: Simulator, fraction: float, theta: np.ndarray, rng: np.random.Generator
    ) -> "Orders":
        return cls(simulator, fraction, theta, rng.integers(2**63, size=len(theta)))

    def split(self, size: int) -> list["Orders"]:
        parts = [slice(start, start + size) for start in range(0, len(self.seeds), size)]
        return [Orders(self.simulator, self.fraction, self.theta[p], self.seeds[p]) for p in parts]

    def shared_out(self, tasks: int = 8) -> list["Orders"]:
        """In parts that do not depend on the number of workers."""
        return self.split(-(-len(self.seeds) // tasks))

    def __iter__(self) -> Iterator[np.ndarray]:
        for theta, seed in zip(self.theta, self.seeds.tolist(), strict=True):
            yield simulate(self.simulator, self.simulator.prior.named(theta), self.fraction, seed)


def shard_size(mean_size: float, keep_objects: bool, examples: int) -> int:
    """Examples per shard: the most that a kill can lose, for each worker."""
    limit = int(_SHARD_OBJECTS / max(mean_size, 1)) if keep_objects else _SHARD_EXAMPLES
    most = max(min(limit, _SHARD_EXAMPLES), 1)
    return -(-examples // (4 * -(-examples // (4 * most))))  # Equal ones, so that no worker idles.


def make_shards(
    shards: dict[int, Orders],
    nodes: Nodes | AdaptiveFeatures,
    folder: Path,
    keep_objects: bool,
    workers: int | None,
    team: Team,
) -> None:
    """This rank's share of `shards`. The leader raises any rank's failure."""
    mine = list(shards.items())[team.rank :: team.size]
    tasks = [partial(_shard, part, nodes, shard_path(folder, i), keep_objects) for i, part in mine]
    failure = None
    try:
        with progress("simulating", team.leads) as report:
            for done, _ in enumerate(in_parallel(tasks, team.workers(workers)), 1):
                report(done / len(tasks))
    except StarError as error:
        failure = error
    failures = [error for error in [failure, *team.gather(failure)] if error is not None]
    if failures and team.leads:
        raise failures[0]


def reduce(
    orders: Orders, nodes: Nodes | AdaptiveFeatures, keep_objects: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The sizes and node weights of the ordered catalogues, and their objects if asked for."""
    sizes = np.empty(len(orders.seeds), np.int64)
    weights, kept = np.empty((len(sizes), len(nodes)), np.float32), []
    for i, catalogue in enumerate(orders):
        sizes[i], weights[i] = len(catalogue), nodes.weights(catalogue)
        if keep_objects:
            kept.append(catalogue.astype(np.float32))
    return sizes, weights, np.concatenate(kept) if keep_objects else None


def thinned(orders: Orders, most: int, workers: int) -> tuple[np.ndarray, list[np.ndarray]]:
    """The sizes of the ordered catalogues, and up to `most` random objects of each."""
    tasks = [partial(_thinned, part, most) for part in orders.shared_out()]
    sizes, sets = zip(*(pair for part in in_parallel(tasks, workers) for pair in part), strict=True)
    return np.array(sizes), list(sets)


def _thinned(orders: Orders, most: int) -> list[tuple[int, np.ndarray]]:
    rng = np.random.default_rng(orders.seeds)
    return [(len(c), rng.choice(c, min(len(c), most), False)) for c in orders]


def _shard(orders: Orders, nodes: Nodes | AdaptiveFeatures, path: Path, keep_objects: bool) -> None:
    write_shard(path, orders.theta, *reduce(orders, nodes, keep_objects))
