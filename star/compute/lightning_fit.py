"""Descending an estimator's loss with Lightning, on ranks that exist already.

It stops early, and keeps the best epoch. Its whole state is saved after an epoch, as arrays rather
than as a pickle.
"""

import contextlib
import logging
import math
import signal
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, cast

import lightning
import numpy as np
import torch
from lightning import LightningModule
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.strategies import DDPStrategy
from torch import Tensor, distributed

from star.compute.process_group import ProcessGroup
from star.compute.threads import deep_set_threads
from star.console import progress
from star.core.batches import Batch, Batches
from star.core.estimation import Epoch, best_epoch
from star.core.estimators.architecture import load_state, state_arrays
from star.core.estimators.ratio import RatioEstimator
from star.core.estimators.soap import Soap
from star.errors import InferenceError
from star.io.arrays import Checkpoint, Stored, prefixed, write_arrays
from star.settings import Trainer, Training

_WARM_UP = 0.1  # share of the steps over which the learning rate rises
_SAVE_INTERVAL = 3.0  # seconds. Saving takes longer than an epoch of few pairs.


def optimise(
    settings: Trainer,
    ranks: ProcessGroup,
    checkpoint: Checkpoint | None,
    on_epoch: Callable[[list[Epoch]], None],
    estimator: RatioEstimator,
    training: Batches,
    validation: Batches,
    options: Training,
) -> list[Epoch]:
    """Every one of the `ranks` must call this. Each gets an equal share of every batch."""
    with progress("training", ranks.is_rank_zero) as report:
        module = RatioModule(estimator, options, checkpoint, report, on_epoch)
        share = slice(ranks.rank, None, ranks.size)
        loaders = (
            _Loader(training, lambda: len(module.history), share),
            _Loader(validation, lambda: "validation", share),
        )
        if not module.finished:
            with deep_set_threads() if estimator.threaded else contextlib.nullcontext():
                fit(module, *loaders, settings, options.epochs, ranks)
    load_state(estimator, module.best)
    return module.history


@dataclass
class _Loader:
    batches: Batches
    epoch: Callable[[], int | str]
    share: slice

    def __len__(self) -> int:
        return len(self.batches)

    def __iter__(self) -> Iterator[Batch]:
        return self.batches.epoch(self.epoch(), self.share)


