"""Training a round's estimator on its pairs."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Protocol, TypedDict, TypeVar

import numpy as np
import torch

from star.core.batches import Batches
from star.core.domain import Domain
from star.core.embeddings.compression import Compression
from star.core.estimators.architecture import Architecture
from star.core.estimators.ratio import RatioEstimator
from star.core.options import Training
from star.core.pairs import LoadedPairs
from star.core.posterior import Posterior
from star.core.sets import Sets
from star.core.training_set import TrainingSet
from star.core.whitening import Whitening
from star.seeding import stream

T = TypeVar("T")
_FEWEST_MISTAKEN = 5  # pairs
_WARM_START_DRAWS = 1024
_VALIDATION_CONTRASTS = 4


class Epoch(TypedDict):
    """Its losses."""

    training: float
    validation: list[float]  # [group]


# Descends an estimator's loss on the training batches, and leaves it with the weights that did best
# on the validation batches.
Optimise = Callable[[RatioEstimator, Batches, Batches, Training], list[Epoch]]


class Trainer(Protocol):
    def run(self, job: Callable[[Optimise], T], logged: bool) -> T:
        """`job(optimise)`, on every device that takes part. Its epochs may be `logged`."""


class Errors(NamedTuple):
    """How far other simulations and another seed would move a posterior, as a share of its sd."""

    mean: np.ndarray  # [d]
    sd: np.ndarray  # [d]
    within_modes: np.ndarray  # [d]: as `mean`, with each draw measured from its own mode's centre

    @property
    def worst(self) -> float:
        """What a tolerance is held against.

        Modes far apart would hide any error inside them. An error in a width costs as much
        Kullback–Leibler divergence as one √2 times as large in a mean.
        """
        return float(np.max([self.mean, self.within_modes, math.sqrt(2) * self.sd]))


@dataclass(frozen=True)
class Trained:
    """An ensemble has `members`, and `errors` for catalogues near the centre of its proposal."""

    posterior: Posterior
    architecture: Architecture
    history: list[Epoch]
    pairs: int  # that the round made for training
    members: tuple[Posterior, ...] = ()
    errors: Errors | None = None

    @property
    def single(self) -> Posterior:
        """That of the network that was trained on all the pairs."""
        return self.members[0] if self.members else self.posterior

    @property
    def best_epoch(self) -> int:
        return best_epoch(self.history)

    @property
    def candidates(self) -> int:
        return self.architecture.network.candidates


@dataclass(frozen=True)
class Estimation:
    """With a number of `steps`, the epochs follow from it: `passes` times as many as make it."""

    architecture: Architecture
    training: Training
    steps: int | None = None
    passes: int = 1
    scaled_patience: bool = False  # If so, it is half the epochs.
    most_steps: int = 0  # to which many pairs raise `steps`

    def start(self, previous: Trained | None) -> Trained | None:
        """The `previous` round's network, if training is to start from it."""
        same = previous is not None and previous.architecture == self.architecture
        return (
            previous
            if same and self.training.warm_start and self.architecture.warm_starts
            else None
        )

    def fit(
        self, pairs: TrainingSet, previous_network: Trained | None, trainer: Trainer
    ) -> Trained:
        return trainer.run(partial(self._fit, pairs, previous_network), pairs.half is None)

    def options_for(self, pairs: int) -> Training:
        training, changes = self.training, {"examples": pairs}
        if self.steps is not None:  # Few pairs need fewer, and many can support more.
            steps = max(min(self.steps, pairs // 6), min(self.most_steps, pairs // 12))
            batches = max(pairs // training.batch_size, 1)
            changes["epochs"] = max(8, -(-steps // batches)) * self.passes
        if self.scaled_patience:
            changes["patience"] = max(changes.get("epochs", training.epochs) // 2, 5)
        return training.model_copy(update=changes)

    def _fit(self, pairs: TrainingSet, start: Trained | None, optimise: Optimise) -> Trained:
        data = LoadedPairs.of(pairs.shards)
        count = int(np.sum(data.shard_of < pairs.training_shards))
        rows = np.flatnonzero((pairs.half is None) | (data.calls[:count] % 2 == pairs.half))
        seed = pairs.seed
        seed = seed if pairs.half is None else int(stream(seed, "half", pairs.half).integers(2**63))
        with torch.random.fork_rng([]):
            torch.manual_seed(seed)
            posterior, u, sets = self._untrained(pairs, data, count, rows)
            inside = posterior.covers(sets)
            rows, held_out = rows[inside[rows]], count + np.flatnonzero(inside[count:])
            estimator, options = posterior.estimator, self.options_for(len(rows))
            if start is not None:
                matrix, offset = map(posterior.tensor, posterior.frame.into(start.single.frame))
                draws = posterior.tensor(u[:_WARM_START_DRAWS])
                estimator.inherit(start.single.estimator, (matrix, offset), draws)
            objects = data.objects if estimator.reads == "objects" else None
            batches = partial(Batches, u, sets, objects, count, options.batch_size, seed)
            training = batches(rows, options.contrasts)
            validation = batches(held_out, _VALIDATION_CONTRASTS)
            history = optimise(estimator, training, validation, options)
        estimator.cpu().eval().finish(torch.from_numpy(u), sets, rows, held_out)
        posterior = replace(posterior, proposal=replace(pairs.proposal, prior=pairs.prior))
        return Trained(posterior, self.architecture, history, count)

    def _untrained(
        self, pairs: TrainingSet, data: LoadedPairs, count: int, rows: np.ndarray
    ) -> tuple[Posterior, np.ndarray, Sets]:
        """With every pair's whitened parameters and set.

        Whatever has a closed form is fitted here, on the pairs `rows`. The parameters are whitened
        by all `count` pairs for training, so that networks on halves of them can be mixed.
        """
        proposal, embedding, prior = pairs.proposal, pairs.embedding, pairs.proposal.prior
        order, pooled, sizes = self.architecture.order(prior.names), data.pooled, data.sizes
        theta, ridge = proposal.chart.unwrap(data.theta)[:, order], self.architecture.network.ridge
        frame = Whitening.fit(theta[:count])
        u, strata = frame.forward(theta), proposal.stratum(data.theta)
        core = rows[strata[rows] >= 0]
        core = core if len(core) >= len(rows) / 4 else rows
        own = slice(count) if len(core) == count else core  # A slice copies nothing.
        summaries, left_out = embedding.compress(pooled[own], sizes[own], u[own], ridge)
        values, others = np.empty((len(u), len(summaries))), np.setdiff1d(np.arange(len(u)), core)
        values[own], values[others] = left_out, summaries(pooled[others], sizes[others])
        domain = Domain.around(left_out, strata[own]) if (strata < 0).any() else None
        if domain and len(core) < len(rows) and isinstance(summaries, Compression):
            # The summaries were fitted to the core, and may take a far catalogue for one of its.
            mistaken = rows[domain.holds(values[rows]) & (strata[rows] < 0)]
            if len(mistaken) >= _FEWEST_MISTAKEN and len(summaries.mean):
                summaries, values = summaries.with_contrast(pooled, sizes, values, core, mistaken)
                domain = Domain.around(values[own], strata[own])
        rows = rows[domain.holds(values[rows])] if domain else rows
        estimator = self.architecture.build(embedding.features, u[rows], values[rows], strata[rows])
        parts = embedding.features, summaries, proposal, pairs.failures, domain
        posterior = Posterior(estimator, order, frame, *parts)
        read = torch.from_numpy(pooled) if estimator.reads == "pooled" else None
        sets = Sets(torch.from_numpy(sizes), posterior.tensor(values), read)
        estimator.marginals.fit(u[:count])
        # In each parameter's own scale, which single precision holds whatever its unit is.
        scale = np.exp2(np.frexp(frame.factor.diagonal())[1].astype(float))
        estimator.factor.copy_(posterior.tensor(frame.factor / scale[:, None]))
        limits = proposal.chart.limits(prior.lower, prior.upper)[:, order]
        estimator.limits.copy_(posterior.tensor((limits - frame.mean) / scale))
        estimator.begin(u[:count], sets.cut(0, count), embedding)
        return posterior, u.astype(np.float32), sets


def best_epoch(history: list[Epoch]) -> int:
    return int(np.argmin([sum(epoch["validation"]) for epoch in history]))
