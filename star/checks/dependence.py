"""Statistics of pairs of rows, which no sum over single rows can hold.

If they predict a posterior's errors, the rows belong together in a way that nobody declared. Each
candidate is a set of columns in which rows might be near each other, or one that might hold labels.
Its statistics are the distances to each row's neighbours, and the products of a few functions of
the other columns over pairs of neighbours.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise, permutations
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from star.core.embeddings.columns import Columns
from star.problem.structure import numbered

_ROWS = 2000  # Of a larger catalogue, about so many are taken from the middle of the candidate.
_NEAREST = 4
_LEVELS = 0.01, 0.05, 0.2, 0.5, 0.8  # quantiles of the distances
_FEWEST_VALUES = 8  # of a column that could be a place or a label
_TIED = 0.2  # the least share of rows that repeat a label
_MOST_COLUMNS, _MOST_JOINED, _MOST_MARKS = 12, 4, 8


class Candidate(NamedTuple):
    columns: tuple[int, ...]
    labels: bool = False

    def declaration(self, names: Sequence[str]) -> str:
        """As an argument of `star.infer`."""
        own = [names[j] for j in self.columns]
        return f"group_by={own[0]!r}" if self.labels else f"neighbours={own!r}"

    def meaning(self, names: Sequence[str]) -> str:
        own = " and ".join(names[j] for j in self.columns)
        return f"rows with the same {own}" if self.labels else f"rows that are near in {own}"


@dataclass(frozen=True)
class PairStatistics:
    scales: Columns
    candidates: tuple[Candidate, ...]

    @classmethod
    def fit(cls, sets: Sequence[np.ndarray]) -> "PairStatistics":
        """On a few whole catalogues."""
        largest = max(sets, key=len)
        distinct = np.array([len(np.unique(column)) for column in largest.T])
        varied = np.flatnonzero(distinct >= _FEWEST_VALUES).tolist()[:_MOST_COLUMNS]
        tied = [j for j in varied if distinct[j] < (1 - _TIED) * len(largest)]
        # The columns of a place are usually side by side.
        joined: list[tuple[int, ...]] = list(pairwise(varied))
        if len(varied) <= _MOST_JOINED:
            joined += [*combinations(varied, max(len(varied) - 1, 2)), tuple(varied)]
        places = dict.fromkeys([*((j,) for j in varied), *filter(None, joined)])
        candidates = [Candidate((j,), True) for j in tied] + list(map(Candidate, places))
        pooled = np.concatenate([each[:: len(each) // _ROWS + 1] for each in sets])
        return cls(
            Columns.fit(pooled) if len(pooled) else Columns.fit(np.zeros((1, 1))), tuple(candidates)
        )

    def __call__(self, catalogue: np.ndarray) -> list[np.ndarray]:
        """Those of each candidate."""
        return [self._of(catalogue, candidate) for candidate in self.candidates]

    def _of(self, catalogue: np.ndarray, candidate: Candidate) -> np.ndarray:
        own = list(candidate.columns)
        rows = _middle(catalogue, own)
        rows = rows if len(rows) > _NEAREST else np.zeros((_NEAREST + 1, rows.shape[1]))
        x = self.scales(rows)
        functions = _functions(np.delete(x, own, 1)[:, :_MOST_MARKS])
        if candidate.labels:
            owners = numbered(rows[:, own[0]])
            lengths = np.bincount(owners)
            totals = np.zeros((len(lengths), functions.shape[1]))
            np.add.at(totals, owners, functions)
            others = (totals[owners] - functions) / np.maximum(lengths - 1, 1)[owners, None]
            spread = [np.log(len(lengths)), np.log(lengths).mean(), np.log(lengths).std()]
            return np.concatenate([spread, _products(functions, others)])
        points = x[:, own] if len(own) > 1 else rows[:, own]  # A time needs all its digits.
        apart, index = KDTree(points, balanced_tree=False).query(points, _NEAREST + 1)
        ordered = np.sort(apart[:, [1, _NEAREST]], 0)[(np.array(_LEVELS) * len(x)).astype(int)]
        distances = np.log(ordered + 1e-9 * np.ptp(points) + 1e-300).ravel()
        near = functions[index[:, 1]], functions[index[:, 1:]].mean(1)
        return np.concatenate([distances, *(_products(functions, others) for others in near)])


def _middle(catalogue: np.ndarray, columns: list[int]) -> np.ndarray:
    """A box that holds about `_ROWS`. Random thinning would part the pairs."""
    for done, j in enumerate(columns):
        if len(catalogue) > 1.2 * _ROWS:
            share = (_ROWS / len(catalogue)) ** (1 / (len(columns) - done))
            some = np.sort(catalogue[:: len(catalogue) // (2 * _ROWS) + 1, j])
            low, high = some[(np.array([1 - share, 1 + share]) / 2 * len(some)).astype(int)]
            catalogue = catalogue[(catalogue[:, j] >= low) & (catalogue[:, j] <= high)]
    return catalogue[: 2 * _ROWS]


def _functions(x: np.ndarray) -> np.ndarray:
    """Of standardised columns: each; and of two, each where the other is near its middle."""
    x = np.arcsinh(x)
    parts = [x, *([abs(x)] if x.shape[1] <= 3 else [])]
    for i, j in permutations(range(x.shape[1]), 2) if x.shape[1] == 2 else ():
        parts += [x[:, [i]] * np.exp(-np.square(x[:, [j]] / width)) for width in (0.4, 1.2)]
    functions = np.hstack(parts)
    return functions - functions.mean(0)


def _products(own: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The mean products of a row's functions and its neighbours', and their differences."""
    products = own.T @ others / len(own)
    unlike = np.log(np.square(own - others).mean(0) + 1e-12)
    return np.append((products + products.T)[np.triu_indices(len(products))], unlike)
