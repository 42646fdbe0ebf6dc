"""The features of each test set's parts, from the very catalogues that the network is tested on."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from star.compute.team import Team
from star.compute.workers import in_parallel
from star.console import progress
from star.diagnostics.parts import Parts
from star.pipeline.simulation import Orders

_BATCH = 50
_MOST_KEPT = 40_000  # values in a catalogue; a larger one is made again from its seed


@dataclass(frozen=True)
class _Filled(Orders):
    """Orders that come with their catalogues, or with None for those that were not kept."""

    catalogues: list[np.ndarray | None]

    def split(self, size: int) -> list[Orders]:
        return [
            _Filled(**vars(part), catalogues=self.catalogues[i * size : (i + 1) * size])
            for i, part in enumerate(super().split(size))
        ]

    def __iter__(self) -> Iterator[np.ndarray]:
        for order, kept in zip(super().split(1), self.catalogues, strict=True):
            yield from order if kept is None else [kept]


def part_features(orders: Orders, parts: Parts, workers: int | None) -> tuple[np.ndarray, Orders]:
    """Features [set, feature], and the same orders, which now cost little to fill again."""
    tasks = [partial(_reduce, batch, parts) for batch in orders.split(_BATCH)]
    found: list[tuple[np.ndarray, np.ndarray | None]] = []
    with progress("parts of test sets") as report:
        for batch in in_parallel(tasks, Team().workers(workers)):
            found += batch
            report(len(found) / len(orders.seeds))
    features, catalogues = zip(*found, strict=True)
    return np.array(features), _Filled(**vars(orders), catalogues=list(catalogues))


def _reduce(orders: Orders, parts: Parts) -> list[tuple[np.ndarray, np.ndarray | None]]:
    return [(parts.features(c), c.copy() if c.size <= _MOST_KEPT else None) for c in orders]
