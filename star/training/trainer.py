"""Lightning's trainer, on ranks that exist already."""

import logging
import signal
import tempfile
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
    accelerator = trainer_settings.accelerator
    with warnings.catch_warnings(), tempfile.TemporaryDirectory() as empty:
        warnings.filterwarnings("ignore", module="lightning")
        lightning.Trainer(
            accelerator=accelerator,
            devices=[team.device] if accelerator == "cuda" else 1,
            num_nodes=team.size,
            precision=trainer_settings.precision,
            default_root_dir=empty,  # Under Slurm, it would resume from any hpc_ckpt file there.
            strategy=_TeamStrategy(broadcast_buffers=False) if team.size > 1 else "auto",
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


class _TeamStrategy(DDPStrategy):
    def _configure_launcher(self) -> None:
        """None is needed. Lightning's would give each rank every core, and refuse a notebook."""


class _KeepSigterm(lightning.Callback):
    """Lightning would turn SIGTERM into an exit that looks like success, and block a requeue."""

    def __init__(self) -> None:
        self._handler = signal.getsignal(signal.SIGTERM)

    def on_train_start(self, *_: Any) -> None:
        if threading.current_thread() is threading.main_thread() and self._handler is not None:
            signal.signal(signal.SIGTERM, self._handler)


class _TeamEnvironment(LightningEnvironment):
    """Tells Lightning that the ranks exist already, so that it neither launches nor requeues.

    Each rank counts as a node with one device, since it may be unable to see any other.
    """

    def __init__(self, team: Team) -> None:
        super().__init__()
        self._team = team

    @property
    def creates_processes_externally(self) -> bool:
        return True

    def local_rank(self) -> int:
        return 0

    def node_rank(self) -> int:
        return self._team.rank

    def teardown(self) -> None:
        """Lightning's would delete WORLD_SIZE, which the next trial needs."""
