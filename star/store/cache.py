"""The core's `Cache`: each step's result, kept on disk under the key of its arguments and code."""

import contextlib
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, ParamSpec, TypeVar

from star.compute.dispatch import Processes
from star.console import say
from star.core.pairs import Shards
from star.core.runtime import Cache, Workers
from star.io.arrays import Checkpoint, Stored
from star.problem.priors.prior import Prior
from star.store import entries, formats
from star.store.keys import Keys, named_arguments
from star.store.shards import StoredShards

T = TypeVar("T")
P = ParamSpec("P")
_DOING = {
    "design": "drawing",
    "embedding": "fitting the embedding",
    "pairs": "simulating",
    "network": "training",
    "truncation": "sampling",
}


class Entry(NamedTuple):
    """What is known of a step's latest result."""

    seconds: float  # that it took to make, with the round's earlier ones of its kind
    reused: bool = False  # if they all were
    name: str = ""  # of its file
    inputs: dict[str, Any] = {}  # noqa: RUF012


@dataclass(kw_only=True)
class TimedCache(Cache):
    """Keeps nothing but the `latest` entry of each kind, until that is cleared for a new round."""

    latest: dict[str, Entry] = field(default_factory=dict)

    def __call__(
        self, kind: str, function: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs
    ) -> T:
        start, result = time.perf_counter(), function(*args, **kwargs)
        self._note(kind, Entry(time.perf_counter() - start))
        return result

    @property
    def network(self) -> Entry:
        """That of the round's network as it is sampled from: an ensemble, in the last round."""
        entries = [self.latest[k] for k in ("network", "half", "ensemble") if k in self.latest]
        seconds, reused = sum(e.seconds for e in entries), all(e.reused for e in entries)
        return Entry(seconds, reused, entries[-1].name, entries[0].inputs)

    def _note(self, kind: str, entry: Entry) -> None:
        before = self.latest.get(kind, Entry(0.0, True))
        seconds, reused = before.seconds + entry.seconds, before.reused and entry.reused
        self.latest[kind] = entry._replace(seconds=seconds, reused=reused)

    def checkpoint(self) -> Checkpoint | None:
        return None


@dataclass
class DiskCache(TimedCache):
    """`earlier` has each kind's inputs in the folder's previous run, to say what has changed."""

    folder: Path
    prior: Prior
    keys: Keys = field(default_factory=Keys)
    earlier: dict[str, Any] = field(default_factory=dict)
    before_making: Callable[[str], None] = lambda kind: None
    _checkpoint: Path | None = None
    _remake_pairs: Callable[[], Any] | None = None

    def __call__(
        self, kind: str, function: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs
    ) -> T:
        arguments = named_arguments(function, *args, **kwargs)

        made: list[str] = []

        def make() -> Stored:
            made.append(kind)
            if self._remake_pairs and formats.FILES.get(kind, kind) == "network":
                self.before_making("pairs")
                self._remake_pairs()  # Their shards may have been deleted since.
                self._remake_pairs = None
            start, stored = time.perf_counter(), formats.encode(kind, function(*args, **kwargs))
            return Stored(stored.arrays, stored.facts | {"seconds": time.perf_counter() - start})

        stored = self.fetch(kind, self.keys.inputs(kind, function, arguments), make)
        if kind == "pairs":
            self._remake_pairs = None if made else lambda: function(*args, **kwargs)
        return formats.decode(kind, stored, self.prior, arguments, self.folder)

    def fetch(self, kind: str, inputs: dict[str, Any], make: Callable[[], Stored]) -> Stored:
        """The entry of that `kind` that `inputs` determine, made first if need be."""
        path = entries.entry(self.folder, formats.FILES.get(kind, kind), inputs)
        checkpoint = path.with_suffix(".checkpoint.nc")

        def explained() -> Stored:
            before = self.earlier.get(kind) if kind in _DOING and kind not in self.latest else None
            if changed := [k for k, v in inputs.items() if before and before.get(k) != v]:
                say(f"  {_DOING[kind]} again, because this changed: {', '.join(changed)}")
            self.before_making(kind)
            self._checkpoint = checkpoint
            return make()

        stored, reused = entries.fetch(path, explained)
        checkpoint.unlink(missing_ok=True)
        self._note(kind, Entry(stored.facts.get("seconds", 0.0), reused, path.name, inputs))
        return stored

    @contextlib.contextmanager
    def shards(self, workers: Workers, *source: Any) -> Iterator[Shards]:
        """Networks that differ in nothing that made the pairs share them."""
        assert isinstance(workers, Processes)
        inputs = self.keys.inputs("pairs", StoredShards, {"source": source})
        folder = entries.entry(self.folder, "examples", inputs).with_suffix("")
        with entries.locked(folder):
            yield StoredShards(folder, workers)

    def checkpoint(self) -> Checkpoint | None:
        """That of the network in the making."""
        assert self._checkpoint is not None
        if resumed := entries.read_if_sound(self._checkpoint):
            say(f"  going on from epoch {len(resumed.facts['history'])}")
        return Checkpoint(self._checkpoint, resumed)
