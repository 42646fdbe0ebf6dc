"""Simulating a round's examples, each reduced to a vector as it is made."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from star.compute.workers import capacity
from star.console import progress
from star.features.adaptive import AdaptiveFeatures
from star.features.nodes import Nodes
from star.io.examples import write_shard
from star.pipeline.dispatch import dispatched
from star.pipeline.orders import Orders, pieces

T = TypeVar("T")
_SHARD_EXAMPLES = 2000
_SHARD_OBJECTS = 4_000_000


class Reduced(NamedTuple):
    rows: np.ndarray  # [set]: the call that each came from
    sizes: np.ndarray  # [set]
    weights: np.ndarray  # [set, feature]
    objects: np.ndarray | None  # of all sets, one after another


class Thinned(NamedTuple):
    theta: np.ndarray  # [set, d]
    sizes: np.ndarray  # [set], before thinning
    sets: list[np.ndarray]


def shard_size(mean_size: float, keep_objects: bool, examples: int) -> int:
    """Examples per shard: the most that a kill can lose, for each worker."""
    limit = int(_SHARD_OBJECTS / max(mean_size, 1)) if keep_objects else _SHARD_EXAMPLES
    most = max(min(limit, _SHARD_EXAMPLES), 1)
    return -(-examples // (4 * -(-examples // (4 * most))))  # Equal ones, so that no worker idles.


def reduce(
    orders: Orders, nodes: Nodes | AdaptiveFeatures, keep_objects: bool, most: int | None = None
) -> Reduced:
    """Of up to `most` sets from each call."""
    most = most or pieces(orders.simulator, orders.fraction)
    rows, sizes, kept = [], [], [np.empty((0, len(orders.simulator.columns)), np.float32)]
    weights = np.empty((len(orders) * most, len(nodes)), "f4")
    for i, (row, objects) in enumerate(orders.sets(most)):
        weights[i] = nodes.weights(objects)
        rows.append(row)
        sizes.append(len(objects))
        if keep_objects:
            kept.append(objects.astype(np.float32))
    together = np.concatenate(kept) if keep_objects else None
    return Reduced(np.array(rows, int), np.array(sizes, int), weights[: len(rows)], together)


def make_shard(
    orders: Orders, first: int, nodes: Nodes | AdaptiveFeatures, path: Path, keep_objects: bool
) -> None:
    """`first` is the number of its first call among the round's."""
    rows, sizes, weights, objects = reduce(orders, nodes, keep_objects)
    write_shard(path, first + rows, orders.theta[rows], sizes, weights, objects)


def thinned(orders: Orders, most: int, workers: int) -> Thinned:
    """Up to `most` random objects from each call."""
    tasks = [partial(_thinned, part, most) for part in orders.shared_out()]
    found = [each for part in dispatched(tasks, workers) for each in part]
    theta = np.reshape([each[0] for each in found], (-1, orders.theta.shape[1]))
    return Thinned(theta, np.array([each[1] for each in found], int), [each[2] for each in found])


def measured(
    orders: Orders, measure: Callable[[np.ndarray], T], workers: int, title: str
) -> tuple[Orders, list[T]]:
    """The calls that succeed, and `measure` of one set from each."""
    parts = orders.shared_out(max(4 * capacity(workers), len(orders) // 50))
    rows, found, first = [], [], 0
    with progress(title) as report:
        tasks = [partial(_measured, part, measure) for part in parts]
        for part, pairs in zip(parts, dispatched(tasks, workers), strict=True):
            rows += [first + row for row, _ in pairs]
            found += [value for _, value in pairs]
            report((first := first + len(part)) / len(orders))
    return orders[np.array(rows, int)], found


def _measured(orders: Orders, measure: Callable[[np.ndarray], T]) -> list[tuple[int, T]]:
    return [(row, measure(objects)) for row, objects in orders.sets(1)]


def some_objects(orders: Orders, share: float) -> np.ndarray:
    """A random `share` of the objects of all the calls."""
    rng, none = (
        np.random.default_rng(orders.seeds),
        np.empty((0, len(orders.simulator.columns)), "f4"),
    )
    return np.concatenate([none, *(c[rng.random(len(c)) < share] for c in orders)])


def _thinned(orders: Orders, most: int) -> list[tuple[np.ndarray, int, np.ndarray]]:
    rng = np.random.default_rng(orders.seeds)
    return [
        (orders.theta[i], len(c), rng.choice(c, min(len(c), most), False))
        for i, c in orders.sets(1)
    ]
