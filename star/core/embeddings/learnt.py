"""The default embedding: sums of features that are learnt from single objects."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch

from star.core.embeddings.columns import Columns
from star.core.embeddings.compression import Compression
from star.core.embeddings.context import Context
from star.core.embeddings.contrastive import LabelledObjects, Locator, learn
from star.core.embeddings.embedding import Embedder, FittedEmbedding, Summaries
from star.core.embeddings.encoder import Encoder
from star.core.embeddings.features import AdaptiveFeatures, most_features, outer
from star.core.embeddings.lookup import Histogram
from star.core.embeddings.nodes import Nodes
from star.core.embeddings.partition import Partition
from star.core.requests import Requests
from star.core.simulations import Simulations
from star.core.whitening import Whitening
from star.problem.simulator import structure_of
from star.seeding import stream

_PILOT_SETS, _PER_PILOT_SET = 128, 4000  # catalogues that set the scales, and objects from each
_PER_SET = 1000  # the most objects that are learnt from, of one catalogue
_LEAST_FOR_NODES = 100  # objects in a typical set
_TREE_VALUES = 1000  # objects times columns for the partition, for each step of learning
_POINTS = 2048  # of the locator
_COVARIANCE_WORK = 2.5e7  # for each training pair: objects times dense features squared
_COVARIANCE_OBJECTS = 60  # the most, for each training pair
_UNSEEN = 0.5  # objects that are taken to have fallen where none did
# Few pairs cannot fit the fine detail of leaves and nodes, so their noise is overstated.
_PAIRS_EACH, _MOST_INFLATION = 2.2, 2.0


@dataclass(frozen=True)
class FittedFeatures(FittedEmbedding):
    features: AdaptiveFeatures
    covariance: np.ndarray  # of one object's terms of the sums

    def compress(
        self, pooled: np.ndarray, sizes: np.ndarray, u: np.ndarray, ridge: float
    ) -> tuple[Summaries, np.ndarray]:
        covariance = self.covariance.copy()
        fine = np.arange(self.features.dense, len(covariance))
        covariance[fine, fine] *= 1 + min(_PAIRS_EACH * len(fine) / len(u), _MOST_INFLATION)
        context = self.features.context
        dependent = context is not None and context.between is not None
        return Compression.fit(pooled, sizes, u, covariance, ridge, dependent)


@dataclass(frozen=True)
class LearntEmbedder(Embedder):
    steps: int
    nodes: tuple[int, ...]
    tabulate_above: float = math.inf

    def most_features(self, columns: int, parameters: int) -> int:
        return most_features(columns, parameters, self.nodes)

    def fit(
        self, simulations: Simulations, pairs: int | None = None, seed: int | None = None
    ) -> FittedFeatures:
        """For so many training `pairs` and with that `seed`, or else with the round's own."""
        pairs, seed = pairs or simulations.pairs, simulations.seed if seed is None else seed
        context = None
        if structure := structure_of(simulations.requests.simulator):
            context = Context.fit(structure, simulations, self.steps, stream(seed, "context"))
            simulations = simulations.viewed(context)
        _, sizes, sets = simulations.thinned(_PILOT_SETS, _PER_PILOT_SET)
        size, rng, steps = max(float(sizes.mean()), 1.0), stream(seed, "features"), self.steps
        count = max(int(250 * steps / min(size, _PER_SET / 2)), 200)
        theta, _, catalogues = simulations.for_embedding(count, _PER_SET, size)
        pilot = rng.permutation(np.concatenate(sets))
        if sum(map(len, [pilot, *catalogues])) < 20 or len(pilot) < 2:  # Only N is left to tell.
            catalogues = [pilot := np.zeros((2, pilot.shape[1]))] * len(theta)
        objects, lengths = np.concatenate(catalogues), np.array([len(c) for c in catalogues])
        columns = Columns.fit(np.concatenate([pilot[:100_000], rng.permutation(objects)[:100_000]]))
        labelled = LabelledObjects(theta[lengths > 0], lengths[lengths > 0], columns(objects))
        proposal = simulations.proposal.core
        draws, x = proposal.chart.unwrap(proposal.sample(_POINTS, rng)), columns(pilot)
        some = x[: min(48 * steps, 12_000)]
        shape = self.nodes if size >= _LEAST_FOR_NODES and not context else None
        tasks: list[Callable[[], Any]] = [
            partial(_smooth, labelled, steps, draws, some, stream(seed, "encoder")),
            partial(_fixed, labelled, _TREE_VALUES * steps, x, shape, stream(seed, "tree")),
        ]
        (encoder, locator), (partition, nodes) = simulations.workers.map(tasks, here=True)
        points = None
        if nodes and size > self.tabulate_above and len(columns) == 2:
            points = Histogram.points(nodes.binning, x)
        features = AdaptiveFeatures(columns, encoder, partition, nodes, locator, points, context)
        covariance = _covariance(simulations, features, pilot, size, pairs)
        return FittedFeatures(features, size, covariance)


def _smooth(
    labelled: LabelledObjects,
    steps: int,
    draws: np.ndarray,
    x: np.ndarray,
    rng: np.random.Generator,
) -> tuple[Encoder, Locator]:
    encoder, natural = learn(labelled, steps, rng)
    with torch.inference_mode():
        eta = natural(*natural.locate(draws)).numpy()
    locator = Locator.fit(Whitening.fit(draws).forward(draws), eta, encoder.phi(x))
    return Encoder.from_arrays(encoder.to_arrays()), locator  # No longer views of one vector.


def _fixed(
    labelled: LabelledObjects,
    values: int,
    x: np.ndarray,
    shape: tuple[int, ...] | None,
    rng: np.random.Generator,
) -> tuple[Partition, Nodes | None]:
    rows = rng.permutation(len(labelled.objects))[: values // max(x.shape[1], 4)]
    u = Whitening.fit(labelled.theta).forward(labelled.theta)
    owner = np.repeat(np.arange(len(u)), labelled.sizes)
    nodes = Nodes.placed(outer(x), shape) if shape else None
    return Partition.fit(labelled.objects[rows], u[owner[rows]]), nodes


def _covariance(
    simulations: Simulations, features: AdaptiveFeatures, pilot: np.ndarray, size: float, pairs: int
) -> np.ndarray:
    """Its noise passes into the summaries, so it needs far more objects than there are pairs."""
    centre = features.terms(pilot[:1000])[0].mean(0)
    wanted = pairs * min(_COVARIANCE_OBJECTS, _COVARIANCE_WORK / len(centre) ** 2 / 4)
    count = int(np.clip(wanted / size, _PILOT_SETS, max(pairs // 10, _PILOT_SETS)))
    requests = simulations.first(count)
    share = wanted / (len(requests) * size)
    tasks = [partial(_moments, part, features, centre, share) for part in requests.shared_out(4)]
    moments = np.sum(list(simulations.workers.map(tasks)), 0)
    objects = max(moments[0, 0], 1)
    moments /= objects
    unseen = _UNSEEN / objects * np.eye(len(moments) - 1)
    return moments[1:, 1:] - np.outer(moments[0, 1:], moments[0, 1:]) + unseen


def _moments(
    requests: Requests, features: AdaptiveFeatures, centre: np.ndarray, share: float
) -> np.ndarray:
    return features.moments(requests.some_objects(share), centre)
