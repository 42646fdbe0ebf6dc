"""Training one round's network, on every rank of the team."""

import logging
import signal
import threading
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import lightning
import numpy as np
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.strategies import DDPStrategy

from star.compute.team import Team
from star.console import progress
from star.inference.constrained_prior import ConstrainedPrior
from star.io.examples import Examples
from star.io.store import Stored
from star.runs import models
from star.seeding import stream
from star.settings import Trainer, Training
from star.training.batches import Batches
from star.training.fresh import fresh_model, warm_start
from star.training.module import RatioModule

_VALIDATION_CONTRASTS = 4


@dataclass(frozen=True)
class TrainingJob:
    architecture: models.Architecture
    training: Training
    trainer: Trainer
    region: ConstrainedPrior
    pilot: Stored
    shards: Sequence[Path]
    previous: Stored | None  # the network to start from
    checkpoint: Path
    resumed: Stored | None
    seed: int

    def run(
        self, team: Team, on_epoch: Callable[[list[dict[str, Any]]], None] = lambda history: None
    ) -> Stored:
        """The model with the weights of its best epoch."""
        start, count = time.perf_counter(), self.training.examples
        examples = Examples.read(self.shards)
        model, u, sets = fresh_model(
            self.architecture, self.region, self.pilot, examples, count, self.seed
        )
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
                self._fit(module, training, validation, team)
        models.load_state(model.estimator, module.best)
        facts = self.architecture.facts() | {
            "history": module.history,
            "best_epoch": module.best_epoch,
            "seconds": time.perf_counter() - start,
        }
        return Stored(models.model_arrays(model), facts)

    def _fit(self, module: RatioModule, training: Batches, validation: Batches, team: Team) -> None:
        for name in ("lightning.pytorch", "lightning.fabric"):
            logging.getLogger(name).setLevel(logging.WARNING)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="lightning")
            lightning.Trainer(
                **self.trainer.model_dump(),
                strategy=DDPStrategy(broadcast_buffers=False) if team.size > 1 else "auto",
                plugins=[_TeamEnvironment(team)],
                max_epochs=self.training.epochs,
                callbacks=[_KeepSigterm()],
                logger=False,
                enable_checkpointing=False,
                enable_progress_bar=False,
                enable_model_summary=False,
                num_sanity_val_steps=0,
                use_distributed_sampler=False,
            ).fit(module, training, validation)


class _KeepSigterm(lightning.Callback):
    """Lightning would turn SIGTERM into an exit that looks like success, and block a requeue."""

    def __init__(self) -> None:
        self._handler = signal.getsignal(signal.SIGTERM)

    def on_train_start(self, *_: Any) -> None:
        if threading.current_thread() is threading.main_thread() and self._handler is not None:
            signal.signal(signal.SIGTERM, self._handler)


class _TeamEnvironment(LightningEnvironment):
    """Tells Lightning that the ranks exist already, so that it neither launches nor requeues."""

    def __init__(self, team: Team) -> None:
        super().__init__()
        self._team = team

    @property
    def creates_processes_externally(self) -> bool:
        return True

    def local_rank(self) -> int:
        return self._team.rank % self._team.per_node

    def node_rank(self) -> int:
        return self._team.rank // self._team.per_node
