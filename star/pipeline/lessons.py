"""A round's adaptive features, learnt from catalogues that no network is trained on."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch

from star.compute.workers import in_parallel
from star.features.adaptive import AdaptiveFeatures, outer
from star.features.columns import Columns
from star.features.encoder import Encoder
from star.features.learning import Lessons, learn
from star.features.locator import Locator
from star.features.lookup import Histogram
from star.features.nodes import Nodes
from star.features.partition import Partition
from star.features.whitening import Whitening
from star.io.store import Stored, prefixed
from star.pipeline.dispatch import dispatched
from star.pipeline.orders import Orders
from star.pipeline.simulation import some_objects
from star.pipeline.supply import Supply
from star.seeding import stream

_PILOT_SETS = 128
_PER_SET = 4000  # the most objects that are taken from a pilot catalogue
_PER_LESSON = 1000
_LEAST_FOR_NODES = 100  # objects in a typical set
_TREE_VALUES = 1000  # objects times columns for the partition, for each step of learning
_POINTS = 2048  # of the locator
_SCATTER_WORK = 2.5e7  # for each example: objects times dense features squared
_UNSEEN = 0.5  # objects that are taken to have fallen where none did
_SCATTER_OBJECTS = 60  # the most, for each example
# Few examples cannot fit the fine detail of leaves and nodes, so their noise is overstated.
_EXAMPLES_EACH, _MOST_DOUBT = 2.2, 2.0


@dataclass(frozen=True)
class FeatureJob:
    """Features for a round of so many `examples`."""

    supply: Supply
    examples: int
    seed: int
    steps: int
    nodes: tuple[int, ...]
    tabulate_above: float = math.inf

    def run(self) -> Stored:
        """The features, the covariance of one object's terms, and a set's mean size."""
        _, sizes, sets = self.supply.pilot(_PILOT_SETS, _PER_SET)
        size, rng = max(float(sizes.mean()), 1.0), stream(self.seed, "features")
        count = max(int(500 * self.steps / min(size, _PER_LESSON)), 200)
        theta, _, taught = self.supply.taught(count, size, _PER_LESSON)
        pooled = rng.permutation(np.concatenate(sets))
        if sum(map(len, [pooled, *taught])) < 20 or len(pooled) < 2:  # Only N is left to tell.
            taught = [pooled := np.zeros((2, pooled.shape[1]))] * len(theta)
        objects, lengths = np.concatenate(taught), np.array([len(c) for c in taught])
        columns = Columns.fit(
            np.concatenate([pooled[:100_000], rng.permutation(objects)[:100_000]])
        )
        lessons = Lessons(theta[lengths > 0], lengths[lengths > 0], columns(objects))
        bank = self.supply.region.sample(_POINTS, rng)
        shape, steps = self.nodes if size >= _LEAST_FOR_NODES else None, self.steps
        x = columns(pooled)
        tasks: list[Callable[[], Any]] = [
            partial(
                _smooth,
                lessons,
                steps,
                bank,
                x[: min(48 * steps, 12_000)],
                stream(self.seed, "encoder"),
            ),
            partial(_fixed, lessons, _TREE_VALUES * steps, x, shape, stream(self.seed, "tree")),
        ]
        (encoder, locator), (partition, nodes) = in_parallel(tasks, self.supply.workers, here=True)
        points = None
        if nodes and size > self.tabulate_above and len(columns) == 2:
            points = Histogram.points(nodes.binning, x)
        parts = Encoder.from_arrays(encoder), partition, nodes, locator, points
        features = AdaptiveFeatures(columns, *parts)
        scatter = {"scatter": self._scatter(features, pooled, size)}
        return Stored(prefixed("features", features.to_arrays()) | scatter, {"mean_size": size})

    def _scatter(self, features: AdaptiveFeatures, pooled: np.ndarray, size: float) -> np.ndarray:
        """Its noise passes into the summaries, so it needs far more objects than the sets."""
        centre = features.terms(pooled[:1000])[0].mean(0)
        wanted = self.examples * min(_SCATTER_OBJECTS, _SCATTER_WORK / len(centre) ** 2 / 4)
        count = int(np.clip(wanted / size, _PILOT_SETS, max(self.examples // 10, _PILOT_SETS)))
        orders = self.supply.near(count)
        share = wanted / (len(orders) * size)
        tasks = [partial(_moments, part, features, centre, share) for part in orders.shared_out(4)]
        moments = np.sum(list(dispatched(tasks, self.supply.workers)), 0)
        objects = max(moments[0, 0], 1)
        moments /= objects
        unseen = _UNSEEN / objects * np.eye(len(moments) - 1)
        scatter = moments[1:, 1:] - np.outer(moments[0, 1:], moments[0, 1:]) + unseen
        fine = np.arange(len(centre), len(scatter))
        scatter[fine, fine] *= 1 + min(_EXAMPLES_EACH * len(fine) / self.examples, _MOST_DOUBT)
        return scatter


def _smooth(
    lessons: Lessons, steps: int, bank: np.ndarray, x: np.ndarray, rng: np.random.Generator
) -> tuple[dict[str, np.ndarray], Locator]:
    encoder, natural = learn(lessons, steps, rng)
    with torch.inference_mode():
        eta = natural(*natural.locate(bank)).numpy()
    u = Whitening.fit(bank).forward(bank)
    return encoder.to_arrays(), Locator.fit(u, eta, encoder.phi(x))


def _fixed(
    lessons: Lessons,
    values: int,
    x: np.ndarray,
    shape: tuple[int, ...] | None,
    rng: np.random.Generator,
) -> tuple[Partition, Nodes | None]:
    rows = rng.permutation(len(lessons.objects))[: values // max(x.shape[1], 4)]
    u = Whitening.fit(lessons.theta).forward(lessons.theta)
    owner = np.repeat(np.arange(len(u)), lessons.sizes)
    nodes = Nodes.placed(outer(x), shape) if shape else None
    return Partition.fit(lessons.objects[rows], u[owner[rows]]), nodes


def _moments(
    orders: Orders, features: AdaptiveFeatures, centre: np.ndarray, share: float
) -> np.ndarray:
    return features.moments(some_objects(orders, share), centre)
