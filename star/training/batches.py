"""Batches that depend only on the seed and the epoch, so that a resumed run repeats them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from star.compute.team import Team
from star.features.sets import Sets
from star.networks.marginals import marginal_draws


@dataclass
class Batches:
    """Batches of the examples `rows`. Each rank gets an equal share of every batch."""

    rows: np.ndarray
    u: np.ndarray
    sets: Sets
    objects: Callable[[np.ndarray], np.ndarray] | None
    marginal: np.ndarray  # the whitened draws that define p(θ_g)
    batch_size: int
    contrasts: int
    rng: Callable[[], np.random.Generator]
    team: Team

    def __len__(self) -> int:
        return max(len(self.rows) // self.batch_size, 1)

    def __iter__(self) -> Iterator[tuple[Tensor, Tensor, Sets]]:
        rng = self.rng()
        rows = rng.permutation(self.rows)
        contrasts = marginal_draws(self.marginal, (len(rows), self.contrasts), rng)
        for places in np.array_split(np.arange(len(rows)), len(self)):
            mine = places[self.team.rank :: self.team.size]
            chosen = rows[mine]
            yield (
                torch.from_numpy(self.u[chosen]),
                torch.from_numpy(contrasts[mine]),
                self._sets(chosen),
            )

    def _sets(self, rows: np.ndarray) -> Sets:
        index, (sizes, summaries, weights, _) = torch.from_numpy(rows), self.sets
        return Sets(
            sizes[index],
            summaries[index],
            None if weights is None else weights[index],
            None if self.objects is None else torch.from_numpy(self.objects(rows)),
        )
