"""Batches that depend only on the seed and the epoch, so that a resumed run repeats them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from star.core.estimators.marginals import marginal_draws
from star.core.sets import Sets
from star.seeding import stream

Batch = tuple[Tensor, Tensor, Sets]  # u [B, d], marginal draws [B, K, d], and the sets made at u


@dataclass(frozen=True)
class Batches:
    """Of the pairs `rows`. The first `count` of all pairs define the marginals p(θ_g)."""

    u: np.ndarray
    sets: Sets
    objects: Callable[[np.ndarray], np.ndarray] | None
    count: int
    batch_size: int
    seed: int
    rows: np.ndarray
    contrasts: int

    def __len__(self) -> int:
        return max(len(self.rows) // self.batch_size, 1)

    def epoch(self, name: int | str, share: slice = slice(None)) -> Iterator[Batch]:
        """That `share` of every batch of the epoch of that `name`."""
        rng = stream(self.seed, "batches", name)
        torch.manual_seed(int(stream(self.seed, "dropout", name).integers(2**63)))
        rows = rng.permutation(self.rows)
        contrasts = marginal_draws(self.u[: self.count], (len(rows), self.contrasts), rng)
        for places in np.array_split(np.arange(len(rows)), len(self)):
            chosen = rows[places[share]]
            u, marginal = (
                torch.from_numpy(self.u[chosen]),
                torch.from_numpy(contrasts[places[share]]),
            )
            yield u, marginal, self._sets(chosen)

    def _sets(self, rows: np.ndarray) -> Sets:
        index, (sizes, summaries, pooled, _) = torch.from_numpy(rows), self.sets
        return Sets(
            sizes[index],
            summaries[index],
            None if pooled is None else pooled[index],
            None if self.objects is None else torch.from_numpy(self.objects(rows)),
        )
