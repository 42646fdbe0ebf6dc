"""Lightning's trainer, on ranks that exist already."""

import logging
import signal
import threading
import warnings
from collections.abc import Iterable
from typing import Any

import lightning
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.strategies import DDPStrategy

from star.compute.team import Team
from star.settings import Trainer


def fit(
    module: lightning.LightningModule,
    training: Iterable[Any],
    validation: Iterable[Any],
    trainer_settings: Trainer,
    max_epochs: int,
    team: Team,
) -> None:
    """Every rank of `team` must call this, with its own share of each batch."""
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="lightning")
        lightning.Trainer(
            **trainer_settings.model_dump(),
            strategy=DDPStrategy(broadcast_buffers=False) if team.size > 1 else "auto",
            plugins=[_TeamEnvironment(team)],
            max_epochs=max_epochs,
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
