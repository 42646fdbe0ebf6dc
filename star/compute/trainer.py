"""The core's `Trainer`: Lightning, on every rank, going on from a checkpoint if there is one."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

from star.compute.process_group import ProcessGroup
from star.compute.threads import one_thread
from star.core.estimation import Epoch, Optimise
from star.io.arrays import Checkpoint
from star.settings import Trainer

T = TypeVar("T")
OnEpoch = Callable[[list[Epoch]], None]


def _ignore(history: list[Epoch]) -> None:
    pass


@dataclass(frozen=True)
class LightningTrainer:
    settings: Trainer
    ranks: ProcessGroup = field(default_factory=ProcessGroup, compare=False)
    checkpoint: Callable[[], Checkpoint | None] = field(default=lambda: None, compare=False)
    on_epoch: OnEpoch = field(default=_ignore, compare=False)

    def run(self, job: Callable[[Optimise], T], logged: bool) -> T:
        everywhere = partial(_on_rank, job, self.settings, self.checkpoint())
        return self.ranks.everyone(everywhere, on_epoch=self.on_epoch if logged else _ignore)


def _on_rank(
    job: Callable[[Optimise], T],
    settings: Trainer,
    checkpoint: Checkpoint | None,
    ranks: ProcessGroup,
    on_epoch: OnEpoch = _ignore,
) -> T:
    from star.compute.lightning_fit import optimise  # Lightning takes seconds to import.

    with one_thread():
        return job(partial(optimise, settings, ranks, checkpoint, on_epoch))
