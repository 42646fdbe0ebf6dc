"""The default embedding: sums of features that are learnt from single objects."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch

from star.core.embeddings.columns import Columns
from star.core.embeddings.components import Components
from star.core.embeddings.compression import Compression
from star.core.embeddings.context import Context
from star.core.embeddings.contrastive import LabelledObjects, is_binned, learn
from star.core.embeddings.embedding import Embedder, FittedEmbedding, Summaries
from star.core.embeddings.encoder import Encoder
from star.core.embeddings.features import AdaptiveFeatures, most_features
from star.core.embeddings.locator import Locator
from star.core.embeddings.lookup import Histogram
from star.core.embeddings.nodes import Nodes
from star.core.embeddings.partition import Partition
from star.core.embeddings.weightless import Weightless
from star.core.requests import Requests
from star.core.simulations import Simulations
from star.core.whitening import Whitening
from star.problem.simulator import given_columns, structure_of
from star.seeding import stream

_PILOT_SETS, _PER_PILOT_SET = 128, 4000  # catalogues that set the scales, and objects from each
_PER_SET = 1000  # the most objects that are learnt from, of one catalogue
_LEAST_FOR_NODES = 100  # objects in a typical set
_TREE_VALUES = 1000  # objects times columns for the partition, for each step of learning
_MIXTURE_OBJECTS = 60_000, 120_000  # the fewest and the most that the components are fitted to
# Objects that judge them, for each step. They slow large sets down, and there must show more.
_TESTED, _TESTED_IF_LARGE = 500, 190
_POINTS = 2048  # of the locator
_STRAYS = 40  # points in the far tails, which are too few to give their odds
_COVARIANCE_WORK = 2.5e7  # for each training pair: objects times dense features squared
_COVARIANCE_OBJECTS = 60  # the most, for each training pair
_UNSEEN = 0.5  # objects that are taken to have fallen where none did
# Few pairs cannot fit the fine detail of leaves and nodes, so their noise is overstated.
_PAIRS_EACH, _MOST_INFLATION = 2.2, 2.0


@dataclass(frozen=True)
class FittedFeatures(FittedEmbedding):
    features: AdaptiveFeatures
    covariance: np.ndarray  # of one object's terms of the sums

    def on(self, device: str) -> "FittedFeatures":
        if device != "cuda":
            return self
        return replace(self, features=replace(self.features, device=device))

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
        context, weightless, simulator = None, None, simulations.requests.simulator
        if structure := structure_of(simulator):
            context = Context.fit(structure, simulations, self.steps, stream(seed, "context"))
            simulations = simulations.viewed(context)
        rng = stream(seed, "features")
        examples = _Examples.of(simulations, self.steps, rng)
        if not context and (names := given_columns(simulator)):
            given = [list(simulator.columns).index(name) for name in names]
            information = partial(_information, examples.labelled, self.steps // 4 + 1, rng)
            if weightless := Weightless.find(examples.objects, given, information):
                simulations = simulations.viewed(weightless)
                examples = _Examples.of(simulations, self.steps, rng)
        features = self._features(simulations, examples, context, seed, rng)
        covariance = _covariance(simulations, features, examples.pilot, examples.size, pairs)
        return FittedFeatures(replace(features, weightless=weightless), examples.size, covariance)

    def _features(
        self,
        simulations: Simulations,
        examples: "_Examples",
        context: Context | None,
        seed: int,
        rng: np.random.Generator,
    ) -> AdaptiveFeatures:
        (size, pilot, _, columns, labelled), steps = examples, self.steps
        proposal, x = simulations.proposal, columns(pilot)
        draws, tails = proposal.core.sample(_POINTS, rng), proposal.sample(4 * _POINTS, rng)
        tails = tails[proposal.stratum(tails) < 0]
        draws = proposal.chart.unwrap(np.vstack([draws, tails]) if len(tails) > _STRAYS else draws)
        some = x[: min(48 * steps, 12_000)]
        shape = (
            self.nodes if size >= _LEAST_FOR_NODES and len(columns) <= 2 and not context else None
        )
        tabulated = bool(shape) and size > self.tabulate_above and len(columns) == 2
        mixed = len(columns) > 1 and not (context or tabulated)
        tasks: list[Callable[[], Any]] = [
            partial(_smooth, labelled, steps, draws, some, stream(seed, "encoder")),
            partial(_fixed, labelled, steps, x, shape, mixed, stream(seed, "tree")),
        ]
        (encoder, locator), (partition, nodes, mixture) = simulations.workers.map(tasks, here=True)
        points = Histogram.points(nodes.binning, x) if tabulated else None
        if mixture:
            each = _TESTED_IF_LARGE if size > self.tabulate_above else _TESTED
            objects, u = labelled.some(each * steps, rng)
            mixture = mixture.informative(objects, u - _predicted(u, encoder.phi(objects)))
        parts = columns, encoder, partition, nodes, locator, points, context, mixture
        return AdaptiveFeatures(*parts)


class _Examples(NamedTuple):
    """The objects that features are fitted to."""

    size: float  # of a typical set
    pilot: np.ndarray  # shuffled objects of the round's own catalogues
    objects: np.ndarray  # of further ones, with overdispersed parameters
    columns: Columns
    labelled: LabelledObjects  # the same, standardised

    @classmethod
    def of(cls, simulations: Simulations, steps: int, rng: np.random.Generator) -> "_Examples":
        _, sizes, sets = simulations.thinned(_PILOT_SETS, _PER_PILOT_SET)
        size = max(float(sizes.mean()), 1.0)
        count = max(int(250 * steps / min(size, _PER_SET / 2)), 200)
        if is_binned(sets[0].shape[1], size):  # Too few would be learnt by heart.
            count = max(count, 2 * steps)
        theta, _, catalogues = simulations.for_embedding(count, _PER_SET, size)
        pilot = rng.permutation(np.concatenate(sets))
        if sum(map(len, [pilot, *catalogues])) < 20 or len(pilot) < 2:  # Only N is left to tell.
            catalogues = [pilot := np.zeros((2, pilot.shape[1]))] * len(theta)
        objects, lengths = np.concatenate(catalogues), np.array([len(c) for c in catalogues])
        columns = Columns.fit(np.concatenate([pilot[:100_000], rng.permutation(objects)[:100_000]]))
        labelled = LabelledObjects(theta[lengths > 0], lengths[lengths > 0], columns(objects))
        return cls(size, pilot, objects, columns, labelled)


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
    core = draws[:_POINTS]
    locator = Locator.fit(Whitening.fit(core).forward(core), eta, encoder.phi(x))
    return Encoder.from_arrays(encoder.to_arrays()), locator  # No longer views of one vector.


def _fixed(
    labelled: LabelledObjects,
    steps: int,
    x: np.ndarray,
    shape: tuple[int, ...] | None,
    mixed: bool,
    rng: np.random.Generator,
) -> tuple[Partition, Nodes | None, Components | None]:
    """`x` are objects of the round's own catalogues, in which thin structure is least blurred."""
    objects, u = labelled.some(_TREE_VALUES * steps // max(x.shape[1], 4), rng)
    partition, nodes = Partition.fit(objects, u), Nodes.placed(x, shape) if shape else None
    x = np.concatenate([x, objects])[: np.clip(len(x), *_MIXTURE_OBJECTS)]
    return partition, nodes, Components.fit(x, partition, min(steps // 5, 150)) if mixed else None


def _predicted(u: np.ndarray, phi: np.ndarray) -> np.ndarray:
    """The regression of objects' parameters `u` on their features."""
    phi -= phi.mean(0)
    slopes = np.linalg.lstsq(phi.T @ phi, phi.T @ u.astype(np.float32), rcond=1e-6)[0]
    return u.mean(0) + phi @ slopes


def _information(labelled: LabelledObjects, steps: int, rng: np.random.Generator) -> np.ndarray:
    """[object, d]. In the mean over objects it is the share of a parameter's variance explained."""
    u, encoder = labelled.whitened(), learn(labelled, steps, rng)[0]
    return (u - u.mean(0)) * _predicted(u, encoder.phi(labelled.objects))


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
