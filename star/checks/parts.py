"""The parts of a catalogue that can be left out, and features of what remains without each.

A part is a modelled column, or a group of objects: those with one code, or in a third of a column.

The features are sums over objects. Each involves only a few named columns, so a column is left out
by leaving out its sums. Every column but a leading one is turned into a residual e about its trend
along that one. The sums are of powers of e along the leading column, of each e's histogram, and of
the products e_i e_j.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from star.checks.column_kinds import is_code, leading_column
from star.compiled import compiled
from star.notation import resolved

_KNOTS = 25
_HATS = 7  # of each histogram, one standard deviation apart
_REACH = 5.0  # Residuals are clipped here, so that no single object rules a sum.
_OBJECTS = 40_000
_MOST_GROUPINGS, _MOST_BY_CODE = 3, 2
_MOST_GROUPS = 8  # of one grouping; rarer codes share the last


class Part(NamedTuple):
    name: str
    kind: str  # "column", "group", or "nothing" for the whole catalogue
    blind: np.ndarray  # the features that do not see it
    weights: np.ndarray  # theirs in a regression: every family of sums counts alike
    own: np.ndarray | None = None  # a column's: the whole's features that it alone makes


class _Grouping(NamedTuple):
    column: int
    edges: np.ndarray
    group: np.ndarray  # of each interval between the edges
    names: list[str]


class Parts:
    """Laid out on `pooled` simulated objects. The first of `parts` leaves out nothing."""

    def __init__(self, pooled: np.ndarray, columns: Sequence[str], given: Collection[int]) -> None:
        lead = leading_column(pooled, given)
        others = [j for j in range(len(columns)) if j != lead]
        self._moments = Moments.fit(pooled, lead, others)
        self._groupings = _groupings(pooled, columns, given, lead)
        shape = [len(grouping.names) for grouping in self._groupings]
        groups = np.indices(shape).reshape(len(shape), math.prod(shape))
        members = [row == g for row, size in zip(groups, shape, strict=True) for g in range(size)]
        self._members = np.array(members, float).reshape(-1, groups.shape[1])  # [group, cell]
        self._kept = np.vstack([np.ones(groups.shape[1]), 1 - self._members])

        terms = self._moments.terms
        by_group = [t | {g.column} for g in self._groupings for _ in g.names for t in terms]
        families: list[list[set[int]]] = [[set()], *self._moments.families, by_group]
        uses, weights = [used for family in families for used in family], _weights(families)
        self.parts, end = [Part("", "nothing", np.arange(len(uses)), weights)], 0
        for name in (name for grouping in self._groupings for name in grouping.names):
            end += len(uses)
            self.parts.append(Part(name, "group", end + np.arange(len(uses)), weights))
        for j in set(others) - set(given):
            index = np.flatnonzero([j not in used for used in uses])
            own = np.flatnonzero([used - set(given) == {j} for used in uses])
            self.parts.append(Part(f"column {columns[j]}", "column", index, weights[index], own))

        self._without_lead = None  # Every sum involves the leading column, so it needs new ones.
        if lead not in given:
            index, weights = np.zeros(1, int), np.ones(1)
            if others:
                self._without_lead = Moments.fit(pooled, others[0], others[1:])
                weights = _weights([[set()], *self._without_lead.families])
                index = np.append(0, end + len(uses) + np.arange(len(weights) - 1))
            own = np.flatnonzero([used <= {lead, *given} for used in uses])
            self.parts.append(Part(f"column {columns[lead]}", "column", index, weights, own))

    def features(self, objects: np.ndarray) -> np.ndarray:
        """Of one catalogue [N, column]: ln N and means, for the whole and without each group."""
        cell, moments = np.zeros(len(objects), np.int64), self._moments
        for column, edges, group, names in self._groupings:
            cell = cell * len(names) + group[np.searchsorted(edges, objects[:, column])]
        sums = moments.sums(objects, cell, self._kept.shape[1])
        terms = 1 + len(moments.others) * moments.powers
        totals = sums[:, : moments.steps * terms].reshape(len(sums), -1, terms).sum(1)
        sizes = (self._kept @ totals[:, :1]).round()
        by_group = ((self._kept[:, None] * self._members) @ totals).reshape(len(sizes), -1)
        means = np.hstack([self._kept @ sums, by_group]) / np.maximum(sizes, 1)
        found = [np.hstack([np.log1p(sizes), means]).ravel()]
        if self._without_lead is not None:
            found.append(self._without_lead.sums(objects, 0 * cell, 1)[0] / max(len(objects), 1))
        return np.concatenate(found, dtype=np.float32)


@dataclass(frozen=True)
class Moments:
    lead: int
    others: np.ndarray  # the other columns
    knots: np.ndarray  # values of the leading column
    trend: np.ndarray  # [knot, other]
    inverse_spread: np.ndarray  # [knot, other]
    steps: int  # hat functions along the leading column
    powers: int

    @classmethod
    def fit(cls, objects: np.ndarray, lead: int, others: list[int]) -> "Moments":
        """From pooled objects [M, column]. The more columns, the fewer sums each gets."""
        objects = objects[:: len(objects) // _OBJECTS + 1]
        x, y = objects[:, lead], objects[:, others]
        knots = np.unique(np.quantile(x, (1 - np.cos(np.linspace(0, np.pi, _KNOTS))) / 2))
        knots = knots if len(knots) > 1 else knots[0] + np.array([0, 1 + abs(knots[0])])
        hats = np.column_stack([np.interp(x, knots, row) for row in np.eye(len(knots))])
        slopes = np.diff(np.eye(len(knots)), axis=0)
        gram = hats.T @ hats + slopes.T @ slopes
        trend = np.linalg.solve(gram, hats.T @ np.clip(y, *np.quantile(y, [0.002, 0.998], axis=0)))
        distance = abs(y - hats @ trend)
        typical = np.maximum(np.quantile(distance, 0.9, axis=0), 0.01 * distance.mean(0))
        typical += 1e-6 * abs(y).mean(0) + 1e-100
        spread = (hats.T @ np.minimum(distance, 3 * typical) + typical) / (hats.sum(0)[:, None] + 1)
        inverse = 1 / np.maximum(1.25 * spread, 0.1 * typical)
        steps, powers = (13, 3) if len(others) <= 1 else (7, 2) if len(others) <= 8 else (4, 1)
        return cls(lead, np.array(others, int), knots, trend, inverse, steps, powers)

    @property
    def terms(self) -> list[set[int]]:
        """The other columns of each sum along the leading one. The first sum is a count."""
        return [set(), *({j} for j in self.others.tolist() for _ in range(self.powers))]

    @property
    def families(self) -> list[list[set[int]]]:
        """The same for every sum, in order, with sums of one kind together."""
        others = self.others.tolist()
        products = [{i, j} for n, i in enumerate(others) for j in others[:n]]
        return [self.terms * self.steps, [{j} for j in others for _ in range(_HATS)], products]

    def sums(self, objects: np.ndarray, cell: np.ndarray, cells: int) -> np.ndarray:
        """[cell, sum], for objects [N, column] that each lie in a `cell`."""
        columns = np.array(objects.T[[self.lead, *self.others]], float, order="C")
        tables = self.knots, self.trend, self.inverse_spread
        return _sums(columns, cell, cells, *tables, self.steps, self.powers)


@compiled(error_model="numpy")
def _sums(
    columns: np.ndarray,
    cell: np.ndarray,
    cells: int,
    knots: np.ndarray,
    trend: np.ndarray,
    inverse_spread: np.ndarray,
    steps: int,
    powers: int,
) -> np.ndarray:
    m, last = len(columns) - 1, len(knots) - 1
    terms = 1 + m * powers
    out, e = np.zeros((cells, steps * terms + m * _HATS + m * (m - 1) // 2)), np.empty(m)
    for n in range(len(cell)):
        x, c, k = columns[0, n], cell[n], 0
        for i in range(1, last):
            k += x >= knots[i]
        f = min(max((x - knots[k]) / (knots[k + 1] - knots[k]), 0.0), 1.0)
        along = (k + f) * (steps - 1) / last
        step = min(int(along), steps - 2)
        at, share, pair = step * terms, along - step, steps * terms + m * _HATS
        out[c, at] += 1 - share
        out[c, at + terms] += share
        for j in range(m):
            residual = columns[j + 1, n] - (1 - f) * trend[k, j] - f * trend[k + 1, j]
            residual *= (1 - f) * inverse_spread[k, j] + f * inverse_spread[k + 1, j]
            e[j] = residual = min(max(residual, -_REACH), _REACH)
            power = 1.0
            for _ in range(powers):
                at, power = at + 1, power * residual
                out[c, at] += (1 - share) * power
                out[c, at + terms] += share * power
            place = min(max(residual + (_HATS - 1) / 2, 0.0), _HATS - 1.0)
            hat = min(int(place), _HATS - 2)
            out[c, steps * terms + j * _HATS + hat] += 1 - (place - hat)
            out[c, steps * terms + j * _HATS + hat + 1] += place - hat
            for i in range(j):
                out[c, pair + i] += residual * e[i]
            pair += j
    return out


def _weights(families: list[list[set[int]]]) -> np.ndarray:
    return np.array([len(family) ** -0.5 for family in families for _ in family])


def _groupings(
    pooled: np.ndarray, columns: Sequence[str], given: Collection[int], lead: int
) -> list[_Grouping]:
    """By codes first, then by the leading column, then by other given columns.

    A range of any other column would select on what the rest are meant to predict.
    """
    varied = [j for j in range(len(columns)) if np.ptp(pooled[:, j])]
    varied.sort(key=lambda j: (j != lead, j not in given))
    codes = [j for j in varied if is_code(pooled[:, j])]
    smooth = [j for j in varied if j not in codes and (j == lead or j in given)]
    chosen = [*codes[:_MOST_BY_CODE], *smooth][:_MOST_GROUPINGS]
    return [(_by_code if j in codes else _by_range)(j, columns[j], pooled[:, j]) for j in chosen]


def _by_code(column: int, name: str, values: np.ndarray) -> _Grouping:
    codes, counts = np.unique(values, return_counts=True)
    named = len(codes) if len(codes) <= _MOST_GROUPS else _MOST_GROUPS - 1
    common, group = np.sort(np.argsort(-counts)[:named]), np.full(len(codes), named)
    group[common] = np.arange(named)
    names = [f"objects with {name} = {code:g}" for code in codes[common]]
    names += [f"objects with a rare {name}"] * (named < len(codes))
    return _Grouping(column, (codes[1:] + codes[:-1]) / 2, group, names)


def _by_range(column: int, name: str, values: np.ndarray) -> _Grouping:
    """Edges lie between values, so that rounding moves no object across one."""
    distinct = np.unique(values)
    above = np.unique(np.searchsorted(distinct, np.quantile(values, [1 / 3, 2 / 3])).clip(1))
    edges = (distinct[above - 1] + distinct[above]) / 2
    first, last = (resolved(edge, np.ptp(distinct), 4) for edge in edges[[0, -1]])
    ranges = [f"below {first}", *[f"from {first} to {last}"] * (len(edges) - 1), f"above {last}"]
    names = [f"objects with {name} {where}" for where in ranges]
    return _Grouping(column, edges, np.arange(len(names)), names)
