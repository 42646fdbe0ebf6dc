"""Training a round's estimator on its pairs."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol, TypedDict, TypeVar

import numpy as np
import torch

from star.core.batches import Batches
from star.core.estimators.architecture import Architecture
from star.core.estimators.ratio import RatioEstimator
from star.core.options import Training
from star.core.pairs import LoadedPairs
from star.core.posterior import Posterior
from star.core.sets import Sets
from star.core.training_set import TrainingSet
from star.core.whitening import Whitening

T = TypeVar("T")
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
    def run(self, job: Callable[[Optimise], T]) -> T:
        """`job(optimise)`, on every device that takes part."""


@dataclass(frozen=True)
class Trained:
    posterior: Posterior
    architecture: Architecture
    history: list[Epoch]
    pairs: int  # that it was trained on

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
        return trainer.run(partial(self._fit, pairs, previous_network))

    def options_for(self, pairs: int) -> Training:
        training, changes = self.training, {"examples": pairs}
        if self.steps is not None:  # Few pairs need fewer.
            batches, steps = max(pairs // training.batch_size, 1), min(self.steps, pairs // 6)
            changes["epochs"] = max(8, -(-steps // batches)) * self.passes
        if self.scaled_patience:
            changes["patience"] = max(changes.get("epochs", training.epochs) // 2, 5)
        return training.model_copy(update=changes)

    def _fit(self, pairs: TrainingSet, start: Trained | None, optimise: Optimise) -> Trained:
        data = LoadedPairs.of(pairs.shards)
        count = int(np.sum(data.calls >= pairs.held_out))
        options = self.options_for((len(pairs.succeeded) - pairs.held_out) * pairs.subsamples)
        with torch.random.fork_rng([]):
            torch.manual_seed(pairs.seed)
            posterior, u, sets = self._untrained(pairs, data, count)
            estimator = posterior.estimator
            if start is not None:
                matrix, offset = map(posterior.tensor, posterior.frame.into(start.posterior.frame))
                draws = posterior.tensor(u[:_WARM_START_DRAWS])
                estimator.inherit(start.posterior.estimator, (matrix, offset), draws)
            objects = data.objects if estimator.reads == "objects" else None
            batches = partial(Batches, u, sets, objects, count, options.batch_size, pairs.seed)
            training = batches(np.arange(count), options.contrasts)
            validation = batches(np.arange(count, len(u)), _VALIDATION_CONTRASTS)
            history = optimise(estimator, training, validation, options)
        estimator.cpu().eval().finish(torch.from_numpy(u), sets, count)
        posterior = replace(posterior, proposal=replace(pairs.proposal, prior=pairs.prior))
        return Trained(posterior, self.architecture, history, count)

    def _untrained(
        self, pairs: TrainingSet, data: LoadedPairs, count: int
    ) -> tuple[Posterior, np.ndarray, Sets]:
        """With every pair's whitened parameters and set.

        Whatever has a closed form is fitted here, on the first `count` pairs only.
        """
        proposal, embedding, prior = pairs.proposal, pairs.embedding, pairs.proposal.prior
        order, pooled, sizes = self.architecture.order(prior.names), data.pooled, data.sizes
        theta = proposal.chart.unwrap(data.theta)
        frame = Whitening.fit(theta[:count, order])
        u, ridge = frame.forward(theta[:, order]), self.architecture.network.ridge
        summaries, left_out = embedding.compress(pooled[:count], sizes[:count], u[:count], ridge)
        modes = proposal.mode(data.theta[:count])
        estimator = self.architecture.build(embedding.features, u[:count], left_out, modes)
        parts = embedding.features, summaries, proposal, pairs.failures
        posterior = Posterior(estimator, order, frame, *parts)
        values = np.concatenate([left_out, summaries(pooled[count:], sizes[count:])])
        read = torch.from_numpy(pooled) if estimator.reads == "pooled" else None
        sets = Sets(torch.from_numpy(sizes), posterior.tensor(values), read)
        estimator.marginals.fit(u[:count])
        estimator.factor.copy_(posterior.tensor(frame.factor))
        limits = proposal.chart.limits(prior.lower, prior.upper)[:, order]
        estimator.limits.copy_(posterior.tensor(limits - frame.mean))
        estimator.begin(u[:count], sets.cut(0, count), embedding)
        return posterior, u.astype(np.float32), sets


def best_epoch(history: list[Epoch]) -> int:
    return int(np.argmin([sum(epoch["validation"]) for epoch in history]))
