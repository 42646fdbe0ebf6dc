"""A run that has no folder."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from star.core.pairs import Shard
from star.io.arrays import Stored
from star.samples import Samples
from star.store.folder import Run
from star.store.offsets import Offsets


@dataclass(frozen=True)
class MemoryRun(Run):
    """It holds the last round's network and pairs, and every round's draws."""

    objects: np.ndarray
    arrays: dict[tuple[str, int], Stored]  # by kind and round
    pairs: list[Shard]
    own_offsets: Offsets = field(repr=False)

    @property
    def offsets(self) -> Offsets:
        return self.own_offsets

    def catalogue(self) -> np.ndarray:
        return self.objects

    def posterior(self) -> Samples:
        return self.samples(self.rounds[-1])

    def validation(self, posterior: Samples) -> dict[str, Any] | None:
        return self.manifest.get("validation")

    def where_it_is_now(self) -> Run:
        return self

    def stored(self, kind: str, record: Mapping[str, Any]) -> Stored:
        return self.arrays[kind, record["round"]]

    def shards(self) -> Iterator[Shard]:
        return reversed(self.pairs)

    def caches(self, path: Path) -> bool:
        return False
