"""The Lightning module: Adam on the loss of eq. 2.7, with early stopping and a best checkpoint.

Its whole state is written after an epoch, as arrays rather than as a pickle.
"""

import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning import LightningModule
from torch import Tensor

from star.errors import InferenceError
from star.features.sets import Sets
from star.io.store import Stored, prefixed, write_arrays
from star.networks.estimator import RatioEstimator
from star.networks.mixture import MixtureNetwork
from star.runs.models import load_state, state_arrays
from star.settings import Training
from star.training.soap import Soap

Batch = tuple[Tensor, Tensor, Sets]
_WARM_UP = 0.1  # share of the steps over which the learning rate rises
_SAVE_INTERVAL = 3.0  # seconds. Saving takes longer than an epoch of few examples.


class RatioModule(LightningModule):
    """`history` holds each finished epoch's training loss and validation loss by group."""

    def __init__(
        self,
        estimator: RatioEstimator,
        settings: Training,
        checkpoint: Path,
        resumed: Stored | None,
        on_step: Callable[[float], None],
        on_epoch: Callable[[list[dict[str, Any]]], None],
    ) -> None:
        super().__init__()
        self.estimator, self.settings, self.checkpoint = estimator, settings, checkpoint
        self.resumed, self.on_step, self.on_epoch = resumed, on_step, on_epoch
        self.history: list[dict[str, Any]] = resumed.facts["history"] if resumed else []
        self.best = resumed.section("best") if resumed else state_arrays(estimator)
        if resumed:
            load_state(estimator, resumed.section("last"))
        self._saved = -math.inf
        self._training: list[Tensor] = []
        self._validation: list[Tensor] = []

    @property
    def best_epoch(self) -> int:
        return int(np.argmin([sum(epoch["validation"]) for epoch in self.history]))

    @property
    def finished(self) -> bool:
        done = len(self.history)
        stalled = done and done - 1 - self.best_epoch >= self.settings.patience
        return bool(stalled) or done >= self.settings.epochs

    def configure_optimizers(self) -> torch.optim.Optimizer:
        decay = self.settings.weight_decay
        adam = (
            Soap(self.parameters(), decay)
            if isinstance(self.estimator, MixtureNetwork)
            else torch.optim.AdamW(self.parameters(), weight_decay=decay, fused=True)
        )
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
        self.history.append({"training": training, "validation": validation})
        last = state_arrays(self.estimator)
        if self.best_epoch == len(self.history) - 1:
            self.best = last
        if self.trainer.is_global_zero:
            due = time.monotonic() - self._saved > _SAVE_INTERVAL
            if due and not self.finished:
                self._save(last)
                self._saved = time.monotonic()
                self.on_epoch(self.history)
        self.trainer.should_stop = self.finished

    def _save(self, last: dict[str, np.ndarray]) -> None:
        adam = {
            f"{index}.{name}": value.cpu().numpy()
            for index, state in self.trainer.optimizers[0].state_dict()["state"].items()
            for name, value in state.items()
        }
        arrays = prefixed("last", last) | prefixed("best", self.best) | prefixed("adam", adam)
        write_arrays(self.checkpoint, Stored(arrays, {"history": self.history}))
