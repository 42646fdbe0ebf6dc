"""Could the simulator have made this catalogue? A posterior predictive check.

Objects are counted in cells that cover the data, here and in replicate catalogues simulated from
the posterior. Three statistics are ranked among the replicates' own: the total count, the worst
cell, and the sum over cells. So no distribution is assumed for any of them.
"""

from itertools import combinations

import numpy as np

from star.diagnostics.check import Check
from star.features.binning import Binning
from star.model.simulator import Simulator, posterior_predictive
from star.samples import Samples

FALSE_ALARM = 0.015
_POOLED_SETS, _POOLED_OBJECTS = 32, 10_000
_EDGES = np.array([-3.0, -2.4, -1.8, -1.2, -0.6, 0, 0.6, 1.2, 1.8, 2.4, 3.0])  # normal scores
SIDE = len(_EDGES) + 1


class Cells:
    """A SIDE × SIDE grid for each pair of detrended columns, or one row for a single column."""

    def __init__(self, pooled: np.ndarray) -> None:
        self._binning = Binning.fit(pooled)
        self._cell_of_bin = np.searchsorted(_EDGES, self._binning.scores).astype(np.uint8)
        self.pairs = list(combinations(range(pooled.shape[1]), 2)) or [(0, 0)]

    def index(self, objects: np.ndarray) -> list[np.ndarray]:
        """Each object's cell in each grid."""
        bins = self._binning.bins(objects)[:-1]
        cell = [table.take(row) for table, row in zip(self._cell_of_bin, bins, strict=True)]
        return [cell[i] * np.uint8(SIDE) + cell[j] for i, j in self.pairs]

    def counts(self, objects: np.ndarray) -> np.ndarray:
        return np.concatenate([np.bincount(i, minlength=SIDE**2) for i in self.index(objects)])


def check_misspecification(
    simulator: Simulator,
    catalogue: np.ndarray,
    posterior: Samples,
    fraction: float,
    replicates: int,
    rng: np.random.Generator,
) -> Check:
    sets = posterior_predictive(simulator, posterior, fraction, _POOLED_SETS, rng)
    pooled = [rng.choice(c, min(len(c), _POOLED_OBJECTS), replace=False) for c in sets]
    if not sum(map(len, pooled)):
        pooled = [catalogue if len(catalogue) else np.zeros((1, len(simulator.columns)))]
    cells = Cells(np.concatenate(pooled))
    sets = posterior_predictive(simulator, posterior, fraction, replicates, rng)
    counts = np.array([cells.counts(catalogue), *map(cells.counts, sets)])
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
    place = _describe(cells, worst, simulator.columns, catalogue, np.concatenate(pooled))
    detail = (
        f"It has {len(catalogue):,} objects where {sizes[1:].mean():,.0f} ± {sizes[1:].std():,.0f} "
        f"are predicted. Its worst cell holds {counts[0, worst]:,} against "
        f"{counts[1:, worst].mean():,.1f}, {place}."
    )
    failing = [name for name, value in chances.items() if len(chances) * value <= FALSE_ALARM]
    both = [
        rng.choice(x, min(len(x), 20_000), replace=False)
        for x in (catalogue, np.concatenate(pooled))
    ]
    shown, grid = np.concatenate(both), worst // SIDE**2
    return Check(
        "misspecification",
        passed,
        chance,
        f"chance of so poor a fit; must be above {FALSE_ALARM}",
        f"The simulator could have made this catalogue. {detail}"
        if passed
        else f"The simulator does not reproduce {' or '.join(failing)} of this catalogue. {detail}",
        "Nothing to do."
        if passed
        else "Do not use this posterior: mend the simulator or the catalogue where they disagree.",
        {
            "pair": np.array(cells.pairs[grid]),
            "objects": shown,
            "pulls": pulls[0].reshape(-1, SIDE**2)[grid, cells.index(shown)[grid]],
            "sums": statistics["the distribution as a whole"],
            "sizes": sizes,
        },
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
    grid, objects = cell // SIDE**2, np.concatenate([catalogue, pooled])
    inside = objects[cells.index(objects)[grid] == cell % SIDE**2]
    if not len(inside):
        return "in a far tail"
    ranges = [
        f"{columns[j]} {inside[:, j].min():.3g} to {inside[:, j].max():.3g}"
        for j in dict.fromkeys(cells.pairs[grid])
    ]
    return f"at {' and '.join(ranges)}"
