"""The ranks of a run on several devices.

Rank 0 walks the schedule, decides what is reused and writes the results. The others
only carry out the jobs that it sends, so they cannot disagree with it about a setting. That is
what makes `--multirun` safe here, where relaunching the script on each rank is not.
"""

import pickle
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import loky

from star.compute import pickling, slurm

T = TypeVar("T")


@dataclass
class ProcessGroup:
    """`channel` is a process group on which the other ranks can wait for days."""

    rank: int = 0
    size: int = 1
    per_node: int = 1
    channel: Any = None
    in_step: bool = True  # False once a job has failed, wherever that left the other ranks.
    device: int = 0  # This rank's GPU, as an index among those that it sees.

    @property
    def is_rank_zero(self) -> bool:
        return self.rank == 0

    def workers(self, setting: int | None) -> int:
        """How many processes this rank simulates on."""
        allotted = slurm.cores_of_rank(self.size, self.per_node)
        return setting or allotted or max(loky.cpu_count() // self.per_node, 1)

    def everyone(self, job: Callable[..., T], **rank_zero_only: Any) -> T:
        """Run `job(ranks)` on every rank, and return rank 0's result."""
        if self.size > 1:
            self.gather((sys.path, pickling.dumps(job)))
        self.in_step = False
        result = job(self, **rank_zero_only)
        self.in_step = True
        return result

    def serve(self) -> None:
        """Run rank 0's jobs until it sends None."""
        if self.channel is None:
            return
        self.in_step = False
        while (message := self.gather(None)[0]) is not None:
            folders, job = message
            sys.path.extend(folder for folder in folders if folder not in sys.path)
            pickle.loads(job)(self)
        self.in_step = True

    def gather(self, message: Any) -> list[Any]:
        """Every rank's message, once all have sent one."""
        if self.size == 1:
            return [message]
        from torch import distributed

        messages = [None] * self.size
        distributed.all_gather_object(messages, message, self.channel)
        return messages
