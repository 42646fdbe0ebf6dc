"""Boxes in the space of the columns, cut where objects' parameters differ most.

A smooth feature blurs a hard edge, such as that of a bin or between two codes. A regression tree
finds it to within a few objects.
"""

from dataclasses import dataclass

import numpy as np

from star.compiled import compiled

LEAVES = 96
_LEAST_OBJECTS = 40  # in a leaf


@dataclass(frozen=True)
class Partition:
    """An object at a fork goes to `children[fork, x[column[fork]] > threshold[fork]]`."""

    column: np.ndarray  # [fork]
    threshold: np.ndarray  # [fork]
    children: np.ndarray  # [fork, 2]. A leaf is its own child.
    leaf: np.ndarray  # [fork]: the leaves, numbered from 0
    depth: np.ndarray  # of the deepest leaf

    @classmethod
    def fit(cls, x: np.ndarray, u: np.ndarray) -> "Partition":
        """From objects [M, column], and the whitened parameters [M, d] that each was made at."""
        from sklearn.tree import DecisionTreeRegressor  # Slow to import.

        options = {"max_leaf_nodes": LEAVES, "min_samples_leaf": _LEAST_OBJECTS, "random_state": 0}
        tree = DecisionTreeRegressor(**options).fit(x, u).tree_
        children = np.column_stack([tree.children_left, tree.children_right])
        ends = children[:, 0] < 0
        children[ends] = np.flatnonzero(ends)[:, None]
        numbers = np.maximum(ends.cumsum() - 1, 0)
        column = np.maximum(tree.feature, 0)
        return cls(column, tree.threshold.copy(), children, numbers, np.array(tree.max_depth))

    def __len__(self) -> int:
        return int(self.leaf[-1]) + 1

    def most_cut(self, columns: int) -> np.ndarray:
        """The numbers of so many `columns`, from the one that is cut most often."""
        forks = self.children[:, 0] != np.arange(len(self.children))
        return np.argsort(-np.bincount(self.column[forks], minlength=columns), kind="stable")

    def leaves(self, x: np.ndarray) -> np.ndarray:
        """The leaf [N] of each object."""
        tree = self.column, self.threshold, self.children, int(self.depth)
        return self.leaf[_descend(np.ascontiguousarray(x), *tree)]


@compiled
def _descend(
    x: np.ndarray, column: np.ndarray, threshold: np.ndarray, children: np.ndarray, depth: int
) -> np.ndarray:
    forks = np.zeros(len(x), np.uint32)
    for _ in range(depth):  # All objects take each step together, so nothing branches.
        for i, fork in enumerate(forks):
            right = x[i, np.uint32(column[fork])] > threshold[fork]
            forks[i] = children[fork, np.uint32(right)]
    return forks
