"""Simulated objects with their latent values, and what a network may know of each.

An object is read with its catalogue's parameters and summaries. Those stand for the other objects,
which matter only through what they share: θ, and any nuisance parameter.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from star.core.embeddings.context import cartesian
from star.core.embeddings.features import AdaptiveFeatures
from star.core.posterior import Posterior
from star.problem.structure import Structure


class Examples(NamedTuple):
    """Objects of one catalogue or several. With `group_by`, each has `lengths` of the `rows`."""

    objects: np.ndarray  # [n, any]
    lengths: np.ndarray  # [n]
    rows: np.ndarray  # [Σ lengths, any], object after object
    latent: np.ndarray  # [n, latent]
    spreads: np.ndarray  # [n, latent]: the range of each over the object's rows
    catalogues: np.ndarray  # [n]: the number of each one's
    summaries: np.ndarray  # [catalogue, summary]

    @classmethod
    def joined(cls, parts: Sequence["Examples"]) -> "Examples":
        """Of `parts` that hold one catalogue each."""
        whole = cls(*map(np.concatenate, zip(*parts, strict=True)))
        counts = [len(part.objects) for part in parts]
        return whole._replace(catalogues=np.repeat(np.arange(len(parts)), counts))

    def taken(self, chosen: np.ndarray) -> "Examples":
        rows = self.rows[row_indices(self.lengths.cumsum() - self.lengths, self.lengths, chosen)]
        by_object = "objects", "lengths", "latent", "spreads", "catalogues"
        return self._replace(rows=rows, **{key: getattr(self, key)[chosen] for key in by_object})


@dataclass(frozen=True)
class Describer:
    """Of catalogues whose first `width` columns are observed, and the others latent."""

    model: Posterior
    structure: Structure
    width: int

    def __call__(self, catalogue: np.ndarray) -> Examples:
        """Its objects, in the order of their first rows."""
        observed, latent = catalogue[:, : self.width], catalogue[:, self.width :]
        features, (values, owners) = self.model.features, cartesian(self.structure, observed)
        lengths, rows, spreads = np.zeros(len(values), int), values[:0], np.zeros(latent.shape)
        if owners is not None:
            order, lengths = np.argsort(owners, kind="stable"), np.bincount(owners)
            starts, rows, latent = lengths.cumsum() - lengths, values[order], latent[order]
            spreads = np.maximum.reduceat(latent, starts) - np.minimum.reduceat(latent, starts)
            means = np.add.reduceat(rows, starts) / lengths[:, None]
            rows = np.hstack([rows, rows - means.repeat(lengths, 0)])
            values, latent = np.column_stack([means, np.log(lengths)]), latent[starts]
        if isinstance(features, AdaptiveFeatures) and features.context:
            pooled = features.pooled(values := features.context(observed))
        else:
            pooled = features(observed)
        sizes = np.array([features.count(observed)])
        summaries = self.model.summaries(pooled[None].astype(np.float32), sizes)
        catalogues = np.zeros(len(values), int)
        return Examples(values, lengths, rows, latent, spreads, catalogues, summaries)


def row_indices(starts: np.ndarray, lengths: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Of the rows of the `chosen` objects, one object after another."""
    own = lengths[chosen]
    return np.repeat(starts[chosen] - (own.cumsum() - own), own) + np.arange(own.sum())
