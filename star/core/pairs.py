"""Training pairs (θ, D), with each catalogue D pooled into one vector as soon as it is made.

They come in shards, each of which is one task for a worker. For a network that reads objects a
shard also holds the catalogues, as a contiguous ragged array: set after set, cut up by `sizes`.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np


@dataclass(frozen=True)
class Pairs:
    calls: np.ndarray  # [set]: the number of the call that each came from
    theta: np.ndarray  # [set, d]
    sizes: np.ndarray  # [set]
    pooled: np.ndarray  # [set, feature]
    objects: np.ndarray | None = None  # [Σ sizes, column]

    def load(self) -> "Pairs":
        return replace(self, objects=None)

    def slices(self, spans: Sequence[slice]) -> list[np.ndarray]:
        assert self.objects is not None
        return [self.objects[span] for span in spans]


class Shard(Protocol):
    """Pairs, in memory or elsewhere."""

    def load(self) -> Pairs:
        """All but their objects."""

    def slices(self, spans: Sequence[slice]) -> list[np.ndarray]:
        """Those stretches of their objects."""


class Shards:
    """A round's shards by number, in memory. `run` carries out tasks as `Workers.map` does."""

    def __init__(self, run: Callable[..., Iterator[Pairs]]) -> None:
        self._run = run
        self._made: dict[int, Pairs] = {}

    def __getitem__(self, number: int) -> Shard:
        return self._made[number]

    def missing(self, numbers: Sequence[int]) -> list[int]:
        return [number for number in numbers if number not in self._made]

    def make(self, tasks: Mapping[int, Callable[[], Pairs]], title: str) -> None:
        self._made.update(zip(tasks, self._run(list(tasks.values()), title), strict=True))


@dataclass(frozen=True)
class LoadedPairs:
    """Those of several shards. Everything but the objects is in memory."""

    calls: np.ndarray
    theta: np.ndarray
    sizes: np.ndarray
    pooled: np.ndarray
    shards: Sequence[Shard]
    shard_of: np.ndarray  # [set]

    @classmethod
    def of(cls, shards: Sequence[Shard]) -> "LoadedPairs":
        parts = [shard.load() for shard in shards]
        shard_of = np.repeat(np.arange(len(parts)), [len(part.sizes) for part in parts])
        columns = zip(*((part.calls, part.theta, part.sizes) for part in parts), strict=True)
        calls, theta, sizes = map(np.concatenate, columns)
        pooled = np.empty((len(sizes), parts[0].pooled.shape[1]), np.float32)
        while parts:  # freed as they go, to halve the peak of memory
            last = parts.pop()
            pooled[shard_of == len(parts)] = last.pooled
        return cls(calls, theta, sizes, pooled, shards, shard_of)

    def objects(self, rows: np.ndarray) -> np.ndarray:
        """The catalogues of the pairs `rows`, one after another."""
        catalogues: dict[int, np.ndarray] = {}
        for shard in np.unique(self.shard_of[rows]):
            wanted = rows[self.shard_of[rows] == shard]
            spans = [slice(self._starts[i], self._starts[i] + self.sizes[i]) for i in wanted]
            catalogues.update(zip(wanted, self.shards[shard].slices(spans), strict=True))
        return np.concatenate([catalogues[row] for row in rows])

    @cached_property
    def _starts(self) -> np.ndarray:
        overall = self.sizes.cumsum() - self.sizes
        return overall - overall[np.searchsorted(self.shard_of, self.shard_of)]
