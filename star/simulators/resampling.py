"""Draws of a table's columns y at any position s, from its rows near there:

    y = m(s) + L(s) (√(1 − h²) u + h ε),    u = L(s_row)⁻¹ (y_row − m(s_row)),    ε ~ N(0, 1)

m is a local linear fit and L Lᵀ the local covariance, so a row is carried to s and not left where
it was. The blur h keeps both, and most of the shape. With no blur, or narrow windows, the exact
values that turn up would tell a network s, as no real survey's do.
"""

from collections.abc import Sequence

import numpy as np

from star.compiled import compiled
from star.simulators.vector_math import normal_pair, random_bits, uniform_pair

_SPACING = 0.05  # between nodes, in the units of s
_REACH = 0.5  # The least half-width of a node's window,
_NEIGHBOURS = 200  # which grows until it holds this many rows.
_TRIES = 64


class Resampler:
    """Each of `groups` is (s [row], y [row, column]). Draws stay within `limits` [column, 2]."""

    def __init__(self, groups: Sequence[tuple[np.ndarray, np.ndarray]], limits: np.ndarray) -> None:
        grids, nodes, residuals, first_node, first_row = [], [], [], 0, 0
        for s, y in groups:
            s, y = np.sort(s), y[np.argsort(s, kind="stable")]
            grid = s[0] + _SPACING * np.arange(int(np.ptp(s) / _SPACING) + 2)
            mean, root, window = map(np.array, zip(*(_fit(s, y, at) for at in grid), strict=True))
            trend = np.column_stack([np.interp(s, grid, column) for column in mean.T])
            whitening = np.linalg.inv(root)[np.rint((s - s[0]) / _SPACING).astype(int)]
            grids.append((s[0], first_node, len(grid)))
            nodes.append((mean, root, window + first_row))
            residuals.append(np.einsum("nij,nj->ni", whitening, y - trend))
            first_node, first_row = first_node + len(grid), first_row + len(s)
        mean, root, window = map(np.concatenate, zip(*nodes, strict=True))
        blur = 0.8 * np.diff(window)[:, 0] ** (-1 / 7)  # Silverman's rate in three dimensions
        self.tables = np.array(grids), mean, root, window, blur, np.concatenate(residuals), limits

    def draw(self, group: np.ndarray, s: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """[column, object]. Beyond a group's rows, s counts as their nearest end."""
        return _draw(int(rng.integers(2**63)), group, s, *self.tables)


def _fit(s: np.ndarray, y: np.ndarray, at: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """m, L and the range of rows at one node, with triangular weights."""
    centre = np.searchsorted(s, at)
    near = np.sort(np.abs(s[max(centre - _NEIGHBOURS, 0) : centre + _NEIGHBOURS] - at))
    reach = max(_REACH, 1.01 * near[:_NEIGHBOURS][-1])
    start, stop = window = np.searchsorted(s, [at - reach, at + reach])
    x, y = s[start:stop] - at, y[start:stop]
    weights = 1 - np.abs(x) / reach
    weights /= weights.sum()
    middle, level = np.einsum("n,n", weights, x), np.einsum("n,ni", weights, y)
    x, y = x - middle, y - level
    slope = np.einsum("n,ni", weights * x, y) / (np.einsum("n,n", weights * x, x) + 0.02**2)
    y = y - x[:, None] * slope
    covariance = np.einsum("ni,nj->ij", weights[:, None] * y, y)
    return (
        level - middle * slope,
        np.linalg.cholesky(covariance + 1e-10 * np.eye(len(slope))),
        window,
    )


@compiled(error_model="numpy")
def _draw(
    seed: int,
    group: np.ndarray,
    s: np.ndarray,
    grids: np.ndarray,
    mean: np.ndarray,
    root: np.ndarray,
    window: np.ndarray,
    blur: np.ndarray,
    residuals: np.ndarray,
    limits: np.ndarray,
) -> np.ndarray:
    count, width = len(s), mean.shape[1]
    pairs = (width + 1) // 2
    first, second = np.empty(count * pairs, np.float32), np.empty(count * pairs, np.float32)
    for n in range(count * pairs):  # On its own, this loop is vectorised.
        first[n], second[n] = normal_pair(random_bits(seed, n))
    out, u, counter = np.empty((width, count)), np.empty(width), count * pairs
    for n in range(count):
        g = group[n]
        # One of the two nodes around s, by chance, which interpolates between them.
        position = (s[n] - grids[g, 0]) / _SPACING + uniform_pair(random_bits(seed, counter))[0]
        node = int(grids[g, 1] + min(max(position, 0), grids[g, 2] - 1))
        h, start, rows = blur[node], window[node, 0], window[node, 1] - window[node, 0]
        kept, row, counter = np.sqrt(1 - h * h), start, counter + 1
        for attempt in range(_TRIES):
            if attempt % 4 == 0:  # A row near a limit gets a few blurs before it is given up.
                a, b = uniform_pair(random_bits(seed, counter))
                row, counter = start + min(int(rows * 0.5 * (a + b)), rows - 1), counter + 1
            inside = True
            for i in range(width):
                noise = (second if i % 2 else first)[n * pairs + i // 2]
                if attempt:
                    noise, counter = normal_pair(random_bits(seed, counter))[0], counter + 1
                u[i] = kept * residuals[row, i] + h * noise
                y = mean[node, i]
                for j in range(i + 1):
                    y += root[node, i, j] * u[j]
                out[i, n] = min(max(y, limits[i, 0]), limits[i, 1])
                inside &= out[i, n] == y
            if inside:
                break
    return out
