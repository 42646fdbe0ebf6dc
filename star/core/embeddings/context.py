"""From rows that belong together to one row for each object, which holds all that concerns it.

A sum over rows is sufficient only if they are independent. So what lies between them is first
moved into the rows themselves, in up to three steps:

    neighbours within each object  →  one row for each object  →  neighbours among the objects

With both declared, the neighbours within an object are sought along the axes that vary within it,
such as a light curve's time. Objects are neighbours along the axes in which they lie far apart,
such as the sky.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from star.core.embeddings.neighbours import Neighbours, Rows
from star.core.embeddings.pooling import Pooling, within_spreads
from star.core.simulations import Simulations
from star.problem.structure import Structure, numbered

_PILOT_SETS, _PILOT_ROWS = (20, 100), 100_000
_LEARNT_ROWS, _OBJECTS_EACH = 2_000_000, 400
_APART = 0.5  # the most spread within objects, as a share of the whole, of an axis between them
_ALL = 2**62


@dataclass(frozen=True)
class Context:
    structure: Structure
    within: Neighbours | None = None
    pooling: Pooling | None = None
    between: Neighbours | None = None

    @classmethod
    def fit(
        cls, structure: Structure, simulations: Simulations, steps: int, rng: np.random.Generator
    ) -> "Context":
        """The inner deep set, if there is one, learns for so many `steps`."""
        length = max(float(simulations.thinned(_PILOT_SETS[0], 0).sizes.mean()), 1)
        count = int(np.clip(_PILOT_ROWS / length, *_PILOT_SETS))
        catalogues = simulations.thinned(count, _ALL).sets
        pilot, context = [cartesian(structure, each) for each in catalogues], cls(structure)
        axes, width = axes_of(structure, catalogues[0].shape[1]), pilot[0].values.shape[1]
        marks = [j for j in range(width) if not any(j in axis for axis in axes)]
        if structure.label is not None:
            inner, axes = _divided(axes, pilot)
            context = replace(
                context, within=Neighbours.fit(pilot, inner, marks) if inner else None
            )
            size = max(float(np.mean([structure.count(each) for each in catalogues])), 1)
            context = context._with_pooling(simulations, size, length / size, steps, rng)
        if axes:
            objects = [Rows(context(each)) for each in catalogues]
            context = replace(context, between=Neighbours.fit(objects, axes, marks))
        return context

    def __call__(self, catalogue: np.ndarray) -> np.ndarray:
        """[object, any]."""
        rows = self._rows(catalogue)
        objects = self.pooling(rows) if self.pooling else rows.values
        return np.hstack([self.between(Rows(objects)), objects]) if self.between else objects

    def _rows(self, catalogue: np.ndarray) -> Rows:
        rows = cartesian(self.structure, catalogue)
        if self.within:
            return rows._replace(values=np.hstack([rows.values, self.within(rows)]))
        return rows

    def _with_pooling(
        self,
        simulations: Simulations,
        size: float,
        length: float,
        steps: int,
        rng: np.random.Generator,
    ) -> "Context":
        """For catalogues of `size` objects, each of `length` rows."""
        count = max(int(250 * steps / min(size, _OBJECTS_EACH / 2)), 200)
        most = int(np.clip(_LEARNT_ROWS / length / count, 16, _OBJECTS_EACH))
        some = simulations.viewed(partial(_some_objects, self.structure, most))
        theta, sizes, catalogues = some.for_embedding(count, _ALL, size)
        if (filled := sizes > 0).sum() <= theta.shape[1] + 1:  # Only the number is left to tell.
            catalogues, filled = [np.zeros((2, catalogues[0].shape[1]))] * len(theta), sizes >= 0
        sets = [self._rows(each) for each in catalogues if len(each)]
        own = cartesian(self.structure, catalogues[0]).values.shape[1]
        return replace(self, pooling=Pooling.fit(theta[filled], sets, own, steps, rng))


def cartesian(structure: Structure, catalogue: np.ndarray) -> Rows:
    """Without the labels, and with a sphere's angles as the three columns that come first."""
    values = catalogue[:, _plain(structure, catalogue.shape[1])].astype(float)
    if structure.sphere:
        around, up = (catalogue[:, list(structure.sphere)] * np.array(structure.radians)).T
        unit = np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)
        values = np.column_stack([*unit, values])
    return Rows(values, None if structure.label is None else structure.owners(catalogue))


def axes_of(structure: Structure, columns: int) -> list[list[int]]:
    """Among the `cartesian` columns of a catalogue of so many."""
    first, plain = 3 * bool(structure.sphere), _plain(structure, columns)
    return [[0, 1, 2]] * bool(first) + [[first + plain.index(j)] for j in structure.near]


def _plain(structure: Structure, columns: int) -> list[int]:
    return [j for j in range(columns) if j != structure.label and j not in structure.sphere]


def _divided(
    axes: list[list[int]], pilot: Sequence[Rows]
) -> tuple[list[list[int]], list[list[int]]]:
    """Those along which an object's own rows are neighbours, and those along which objects are."""
    within, whole = np.zeros((2, pilot[0].values.shape[1]))
    for values, owners in pilot:
        if owners is not None and len(owners):
            within += within_spreads(values[np.argsort(owners)], np.bincount(owners)) ** 2
            whole += values.var(0)
    shares = [np.sqrt(within[axis].sum() / max(whole[axis].sum(), 1e-300)) for axis in axes]
    pairs = list(zip(axes, shares, strict=True))
    return [a for a, share in pairs if share > 1e-7], [a for a, share in pairs if share < _APART]


def _some_objects(structure: Structure, most: int, catalogue: np.ndarray) -> np.ndarray:
    """At most so many, whole, and evenly spread over the catalogue."""
    owners = numbered(catalogue[:, structure.label])
    count = owners.max(initial=0) + 1
    return catalogue[np.isin(owners, np.arange(most) * count // most)]
