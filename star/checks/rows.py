"""A catalogue's rows as the checks of its fit see them.

A label says nothing, and a simulator can be wrong in what lies between rows. So where rows belong
together, each is seen with a little of its object, and of its nearest neighbour.
"""

from dataclasses import dataclass, replace

import numpy as np

from star.core.embeddings.context import axes_of, cartesian
from star.core.embeddings.neighbours import Neighbours, Rows
from star.core.requests import Requests, View
from star.problem.simulator import Simulator, given_columns, structure_of
from star.problem.structure import Structure


@dataclass(frozen=True)
class CheckedRows:
    """Called on a catalogue, it gives the `columns`, of which those at `given` never change."""

    columns: tuple[str, ...]
    given: tuple[int, ...]
    structure: Structure
    averaged: tuple[int, ...] = ()  # the columns whose mean over each object is added
    neighbours: Neighbours | None = None
    kept: View | None = None  # the rows that the posterior rests on, if not all

    @classmethod
    def of(
        cls, simulator: Simulator, catalogue: np.ndarray, kept: View | None = None
    ) -> "CheckedRows":
        structure, names, given = (
            structure_of(simulator),
            simulator.columns,
            given_columns(simulator),
        )
        label, places = structure.label, [*structure.sphere, *structure.near]
        # Each column's name, and the catalogue's columns that it is made from.
        made = {name: [j] for j, name in enumerate(names) if j != label}
        averaged, neighbours = [], None
        if label is not None:
            made["rows of its object"], owners = [label], structure.owners(catalogue)
            for j in sorted(set(range(len(names))) - {label, *structure.sphere}):
                if not np.allclose(_means(catalogue[:, j], owners), catalogue[:, j], 1e-9, 0):
                    made[f"mean {names[j]} of its object"] = [label, j]
                    averaged.append(j)
        if places:
            rows, axes = cartesian(structure, catalogue).values, axes_of(structure, len(names))
            marks = [j for j in range(rows.shape[1]) if not any(j in axis for axis in axes)]
            neighbours = Neighbours.fit([Rows(rows)], axes, marks)
            made["ln distance to its neighbour"] = places
            for j in sorted(set(range(len(names))) - {label, *places}):
                made[f"{names[j]} of its neighbour"] = [*places, j]
        fixed = [i for i, own in enumerate(made.values()) if {names[j] for j in own} <= set(given)]
        return cls(tuple(made), tuple(fixed), structure, tuple(averaged), neighbours, kept)

    @property
    def noun(self) -> str:
        """What the rows are called."""
        return "objects" if self.structure.label is None else "rows"

    def __call__(self, catalogue: np.ndarray) -> np.ndarray:
        catalogue = self.kept(catalogue) if self.kept else catalogue
        structure, parts = self.structure, [catalogue]
        if structure.label is not None:
            owners = structure.owners(catalogue)
            parts = [np.delete(catalogue, structure.label, 1), np.bincount(owners)[owners]]
            parts += [_means(catalogue[:, j], owners) for j in self.averaged]
        if self.neighbours:
            parts.append(self.neighbours.nearest(Rows(cartesian(structure, catalogue).values)))
        return np.column_stack(parts) if structure else catalogue

    def seen(self, requests: Requests) -> Requests:
        return replace(requests, view=self)


def _means(values: np.ndarray, owners: np.ndarray) -> np.ndarray:
    return (np.bincount(owners, values) / np.bincount(owners))[owners]
