"""How the method's steps are carried out: where, whether twice, and who is told.

None of this changes a result. The classes here do the least that works: in this process, keeping
nothing, in silence. A run replaces them with worker processes, a cache on disk and a log.
"""

import contextlib
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ParamSpec, TypeVar

from star.core.pairs import Shards

T = TypeVar("T")
P = ParamSpec("P")


class Service:
    """Whatever it does, a step that is given it has the same result. Caches rely on that."""


class Workers(Service):
    """The processes that call the simulator."""

    @property
    def capacity(self) -> int:
        """How many tasks can run at once. It may change, so let no result depend on it."""
        return 1

    def single(self) -> "Workers":
        """For tasks whose results are too large to hold several at a time."""
        return self

    def map(
        self, tasks: Sequence[Callable[[], T]], title: str | None = None, here: bool = False
    ) -> Iterator[T]:
        """Each task's result, in order. A `title` names their progress.

        Tasks that do not simulate may stay `here`, on this machine.
        """
        return (task() for task in tasks)


class Cache(Service):
    _latest: tuple[tuple[Any, ...], Shards] | None = None

    def __call__(
        self, kind: str, function: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs
    ) -> T:
        """The result of a step of that `kind`, which must depend on its arguments alone."""
        return function(*args, **kwargs)

    def shards(self, workers: Workers, *source: Any) -> contextlib.AbstractContextManager[Shards]:
        """A place for the training pairs that `source` determines. A growing round keeps it."""
        if self._latest is None or any(map(operator.is_not, source, self._latest[0])):
            self._latest = source, Shards(workers.map)
        return contextlib.nullcontext(self._latest[1])


class Observer(Service):
    def drawn(self, index: int, step: Any, simulations: Any) -> None:
        """A round begins with its `Step`, and has drawn the parameters of its `Simulations`."""

    def growing(self, round: Any, size: int) -> None:
        """A `Round` has too large an error, and is trained again on `size` calls."""

    def finished(self, round: Any) -> None:
        """A `Round` has its posterior."""

    def say(self, text: str) -> None:
        """Something about the step in hand that a user may want to know."""

    def progress(self, title: str) -> contextlib.AbstractContextManager[Callable[[float], None]]:
        """Gives a function that takes the share done, from 0 to 1."""
        return contextlib.nullcontext(lambda share: None)