class RatioModule(LightningModule):
    """`history` holds each finished epoch's training loss and validation loss by group."""

    def __init__(
        self,
        estimator: RatioEstimator,
        settings: Training,
        checkpoint: Checkpoint | None,
        on_step: Callable[[float], None],
        on_epoch: Callable[[list[Epoch]], None],
    ) -> None:
        super().__init__()
        self.estimator, self.settings, self.checkpoint = estimator, settings, checkpoint
        resumed = checkpoint.resumed if checkpoint else None
        self.resumed, self.on_step, self.on_epoch = resumed, on_step, on_epoch
        self.history: list[Epoch] = resumed.facts["history"] if resumed else []
        self.best = resumed.section("best") if resumed else state_arrays(estimator)
        if resumed:
            load_state(estimator, resumed.section("last"))
        self._saved = -math.inf
        self._training: list[Tensor] = []
        self._validation: list[Tensor] = []

    @property
    def best_epoch(self) -> int:
        return best_epoch(self.history)

    @property
    def finished(self) -> bool:
        done = len(self.history)
        stalled = done and done - 1 - self.best_epoch >= self.settings.patience
        return bool(stalled) or done >= self.settings.epochs

    def configure_optimizers(self) -> torch.optim.Optimizer:
        adam = self.estimator.optimiser(self.settings.weight_decay)
        if isinstance(adam, Soap) and self.trainer.world_size > 1:
            adam.agree = partial(distributed.broadcast, src=0)
        if self.resumed:
            state: dict[int, dict[str, Tensor]] = {}
            for key, value in self.resumed.section("adam").items():
                index, name = key.split(".")
                state.setdefault(int(index), {})[name] = torch.tensor(value)
            adam.load_state_dict(adam.state_dict() | {"state": state})
        return adam

    def transfer_batch_to_device(self, batch: Batch, device: torch.device, _: int) -> Batch:
        return batch[0].to(device), batch[1].to(device), batch[2].to(device)

    def training_step(self, batch: Batch, index: int) -> Tensor:
        epochs = len(self.history) + (index + 0.5) / self.trainer.num_training_batches
        share = epochs / self.settings.epochs
        cycle = min(share / _WARM_UP, 1) * (1 + math.cos(math.pi * share)) / 2
        self.trainer.optimizers[0].param_groups[0]["lr"] = self.settings.learning_rate * cycle
        self.on_step(share)
        loss = self.estimator.losses(*batch).sum()
        self._training.append(loss.detach())
        return loss + self.estimator.penalty(self.settings.examples)

    def validation_step(self, batch: Batch, index: int) -> None:
        self._validation.append(self.estimator.losses(*batch))

    def on_train_epoch_end(self) -> None:
        training, validation = (
            self.trainer.strategy.reduce(torch.stack(losses).mean(0)).tolist()
            for losses in (self._training, self._validation)
        )
        self._training, self._validation = [], []
        if not np.isfinite([training, *validation]).all():
            raise InferenceError("Training has diverged: lower training.learning_rate")
        self.history.append({"training": cast(float, training), "validation": validation})
        for parameter in self.parameters() if self.trainer.world_size > 1 else ():
            distributed.broadcast(parameter.data, 0)  # Each kind of CPU rounds its steps otherwise.
        last = state_arrays(self.estimator)
        if self.best_epoch == len(self.history) - 1:
            self.best = last
        if self.trainer.is_global_zero:
            due = time.monotonic() - self._saved > _SAVE_INTERVAL
            if self.checkpoint and due and not self.finished:
                self._save(self.checkpoint.path, last)
                self._saved = time.monotonic()
                self.on_epoch(self.history)
        self.trainer.should_stop = self.finished

    def _save(self, path: Path, last: dict[str, np.ndarray]) -> None:
        adam = {
            f"{index}.{name}": value.cpu().numpy()
            for index, state in self.trainer.optimizers[0].state_dict()["state"].items()
            for name, value in state.items()
        }
        arrays = prefixed("last", last) | prefixed("best", self.best) | prefixed("adam", adam)
        write_arrays(path, Stored(arrays, {"history": self.history}))


def fit(
    module: lightning.LightningModule,
    training: Iterable[Any],
    validation: Iterable[Any],
    trainer_settings: Trainer,
    max_epochs: int,
    ranks: ProcessGroup,
) -> None:
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    accelerator = trainer_settings.accelerator
    with warnings.catch_warnings(), tempfile.TemporaryDirectory() as empty:
        warnings.filterwarnings("ignore", module="lightning")
        lightning.Trainer(
            accelerator=accelerator,
            devices=[ranks.device] if accelerator == "cuda" else 1,
            num_nodes=ranks.size,
            precision=trainer_settings.precision,
            default_root_dir=empty,  # Under Slurm, it would resume from any hpc_ckpt file there.
            strategy=_ExistingRanksStrategy(broadcast_buffers=False) if ranks.size > 1 else "auto",
            plugins=[_ExistingRanks(ranks)],
            max_epochs=max_epochs,
            callbacks=[_KeepSigterm()],
            logger=False,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
            num_sanity_val_steps=0,
            use_distributed_sampler=False,
        ).fit(module, training, validation)


class _ExistingRanksStrategy(DDPStrategy):
    def _configure_launcher(self) -> None:
        """None is needed. Lightning's would give each rank every core, and refuse a notebook."""


class _KeepSigterm(lightning.Callback):
    """Lightning would turn SIGTERM into an exit that looks like success, and block a requeue."""

    def __init__(self) -> None:
        self._handler = signal.getsignal(signal.SIGTERM)

    def on_train_start(self, *_: Any) -> None:
        if threading.current_thread() is threading.main_thread() and self._handler is not None:
            signal.signal(signal.SIGTERM, self._handler)


class _ExistingRanks(LightningEnvironment):
    """Tells Lightning that the ranks exist already, so that it neither launches nor requeues.

    Each rank counts as a node with one device, since it may be unable to see any other.
    """

    def __init__(self, ranks: ProcessGroup) -> None:
        super().__init__()
        self._ranks = ranks

    @property
    def creates_processes_externally(self) -> bool:
        return True

    def local_rank(self) -> int:
        return 0

    def node_rank(self) -> int:
        return self._ranks.rank

    def teardown(self) -> None:
        """Lightning's would delete WORLD_SIZE, which the next trial needs."""
