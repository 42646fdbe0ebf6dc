"""A round's training pairs on disk, in shards that outlast a crash."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from star.compute.dispatch import Processes
from star.console import say
from star.core.pairs import Pairs, Shard, Shards
from star.io.arrays import Stored, damaged, open_arrays, read_arrays, write_arrays
from star.store.entries import read_if_sound

_NAMES = {"calls": "calls", "theta": "theta", "sizes": "sizes", "weights": "pooled"}  # file: field


@dataclass(frozen=True)
class StoredShard:
    cache: Path = field(compare=False)
    name: str  # its folder in the cache, and its file

    def load(self) -> Pairs:
        arrays = read_arrays(self.cache / self.name, skip=["objects"]).arrays
        return Pairs(**{_NAMES[name]: array for name, array in arrays.items()})

    def slices(self, spans: Sequence[slice]) -> list[np.ndarray]:
        try:
            with open_arrays(self.cache / self.name) as file:
                return [file["objects"][span] for span in spans]
        except RuntimeError as error:
            raise damaged(self.cache / self.name, error) from error


class StoredShards(Shards):
    def __init__(self, folder: Path, workers: Processes) -> None:
        self._folder, self._workers = folder, workers
        self._sound: set[int] = set()

    def __getitem__(self, number: int) -> Shard:
        return StoredShard(self._folder.parent, f"{self._folder.name}/{self._path(number).name}")

    def missing(self, numbers: Sequence[int]) -> list[int]:
        if found := {n for n in numbers if n not in self._sound and read_if_sound(self._path(n))}:
            say(f"  reusing {len(found)} of {len(numbers)} shards of simulations")
        self._sound |= found
        return [number for number in numbers if number not in self._sound]

    def make(self, tasks: Mapping[int, Callable[[], Pairs]], title: str) -> None:
        writing = [partial(_write, task, self._path(number)) for number, task in tasks.items()]
        self._workers.on_all_ranks(writing, title)
        self._sound |= set(tasks)

    def _path(self, number: int) -> Path:
        return self._folder / f"shard-{number:05d}.nc"


def _write(task: Callable[[], Pairs], path: Path) -> None:
    pairs = task()
    arrays = {name: getattr(pairs, attribute) for name, attribute in _NAMES.items()}
    objects = {} if pairs.objects is None else {"objects": pairs.objects}
    write_arrays(path, Stored(arrays | objects, {}))
