"""Handing tasks that simulate to workers and ranks, and counting the calls that they make."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

from star import warning_log
from star.compute import watchdog, workers
from star.compute.process_group import ProcessGroup
from star.console import progress
from star.core.runtime import Workers
from star.errors import StarError
from star.problem import calls, global_generators

T = TypeVar("T")


@dataclass(frozen=True)
class Processes(Workers):
    """So many on each of the `ranks`, by default one for each core; or a connected cluster's."""

    setting: int | None = None
    ranks: ProcessGroup = field(default_factory=ProcessGroup)

    @property
    def count(self) -> int:
        """On this rank."""
        return self.ranks.workers(self.setting)

    @property
    def capacity(self) -> int:
        return workers.capacity(self.count)

    def single(self) -> "Processes":
        return replace(self, setting=1)

    def map(
        self, tasks: Sequence[Callable[[], T]], title: str | None = None, here: bool = False
    ) -> Iterator[T]:
        counted = [partial(_counted, task, watchdog.current()) for task in tasks]
        together = self.count if here else max(self.capacity, 1)
        with progress(title or "", bool(title) and self.ranks.is_rank_zero) as report:
            for done, found in enumerate(workers.in_parallel(counted, self.count, here=here), 1):
                calls.add(found[1])
                for warning in found[2]:
                    warning_log.record(warning)
                if done % together == 0:  # In between, tasks that are nearly done would not count.
                    report(done / len(tasks))
                yield found[0]

    def on_all_ranks(self, tasks: Sequence[Callable[[], Any]], title: str) -> None:
        """For tasks that leave their results in files. Rank 0 raises any rank's failure."""
        if workers.on_cluster():
            _own_share(tasks, title, self.setting, ProcessGroup())
        elif tasks:
            share = partial(_own_share, tasks, title, self.setting)
            self.ranks.everyone(partial(_watched, share, watchdog.current().limit))


def _watched(
    job: Callable[[ProcessGroup], None], limit: watchdog.Limit, ranks: ProcessGroup
) -> None:
    with contextlib.nullcontext() if ranks.is_rank_zero else watchdog.watching(limit):
        job(ranks)


def _own_share(
    tasks: Sequence[Callable[[], Any]], title: str, setting: int | None, ranks: ProcessGroup
) -> None:
    before, failure = calls.made(), None
    try:
        list(Processes(setting, ranks).map(tasks[ranks.rank :: ranks.size], title))
    except StarError as error:
        failure = error
    errors, made = zip(*ranks.gather((failure, calls.made() - before)), strict=True)
    if ranks.is_rank_zero:
        calls.add(sum(made[1:]))
        for first in filter(None, [failure, *errors]):
            raise first


def _counted(task: Callable[[], T], watch: watchdog.Watch) -> tuple[T, int, list[str]]:
    """With its calls and its warnings.

    The count is taken off again, since the task may have run in the process that asked.
    """
    before = calls.made()
    with watchdog.noting(watch), global_generators.restored(), warning_log.collected() as warnings:
        result = task()
    made = calls.made() - before
    calls.add(-made)
    return result, made, warnings
