"""Handing tasks that simulate to workers and ranks, and counting the calls that they make."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, TypeVar

from star.compute.team import Team
from star.compute.workers import in_parallel, on_cluster
from star.console import progress
from star.errors import StarError
from star.model import calls

T = TypeVar("T")


def dispatched(tasks: Sequence[Callable[[], T]], workers: int) -> Iterator[T]:
    """Each task's result, in order."""
    for result, made in in_parallel([partial(_counted, task) for task in tasks], workers):
        calls.add(made)
        yield result


def on_all_ranks(
    tasks: Sequence[Callable[[], Any]], title: str, workers: int | None, team: Team
) -> None:
    """For tasks that leave their results in files. The leader raises any rank's failure."""
    if on_cluster():
        _own_share(tasks, title, workers, Team())
    elif tasks:
        team.everyone(partial(_own_share, tasks, title, workers))


def _own_share(
    tasks: Sequence[Callable[[], Any]], title: str, workers: int | None, team: Team
) -> None:
    mine, before, failure = tasks[team.rank :: team.size], calls.made(), None
    try:
        with progress(title, team.leads) as report:
            for done, _ in enumerate(dispatched(mine, team.workers(workers)), 1):
                report(done / len(mine))
    except StarError as error:
        failure = error
    errors, made = zip(*team.gather((failure, calls.made() - before)), strict=True)
    if team.leads:
        calls.add(sum(made[1:]))
        for first in filter(None, [failure, *errors]):
            raise first


def _counted(task: Callable[[], T]) -> tuple[T, int]:
    """The count is taken off again, since the task may have run in the process that asked."""
    before = calls.made()
    result = task()
    made = calls.made() - before
    calls.add(-made)
    return result, made
