"""New objects from a table of simulated ones, whose rows have weights.

An object at position s takes three rows of its group from near s, each by its weight:

    y = m(s) + a u₁ + b u₂ + c u₃,    u = y_row − m(s_row),    a + b + c = a² + b² + c² = 1

m is a local linear fit, so a row is carried to s and not left where it was. The sum has the
weighted rows' mean and covariance whatever the weights, and b and c are small, so it has most of
their shape. Without u₂ and u₃ a network could recognise single rows, and read their true values.

Each catalogue multiplies the weights by new draws of Exp(1): the Bayesian bootstrap (Rubin 1981).
So catalogues differ by the table's own noise too, and that enters the posterior.
"""

from typing import Any

import numpy as np
from scipy.special import chdtri

from star.compiled import compiled
from star.simulators.vector_math import inline, log, random_bits, uniform_pair

LEAST_ROWS = 20  # for a trend
_NEIGHBOURS = 100  # A window grows until it holds this many rows.
_NODES_EACH = 8  # within the least half-width of a window
_TRIES = 64
_BINS = 5  # in which the table's values of a column are compared with the objects'
_FALSE_ALARM = 1e-3


def bootstrap(rows: int, rng: np.random.Generator) -> np.ndarray:
    """The factors of one catalogue's weights."""
    return _exponentials(int(rng.integers(2**63)), rows)


