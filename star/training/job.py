"""Training one round's network, on every rank of the team."""

import contextlib
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from star.compute.team import Team
from star.compute.threads import deep_set_threads, one_thread
from star.console import progress
from star.inference.constrained_prior import ConstrainedPrior
from star.inference.failures import Failures
from star.io.examples import Examples
from star.io.store import Stored
from star.networks.mixture import MixtureNetwork
from star.runs import models
from star.seeding import stream
from star.settings import Trainer, Training
from star.training.batches import Batches
from star.training.fresh import fresh_model, warm_start
from star.training.module import RatioModule
from star.training.tempering import prune, temper
from star.training.trainer import fit

_VALIDATION_CONTRASTS = 4


@dataclass(frozen=True)
class TrainingJob:
    architecture: models.Architecture
    training: Training
    trainer: Trainer
    region: ConstrainedPrior
    pilot: Stored
    shards: Sequence[Path]  # those for validation last
    held_out: int  # calls for validation, which have the lowest numbers
    failures: Failures | None
    previous: Stored | None  # the network to start from
    checkpoint: Path
    resumed: Stored | None
    seed: int

    @one_thread()
    def run(
        self, team: Team, on_epoch: Callable[[list[dict[str, Any]]], None] = lambda history: None
    ) -> Stored:
        """The model with the weights of its best epoch."""
        start, examples = time.perf_counter(), Examples.read(self.shards)
        count = int(np.sum(examples.calls >= self.held_out))
        model, u, sets = fresh_model(
            self.architecture, self.region, self.pilot, examples, count, self.seed
        )
        model = replace(model, failures=self.failures)
        if self.previous is not None:
            warm_start(model, models.stored_model(self.previous, self.region.prior), u)
        objects = examples.objects if model.estimator.reads == "objects" else None

        def batches(rows: np.ndarray, contrasts: int, name: Callable[[], int | str]) -> Batches:
            size, rng = self.training.batch_size, lambda: stream(self.seed, "batches", name())
            return Batches(rows, u, sets, objects, u[:count], size, contrasts, rng, team)

        with progress("training", team.leads) as report:
            module = RatioModule(
                model.estimator, self.training, self.checkpoint, self.resumed, report, on_epoch
            )
            training = batches(
                np.arange(count), self.training.contrasts, lambda: len(module.history)
            )
            validation = batches(
                np.arange(count, len(u)), _VALIDATION_CONTRASTS, lambda: "validation"
            )
            if not module.finished:
                small = self.architecture.network.kind != "deep_set"
                with contextlib.nullcontext() if small else deep_set_threads():
                    fit(module, training, validation, self.trainer, self.training.epochs, team)
        models.load_state(model.estimator, module.best)
        if isinstance(model.estimator, MixtureNetwork):
            prune(model.estimator.cpu(), torch.from_numpy(u), sets)
            temper(model.estimator, torch.from_numpy(u[count:]), sets.cut(count, len(u)))
        facts = self.architecture.facts() | {
            "examples": count,
            "history": module.history,
            "best_epoch": module.best_epoch,
            "seconds": time.perf_counter() - start,
        }
        return Stored(models.model_arrays(model), facts)
