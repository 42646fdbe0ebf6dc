"""A batch of sets of different sizes, with no padding."""

from typing import NamedTuple

import torch
from torch import Tensor


class Sets(NamedTuple):
    """B sets. A network reads only the representation that it needs."""

    sizes: Tensor  # [B], integers; 0 is an empty set
    summaries: Tensor  # [B, summary]
    pooled: Tensor | None = None  # [B, feature]
    objects: Tensor | None = None  # [Σ sizes, column], one set after another

    def cut(self, start: int, stop: int) -> "Sets":
        """Sets `start` to `stop`."""
        objects = self.objects
        if objects is not None:
            objects = objects[int(self.sizes[:start].sum()) : int(self.sizes[:stop].sum())]
        pooled = None if self.pooled is None else self.pooled[start:stop]
        return Sets(self.sizes[start:stop], self.summaries[start:stop], pooled, objects)

    def to(self, device: torch.device) -> "Sets":
        sizes, summaries, pooled, objects = (None if x is None else x.to(device) for x in self)
        assert sizes is not None and summaries is not None
        return Sets(sizes, summaries, pooled, objects)
