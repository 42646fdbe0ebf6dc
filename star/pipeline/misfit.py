"""The replicate catalogues for the misspecification check: made afresh, or from a round's own."""

import numpy as np

from star.diagnostics.cells import Cells
from star.diagnostics.check import Check
from star.diagnostics.misspecification import judge_fit
from star.diagnostics.pooling import given_indices
from star.features.summaries import with_products
from star.features.whitening import Whitening
from star.pipeline.orders import Orders
from star.pipeline.simulation import measured, thinned
from star.samples import Samples

_POOLED_SETS, _OBJECTS_EACH, _OBJECTS_WANTED = (32, 400), 10_000, 2000
_MOST_NEAR = 600


def predictive(like: Orders, posterior: Samples, count: int, rng: np.random.Generator) -> Orders:
    """Calls `like` those, each at one draw of the posterior."""
    draws = np.column_stack([posterior[name] for name in like.simulator.prior.names])
    return like.alike(rng.choice(draws, count), rng)


def pooled_from(orders: Orders, catalogue: np.ndarray, workers: int) -> np.ndarray:
    """Objects to lay out cells on, never none. Small catalogues take more sets to show tails."""
    count = int(np.clip(_OBJECTS_WANTED / max(len(catalogue), 1), *_POOLED_SETS))
    sets = [
        objects for objects in thinned(orders[:count], _OBJECTS_EACH, workers).sets if len(objects)
    ]
    return np.concatenate(
        sets or [catalogue if len(catalogue) else np.zeros((1, catalogue.shape[1]))], dtype=float
    )


def check_misspecification(
    like: Orders,
    catalogue: np.ndarray,
    posterior: Samples,
    replicates: int,
    workers: int,
    rng: np.random.Generator,
) -> Check:
    """Against so many new catalogues."""
    pooled = pooled_from(predictive(like, posterior, _POOLED_SETS[1], rng), catalogue, workers)
    cells = Cells(pooled, given_indices(like.simulator), len(catalogue))
    orders = predictive(like, posterior, replicates, rng)
    counts = np.array(measured(orders, cells.counts, workers, "replicates")[1])
    return judge_fit(like.simulator.columns, catalogue, pooled, cells, counts, rng)


def check_without_calls(
    kept: Orders, catalogue: np.ndarray, posterior: Samples, workers: int, rng: np.random.Generator
) -> Check:
    """Against the `kept` catalogues nearest the posterior, each moved to one of its draws.

    A regression of the counts on the parameters moves them. What it cannot follow adds to the
    replicates' scatter, so this form sees less than the other, and raises no more false alarms.
    """
    draws = np.column_stack([posterior[name] for name in kept.simulator.prior.names])
    frame = Whitening.fit(draws)
    near = kept[np.argsort(np.linalg.norm(frame.forward(kept.theta), axis=1))[:_MOST_NEAR]]
    pooled = pooled_from(near[rng.permutation(len(near))], catalogue, workers)
    cells = Cells(pooled, given_indices(kept.simulator), len(catalogue))
    near, counts = measured(near, cells.counts, workers, "replicates")
    made, wanted = frame.forward(near.theta), frame.forward(rng.choice(draws, len(near)))
    moved = _moved(np.sqrt(np.array(counts) + 0.375), made, wanted)
    replicates = (np.square(moved.clip(0)) - 0.375).clip(0)
    return judge_fit(kept.simulator.columns, catalogue, pooled, cells, replicates, rng)


def _moved(y: np.ndarray, made: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The fit of `y` [n, any] at `wanted` [n, d], plus its leave-one-out residuals at `made`."""
    n, d = made.shape
    terms = with_products if d * (d + 3) / 2 < n / 5 else np.asarray
    x, new = (np.column_stack([np.ones(n), terms(u)]) for u in (made, wanted))
    solver = np.linalg.pinv(x)
    leverage, fit = np.einsum("nt,tn->n", x, solver)[:, None].clip(0, 0.9), solver @ y
    return new @ fit + (y - x @ fit) / (1 - leverage)
