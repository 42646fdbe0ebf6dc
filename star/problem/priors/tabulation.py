"""A density of one variable as a fine histogram, which a run can store as numbers."""

from collections.abc import Callable
from typing import Any

import numpy as np

Density = Callable[[np.ndarray], np.ndarray]  # It gives 0 outside the support.

LEVELS = np.concatenate([[1e-4, 1e-3], np.linspace(0, 1, 65)[1:-1], [1 - 1e-3, 1 - 1e-4]])
_NODES, _SHARES = np.polynomial.legendre.leggauss(8)
_TAIL = 1e-14  # the probability at which an endless tail is cut
_MOST_BINS = 5000


def anchors_of(draws: np.ndarray) -> np.ndarray:
    """Their quantiles, and both sides of any wide gap between them."""
    x = np.sort(draws)
    steps = np.diff(x)
    beside = np.maximum(x[50:-51] - x[:-101], x[101:] - x[51:-50])  # the span of 50 neighbours
    gaps = 50 + np.flatnonzero(steps[50:-50] > beside)
    return np.concatenate([np.quantile(x, LEVELS), x[gaps], x[gaps + 1]])


def tolerant(density: Density) -> Density:
    """Zero where `density` raises, as PyTorch's do outside their support, or is not finite."""

    def heights(x: np.ndarray) -> np.ndarray:
        try:
            return np.nan_to_num(np.ravel(density(x)), posinf=0).clip(0)
        except (ValueError, TypeError, OverflowError):
            halves = np.array_split(x, 2)
            return np.concatenate([*map(heights, halves)]) if len(x) > 1 else np.zeros(1)

    return heights


def histogram_entry(density: Density, anchors: np.ndarray) -> dict[str, Any]:
    edges, masses = tabulated(tolerant(density), anchors)
    return {"histogram": {"edges": edges.tolist(), "weights": [float(f"{m:.6g}") for m in masses]}}


def tabulated(density: Density, anchors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The edges and probabilities of bins. `anchors` are quantiles, which show where to look."""
    anchors = np.unique(anchors[np.isfinite(anchors)])
    if len(anchors) < 2:
        raise ValueError("it has no width")
    left = _outwards(density, anchors[0], anchors[0] - anchors[1])
    right = _outwards(density, anchors[-1], anchors[-1] - anchors[-2])
    edges = np.unique([*left, *anchors, *right])
    for _ in range(100):
        middles, halves = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
        probes = middles[:, None] + halves[:, None] * np.append(_NODES, [-0.9999, 0.9999])
        heights = density(probes.ravel()).reshape(probes.shape)
        masses, most = heights[:, :-2] @ _SHARES * halves, 2 * halves * heights.max(1)
        change = 1 - heights.min(1) / np.maximum(heights.max(1), 1e-300)
        coarse = (masses > 0.01) | (most * change > 1e-4) | ((most > 1e-9) & (change > 0.25))
        coarse &= halves > 1e-13 * abs(middles)
        if not coarse.any() or len(edges) > _MOST_BINS:
            break
        edges = np.sort(np.append(edges, middles[coarse]))
    else:
        raise ValueError("its density is too steep to tabulate")
    if not abs(masses.sum() - 1) < 0.01:
        raise ValueError(f"its density integrates to {masses.sum():.3g}, not to 1")
    return edges, masses / masses.sum()


def _outwards(density: Density, x: float, step: float) -> list[float]:
    """Edges from `x` to the end of the support, or to where the tail holds nothing."""
    edges, ended = [], False
    for _ in range(1000):
        if x + step == x or (height := density(np.array([x + step]))[0]) == 0:
            step, ended = step / 2, True
            if abs(step) * density(np.array([x]))[0] < _TAIL or x + step == x:
                break
            continue
        x += step
        edges.append(x)
        if not ended and abs(step) * height < _TAIL:
            break
        step *= 0.5 if ended else 2
    return edges
