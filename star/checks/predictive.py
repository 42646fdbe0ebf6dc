"""Could the simulator have made this catalogue? A posterior predictive check.

Objects are counted in cells that cover the data, here and in replicate catalogues simulated from
the posterior. Three statistics are ranked among the replicates' own: the total count, the worst
cell, and the sum over cells. So no distribution is assumed for any of them.

Where no simulator calls can be spared, a round's own simulations stand in for the replicates.
"""

import numpy as np

from star.checks.cells import Cells
from star.checks.check import Check
from star.checks.doubts import with_limits
from star.checks.rows import CheckedRows
from star.core.regression import with_products
from star.core.requests import Requests
from star.core.runtime import Workers
from star.core.simulations import Simulations
from star.core.whitening import Whitening
from star.notation import interval
from star.samples import Samples, chart_of

_POOLED_SETS, _OBJECTS_EACH, _OBJECTS_WANTED = (32, 400), 10_000, 2000
_MOST_NEAR = 600
_FINAL_REPLICATES = 400
_FEWEST_KEPT = 50  # Fewer cannot carry the regression that moves them.
FALSE_ALARM = 0.015


def predictive(
    like: Requests, posterior: Samples, count: int, rng: np.random.Generator
) -> Requests:
    """Calls `like` those, each at one draw of the posterior."""
    draws = np.column_stack([posterior[name] for name in like.simulator.prior.names])
    return like.alike(rng.choice(draws, count), rng)


def pooled_from(requests: Requests, catalogue: np.ndarray, workers: Workers) -> np.ndarray:
    """Objects to lay out cells on, never none. Small catalogues take more sets to show tails."""
    count = int(np.clip(_OBJECTS_WANTED / max(len(catalogue), 1), *_POOLED_SETS))
    sets = [
        objects for objects in requests[:count].thinned(_OBJECTS_EACH, workers).sets if len(objects)
    ]
    return np.concatenate(
        sets or [catalogue if len(catalogue) else np.zeros((1, catalogue.shape[1]))], dtype=float
    )


def check_misspecification(
    like: Requests,
    catalogue: np.ndarray,
    posterior: Samples,
    replicates: int,
    workers: Workers,
    rng: np.random.Generator,
) -> Check:
    """Against so many new catalogues."""
    rows = CheckedRows.of(like.simulator, catalogue, like.view)
    like, catalogue = rows.seen(like), rows(catalogue)
    pooled = pooled_from(predictive(like, posterior, _POOLED_SETS[1], rng), catalogue, workers)
    cells = Cells(pooled, rows.given, len(catalogue))
    requests = predictive(like, posterior, replicates, rng)
    counts = np.array(requests.measured(cells.counts, workers, "replicates")[1])
    fit = judge_fit(rows.columns, catalogue, pooled, cells, counts, rng, rows.noun)
    return with_limits(fit, like.simulator.prior, posterior)


def check_without_calls(
    kept: Requests,
    catalogue: np.ndarray,
    posterior: Samples,
    workers: Workers,
    rng: np.random.Generator,
) -> Check:
    """Against the `kept` catalogues nearest the posterior, each moved to one of its draws.

    A regression of the counts on the parameters moves them. What it cannot follow adds to the
    replicates' scatter, so this form sees less than the other, and raises no more false alarms.
    """
    rows = CheckedRows.of(kept.simulator, catalogue, kept.view)
    kept, catalogue = rows.seen(kept), rows(catalogue)
    unwrap = chart_of(posterior).unwrap
    draws = unwrap(posterior.flat)
    frame = Whitening.fit(draws)
    near = kept[np.argsort(np.linalg.norm(frame.forward(unwrap(kept.theta)), axis=1))[:_MOST_NEAR]]
    pooled = pooled_from(near[rng.permutation(len(near))], catalogue, workers)
    cells = Cells(pooled, rows.given, len(catalogue))
    near, counts = near.measured(cells.counts, workers, "replicates")
    made, wanted = frame.forward(unwrap(near.theta)), frame.forward(rng.choice(draws, len(near)))
    moved = _moved(np.sqrt(np.array(counts) + 0.375), made, wanted)
    replicates = (np.square(moved.clip(0)) - 0.375).clip(0)
    if not np.ptp(totals := np.sum(counts, 1)):  # The regression must not blur a given count.
        replicates *= totals[0] / replicates.sum(1, keepdims=True).clip(1e-9)
    fit = judge_fit(rows.columns, catalogue, pooled, cells, replicates, rng, rows.noun)
    return with_limits(fit, kept.simulator.prior, posterior)


def predictive_misfit(
    catalogue: np.ndarray,
    posterior: Samples,
    simulations: Simulations,
    like: Requests,
    may_call: bool,
    rng: np.random.Generator,
) -> str | None:
    """What is wrong, if anything, as a run ends. `posterior` was learnt from `simulations`."""
    own, workers = simulations.requests, simulations.workers
    if may_call:
        check = check_misspecification(like, catalogue, posterior, _FINAL_REPLICATES, workers, rng)
    else:
        requests = simulations.archive.located(like.at(own.theta, own.seeds))
        if requests.kept.sum() < _FEWEST_KEPT:
            return None
        check = check_without_calls(requests[requests.kept], catalogue, posterior, workers, rng)
    return None if check.passed else f"{check.finding} {check.advice}"


def judge_fit(
    columns: tuple[str, ...],
    catalogue: np.ndarray,
    pooled: np.ndarray,
    cells: Cells,
    replicates: np.ndarray,
    rng: np.random.Generator,
    noun: str = "objects",
) -> Check:
    """From the counts [replicate, cell] in `cells`, which were laid out on the objects `pooled`."""
    counts = np.vstack([cells.counts(catalogue), replicates])
    sizes = np.round(counts.sum(1) / len(cells.pairs), 6)
    pulls = _pulls(counts)
    statistics = {
        f"the number of {noun}": abs(_pulls(sizes[:, None])[:, 0]),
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
        detail = f"There are {len(catalogue):,} {noun} where {predicted} are predicted. {detail}"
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


def _moved(y: np.ndarray, made: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The fit of `y` [n, any] at `wanted` [n, d], plus its leave-one-out residuals at `made`."""
    n, d = made.shape
    terms = with_products if d * (d + 3) / 2 < n / 5 else np.asarray
    x, new = (np.column_stack([np.ones(n), terms(u)]) for u in (made, wanted))
    solver = np.linalg.pinv(x)
    leverage, fit = np.einsum("nt,tn->n", x, solver)[:, None].clip(0, 0.9), solver @ y
    return new @ fit + (y - x @ fit) / (1 - leverage)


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
        f"{columns[j]} {interval(inside[:, j].min(), inside[:, j].max(), 3)}"
        for j in dict.fromkeys(cells.pairs[grid])
    ]
    return f"at {' and '.join(ranges)}"
