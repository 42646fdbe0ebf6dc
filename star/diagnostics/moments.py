"""A catalogue as sums over its objects, each of which involves only a few named columns.

One column leads. Every other is turned into a residual e about its trend along the leader. The
sums are of powers of e along the leader, of each e's histogram, and of the products e_i e_j.
"""

from dataclasses import dataclass

import numpy as np

from star.compiled import compiled

_KNOTS = 25
_HATS = 7  # of each histogram, one standard deviation apart
_REACH = 5.0  # Residuals are clipped here, so that no single object rules a sum.
_OBJECTS = 40_000


@dataclass(frozen=True)
class Moments:
    lead: int
    others: np.ndarray  # the other columns
    knots: np.ndarray  # values of the leader
    trend: np.ndarray  # [knot, other]
    inverse_spread: np.ndarray  # [knot, other]
    steps: int  # hat functions along the leader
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
        """The columns, besides the leader, of each sum that is taken along it. The first counts."""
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
