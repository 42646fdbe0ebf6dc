"""Could the simulator have made this catalogue? A posterior predictive check.

Objects are counted in cells that cover the data, here and in replicate catalogues simulated from
the posterior. Three statistics are ranked among the replicates' own: the total count, the worst
cell, and the sum over cells. So no distribution is assumed for any of them.
"""

import numpy as np

from star.checks.cells import Cells
from star.checks.check import Check

FALSE_ALARM = 0.015


def judge_fit(
    columns: tuple[str, ...],
    catalogue: np.ndarray,
    pooled: np.ndarray,
    cells: Cells,
    replicates: np.ndarray,
    rng: np.random.Generator,
) -> Check:
    """From the counts [replicate, cell] in `cells`, which were laid out on the objects `pooled`."""
    counts = np.vstack([cells.counts(catalogue), replicates])
    sizes = counts.sum(1) / len(cells.pairs)
    pulls = _pulls(counts)
    statistics = {
        "the number of objects": abs(_pulls(sizes[:, None])[:, 0]),
        "the worst cell": abs(pulls).max(1),
        "the distribution as a whole": np.square(pulls).sum(1),
    }
    chances = {name: float(np.mean(values >= values[0])) for name, values in statistics.items()}
    chance = min(len(chances) * min(chances.values()), 1.0)
    passed = chance > FALSE_ALARM
    worst = int(abs(pulls[0]).argmax())
    place = _describe(cells, worst, columns, catalogue, pooled)
    detail = (
        f"The worst cell holds {counts[0, worst]:,.0f} against {counts[1:, worst].mean():,.1f} "
        f"predicted, {place}."
    )
    if np.ptp(sizes) and sizes[1:].std() > 0.5:
        predicted = f"{sizes[1:].mean():,.0f} ± {sizes[1:].std():,.0f}"
        detail = f"There are {len(catalogue):,} objects where {predicted} are predicted. {detail}"
    failing = [name for name, value in chances.items() if len(chances) * value <= FALSE_ALARM]
    both = [rng.choice(x, min(len(x), 20_000), replace=False) for x in (catalogue, pooled)]
    shown, grid = np.concatenate(both), cells.grid_of(worst)
    return Check(
        "misspecification",
        passed,
        chance,
        f"chance of so poor a fit; must be above {FALSE_ALARM}",
        detail
        if passed
        else f"The simulator does not reproduce {' or '.join(failing)} of this catalogue. {detail}",
        "Nothing to do."
        if passed
        else "Mend the simulator or the catalogue where they disagree before you rely on this "
        "posterior. For a finished run, `star validate` tests whether the misfit moves it.",
        {
            "pair": np.array(cells.pairs[grid]),
            "objects": shown,
            "pulls": pulls[0, cells.index(shown, grid)],
            "sums": statistics["the distribution as a whole"],
            "sizes": sizes,
        },
        "The simulator could have made this catalogue."
        if passed
        else "The catalogue differs from what the simulator makes.",
    )


def _pulls(counts: np.ndarray) -> np.ndarray:
    """Each row's distance from the other rows, in their standard deviations.

    Square roots make a count's scatter nearly the same at every size.
    """
    root, n = np.sqrt(counts + 0.375), len(counts)
    offset = root - root.mean(0)
    others = (np.square(offset).sum(0) - np.square(offset) * n / (n - 1)) / (n - 2)
    return offset * n / (n - 1) / np.sqrt(np.maximum(others, 0.25**2))


def _describe(
    cells: Cells, cell: int, columns: tuple[str, ...], catalogue: np.ndarray, pooled: np.ndarray
) -> str:
    grid, objects = cells.grid_of(cell), np.concatenate([catalogue, pooled])
    inside = objects[cells.index(objects, grid) == cell]
    if not len(inside):
        return "in a far tail"
    ranges = [
        f"{columns[j]} {inside[:, j].min():.3g} to {inside[:, j].max():.3g}"
        for j in dict.fromkeys(cells.pairs[grid])
    ]
    return f"at {' and '.join(ranges)}"
