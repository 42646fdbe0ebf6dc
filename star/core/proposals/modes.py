"""Separate modes among posterior draws: groups with an almost empty gap between them."""

import numpy as np

_MOST = 8
_LEAST_SHARE = 0.01  # of all draws, in a mode
_LEAST_EACH = 40  # draws for each parameter, in a mode
_DEEP = 0.05  # the density in a gap, over that on its thinner side


def split_modes(samples: np.ndarray) -> list[np.ndarray]:
    """`samples` [n, d] by mode, each in the order given."""
    least = int(max(_LEAST_SHARE * len(samples), _LEAST_EACH * samples.shape[1], 100))
    done: list[np.ndarray] = []
    pending = [samples]
    while pending:
        part = pending.pop(0)
        side = _widest_gap(part, least) if len(done) + len(pending) + 2 <= _MOST else None
        if side is None:
            done.append(part)
        else:
            pending += [part[side], part[~side]]
    return done


def _widest_gap(samples: np.ndarray, least: int) -> np.ndarray | None:
    """Looks along the parameters, and along the axes of their correlations."""
    if len(samples) < 3 * least or not samples.std(0).all():
        return None
    x = (samples - samples.mean(0)) / samples.std(0)
    lines = np.hstack([x, x @ np.linalg.eigh(x.T @ x)[1]]).T
    depths, cuts = zip(*(_gap(np.sort(line), least) for line in lines), strict=True)
    best = int(np.argmin(depths))
    side = lines[best] < cuts[best]
    # Draws that repeat look like a narrow mode, with a gap that need not part anything.
    distinct = min(len(np.unique(lines[best][rows])) for rows in (side, ~side))
    return side if depths[best] < _DEEP and distinct >= least // 4 else None


def _gap(ordered: np.ndarray, least: int) -> tuple[float, float]:
    """The least relative density that has a denser stretch on both sides, and where it lies."""
    step = least // 4
    edges = ordered[::step]
    lengths = np.diff(edges)
    spans = (edges[3:] - edges[:-3]) / 3  # Smoothed, so that chance makes no peak.
    left, right = np.minimum.accumulate(spans), np.minimum.accumulate(spans[::-1])[::-1]
    depths = np.maximum(left[:-4], right[4:]) / np.maximum(lengths[3:-3], 1e-300)
    depths[[0, -1]] = np.inf
    place = 3 + int(depths.argmin())
    return float(depths.min()), float(edges[place : place + 2].mean())