class Windows:
    """The rows of each group that lie near each node of a grid of positions.

    Groups are numbered from 0. A window reaches at least `reach` to either side of its node.
    """

    def __init__(self, groups: np.ndarray, s: np.ndarray, reach: float) -> None:
        self.order, self.spacing = np.lexsort([s, groups]), reach / _NODES_EACH
        self.ends = np.searchsorted(groups[self.order], np.arange(groups.max() + 2))
        self.s, grids, places = s[self.order], [], []
        windows: list[np.ndarray] = []
        for start, stop in zip(self.ends[:-1], self.ends[1:], strict=True):
            own = self.s[start:stop]
            count = int(np.ceil(np.ptp(own) / self.spacing)) + 1
            grids.append((own[0], len(windows), count))
            for at in own[0] + self.spacing * np.arange(count):
                centre = np.searchsorted(own, at)
                near = np.sort(abs(own[max(centre - _NEIGHBOURS, 0) : centre + _NEIGHBOURS] - at))
                half = max(reach, 1.01 * near[:_NEIGHBOURS][-1])
                windows.append(start + np.searchsorted(own, [at - half, at, at + half]))
                places.append((at, half))
        self.grids, self.places = np.array(grids), np.array(places)
        self.rows = np.array(windows)  # [node, 3]: its first row, the one at it, and the end

    def locate(self, groups: np.ndarray, s: np.ndarray) -> np.ndarray:
        """Places among the nodes, with fractions. Beyond a group's rows, its nearest end's."""
        origin, first, count = self.grids[groups].T
        return first + np.clip((s - origin) / self.spacing, 0, count - 1)

    def pick(
        self,
        place: np.ndarray,
        weights: np.ndarray,
        factors: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """One row for each place."""
        totals = _totals(weights, factors, self.order, self.ends)[0]
        rows = _pick_each(int(rng.integers(2**63)), place, self.rows, self.s, *totals)
        return self.order[_weighted(rows)]

    def trend(self, y: np.ndarray) -> np.ndarray:
        """The local linear fit [node, column] of `y` [row, column], with triangular weights."""
        y, fits = y[self.order], []
        for (start, _, stop), (at, half) in zip(self.rows, self.places, strict=True):
            x, own = self.s[start:stop] - at, y[start:stop]
            weights = 1 - abs(x) / half
            weights /= weights.sum()
            middle, level = np.einsum("n,n", weights, x), np.einsum("n,ni", weights, own)
            x = x - middle
            spread = np.einsum("n,n", weights * x, x) + (self.spacing / 3) ** 2
            slope = np.einsum("n,ni", weights * x, own - level) / spread
            fits.append(level - middle * slope * (stop - start >= LEAST_ROWS))
        return np.array(fits)


class Resampler:
    """Draws of the columns `y` [row, column], for objects of given groups and positions.

    `covariates` [row, any] are further given columns, along which rows are carried linearly.
    Rows of different `kinds` are never mixed, and an object's kind is drawn too. What the columns
    `whole` [row, any] explain of y comes from the first row alone, so it keeps its shape. Draws
    stay within `limits` [column, 2]. `seen` is the number of columns of them that a network sees.
    """

    def __init__(
        self,
        y: np.ndarray,
        groups: np.ndarray,
        s: np.ndarray,
        reach: float,
        *,
        covariates: np.ndarray | None = None,
        kinds: np.ndarray | None = None,
        whole: np.ndarray | None = None,
        limits: np.ndarray | None = None,
        seen: int | None = None,
    ) -> None:
        width, none = y.shape[1], np.empty((len(y), 0))
        covariates, whole = (none if x is None else x for x in (covariates, whole))
        self.groups, self.windows = groups, Windows(groups, s, reach)
        self._strata, self._within = groups, self.windows
        if kinds is not None:
            self._strata = np.unique(groups * (kinds.max() + 1) + kinds, return_inverse=True)[1]
            if self._strata.max() > groups.max():
                self._within = Windows(self._strata, s, reach)
        every = np.hstack([y, covariates, whole])
        trend = self._within.trend(every)
        residuals = every - between(trend, self._within.locate(self._strata, s))
        u, v, w = np.split(residuals, [width, width + covariates.shape[1]], axis=1)
        slopes, ranges, explained = [], [], np.zeros_like(u)
        for rows in np.split(self._within.order, self._within.ends[1:-1]):
            slopes.append(_slopes(v[rows], u[rows]))
            ranges.append(np.array([np.quantile(x, [0.01, 0.99]) for x in covariates[rows].T]))
            u[rows] -= v[rows] @ slopes[-1]
            if len(rows) >= LEAST_ROWS:
                explained[rows] = w[rows] @ np.linalg.lstsq(w[rows], u[rows], rcond=1e-8)[0]
        self._trend = np.ascontiguousarray(trend[:, : width + covariates.shape[1]])
        self._slopes = np.array(slopes)
        self._ranges = np.reshape(ranges, (len(ranges), covariates.shape[1], 2))
        self._parts = np.stack([explained, u - explained], 1)[self._within.order]
        self._limits = np.tile([-np.inf, np.inf], (width, 1)) if limits is None else limits
        self._rate = 1 / (4 + (seen or width))  # Silverman's

    def draw(
        self,
        weights: np.ndarray,
        factors: np.ndarray,
        rng: np.random.Generator,
        groups: np.ndarray,
        s: np.ndarray,
        covariates: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """[column, object], and each object's first row. `factors` are the `bootstrap`'s."""
        within, strata = self._within, groups
        if within is not self.windows:
            kind = self.windows.pick(self.windows.locate(groups, s), weights, factors, rng)
            strata = self._strata[kind]
        totals, efficiency = _totals(weights, factors, within.order, within.ends)
        given = np.empty((len(s), 0)) if covariates is None else np.ascontiguousarray(covariates)
        objects = strata, within.locate(strata, s), given
        tables = self._trend, self._slopes, self._ranges, self._parts, self._limits
        choice = within.rows, within.s, *totals, efficiency, self._rate
        y, rows = _draw(int(rng.integers(2**63)), *objects, *tables, *choice)
        return y, within.order[_weighted(rows)]

    def unmatched(self, column: np.ndarray, groups: np.ndarray, values: np.ndarray) -> list[int]:
        """The groups in which objects with such `values` of the table's `column` are misdrawn.

        There the two distributions differ, and y depends on the column in a way that draws do not
        follow, by enough to move the objects' mean by its standard error.
        """
        residuals, found = np.empty_like(self._parts[:, 0]), []
        residuals[self._within.order] = self._parts.sum(1)
        for group in np.unique(groups).tolist():
            rows, own = self.groups == group, values[groups == group]
            if rows.sum() < LEAST_ROWS:
                continue
            edges = np.quantile(column[rows], np.arange(1, _BINS) / _BINS)
            edges = np.unique(np.append(edges, np.median(own)))
            bins = [np.searchsorted(edges, x) for x in (column[rows], own)]
            sizes, wanted = (np.bincount(b, minlength=len(edges) + 1) for b in bins)
            excess = (wanted / len(own) / sizes.clip(1) - 1 / rows.sum())[bins[0]]
            white = whitened(residuals[rows])
            shift, noise = np.square(excess @ white).sum(), np.square(excess).sum()
            count = max(white.shape[1], 1)
            real = shift > noise * chdtri(count, _FALSE_ALARM)
            if real and (shift - count * noise) * len(own) > 1:
                found.append(group)
        return found


def _weighted(rows: np.ndarray) -> np.ndarray:
    if rows.min(initial=0) < 0:
        raise ValueError("no row of the table near one of the objects has any weight")
    return rows


def between(trend: np.ndarray, place: np.ndarray) -> np.ndarray:
    """A `trend` [node, column] at places among the nodes."""
    below = place.astype(int)
    step = trend[np.minimum(below + 1, len(trend) - 1)] - trend[below]
    return trend[below] + (place - below)[:, None] * step


def whitened(u: np.ndarray, centred: bool = True) -> np.ndarray:
    """Orthogonal combinations of its columns, with a mean square of 1."""
    u = u - centred * u.mean(0)
    u = u / np.maximum(np.square(u).mean(0) ** 0.5, 1e-12)
    variances, axes = np.linalg.eigh(u.T @ u / len(u))
    return u @ (axes[:, variances > 1e-6] / np.sqrt(variances[variances > 1e-6]))


def _slopes(v: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Of `u` with each column of `v`, [v, u], shrunk to 0 where chance could have made them."""
    slopes, varies = np.zeros((v.shape[1], u.shape[1])), v.std(0) > 1e-9
    if len(u) >= LEAST_ROWS and varies.any():
        solver, white = np.linalg.pinv(v[:, varies], rcond=1e-10), whitened(u)
        chi_square = np.square(solver @ white).sum(1) / np.square(solver).sum(1)
        kept = 1 - white.shape[1] / np.maximum(chi_square, 1e-9)  # James and Stein
        slopes[varies] = kept.clip(0)[:, None] * (solver @ u)
    return slopes


@compiled(error_model="numpy")
def _exponentials(seed: int, count: int) -> np.ndarray:
    out = np.empty(count, np.float32)
    for n in range(count):
        out[n] = abs(log(uniform_pair(random_bits(seed, n))[0]))
    return out


@compiled(error_model="numpy")
def _totals(
    weights: np.ndarray, factors: np.ndarray, order: np.ndarray, ends: np.ndarray
) -> tuple[tuple[np.ndarray, np.ndarray], np.ndarray]:
    """Each group's weight before and up to each row, and its effective share of rows."""
    before, after, efficiency = np.empty(len(order)), np.empty(len(order)), np.empty(len(ends) - 1)
    for g in range(len(efficiency)):
        total, plain, squares = 0.0, 0.0, 1e-300
        for n in range(ends[g], ends[g + 1]):
            weight = np.float64(weights[order[n]])
            before[n] = total
            total += weight * factors[order[n]]
            after[n] = total
            plain, squares = plain + weight, squares + weight * weight
        efficiency[g] = plain * plain / squares / (ends[g + 1] - ends[g])
    return (before, after), efficiency


@inline
def _pick(u: Any, window: Any, s: Any, before: Any, after: Any) -> Any:
    """The row at the quantile `u` of a triangle in summed weight, which peaks at the node."""
    start, centre, stop = window[0], window[1], window[2]
    low, high = before[start], after[stop - 1]
    if not high > low:
        return -1
    target, span = low + u * (high - low), high - low
    if s[start] < s[stop - 1]:
        peak = before[centre] if centre < stop else high
        if target < peak:
            target = low + np.sqrt(u * span * (peak - low))
        else:
            target = high - np.sqrt((1 - u) * span * (high - peak))
    count = stop - start
    while count > 1:
        half = count // 2
        start += half * (after[start + half - 1] <= target)
        count -= half
    return start


@compiled(error_model="numpy")
def _pick_each(
    seed: int,
    place: np.ndarray,
    windows: np.ndarray,
    s: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
) -> np.ndarray:
    rows = np.empty(len(place), np.int64)
    for n in range(len(place)):
        a, b = uniform_pair(random_bits(seed, n))
        rows[n] = _pick(np.float64(b), windows[int(place[n] + a)], s, before, after)
    return rows


@compiled(error_model="numpy")
def _draw(
    seed: int,
    strata: np.ndarray,
    place: np.ndarray,
    given: np.ndarray,
    trend: np.ndarray,
    slopes: np.ndarray,
    ranges: np.ndarray,
    parts: np.ndarray,
    limits: np.ndarray,
    windows: np.ndarray,
    s: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
    efficiency: np.ndarray,
    rate: float,
) -> tuple[np.ndarray, np.ndarray]:
    count, width = len(place), parts.shape[2]
    out, rows, mean = np.empty((width, count)), np.empty(count, np.int64), np.empty(trend.shape[1])
    blurs = np.zeros(len(windows))
    for n in range(count):
        g, below, counter = strata[n], int(place[n]), 2 * _TRIES * n
        above, share = min(below + 1, len(trend) - 1), place[n] - below
        for i in range(len(mean)):
            mean[i] = trend[below, i] + share * (trend[above, i] - trend[below, i])
        for j in range(given.shape[1]):
            offset = min(max(given[n, j], ranges[g, j, 0]), ranges[g, j, 1]) - mean[width + j]
            for i in range(width):
                mean[i] += offset * slopes[g, j, i]
        node, first = below, 0
        for attempt in range(_TRIES):
            if attempt % 8 == 0:  # A row near a limit gets a few partners before it is given up.
                p, q = uniform_pair(random_bits(seed, counter + 2 * attempt))
                node = int(place[n] + p)  # One of the two around it, which interpolates.
                first = _pick(np.float64(q), windows[node], s, before, after)
            rows[n] = first
            if first < 0:
                break
            p, q = uniform_pair(random_bits(seed, counter + 2 * attempt + 1))
            second = _pick(np.float64(p), windows[node], s, before, after)
            third = _pick(np.float64(q), windows[node], s, before, after)
            if not blurs[node]:
                effective = (windows[node, 2] - windows[node, 0]) * efficiency[g]
                blurs[node] = 0.8 * max(effective, 10.0) ** -rate
            h, inside = blurs[node], True
            a = np.sqrt(1 - h * h)
            b = (1 - a + np.sqrt(2 * h * h - (1 - a) ** 2)) / 2
            for i in range(width):
                y = mean[i] + parts[first, 0, i] + a * parts[first, 1, i]
                y += b * parts[second, 1, i] + (1 - a - b) * parts[third, 1, i]
                out[i, n] = min(max(y, limits[i, 0]), limits[i, 1])
                inside &= out[i, n] == y
            if inside:
                break
    return out, rows
