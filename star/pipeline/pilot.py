"""A round's nodes and its objects' whitening, fitted on catalogues that are then discarded."""

from collections.abc import Callable
from functools import partial

import numpy as np

from star.compute.workers import in_parallel
from star.errors import SimulatorError
from star.features.nodes import MOMENT_OBJECTS, Nodes
from star.features.scatter import objects_per_example
from star.features.whitening import Whitening
from star.io.store import Stored, prefixed
from star.pipeline.simulation import Orders, thinned

_SETS = 256
_OBJECTS = 2000  # taken from each set
_TASKS = 8

_SCATTER_SETS = 0.1  # the most that the scatter may use, for each example of the round


def pilot(
    order: Callable[[str, int], Orders],
    shape: tuple[int, ...],
    examples: int,
    workers: int,
    rng: np.random.Generator,
) -> Stored:
    """`order` gives any number of the round's catalogues, from the random stream of that name.

    Noise in the nodes' scatter passes into the summaries and moves the posterior, as noise in the
    round's `examples` does. So the scatter is taken from many times as many objects.
    """
    orders = order("pilot", _SETS)
    sizes, sets = thinned(orders, _OBJECTS, workers)
    pooled = rng.permutation(np.concatenate(sets))
    if len(pooled) < 20:
        raise SimulatorError(
            f"The simulator made only {len(pooled)} objects in {len(sets)} catalogues at survey "
            f"fraction {orders.fraction:g}. Lower the first schedule.k"
        )
    (nodes,) = in_parallel([partial(Nodes.fit, pooled, shape)], 1)
    size = float(sizes.mean())
    wanted = examples * objects_per_example(nodes)
    count = max(int(min(wanted / size, _SCATTER_SETS * examples)), _SETS)
    if min(wanted, count * size) > min(MOMENT_OBJECTS, 2 * len(pooled)):
        parts = order("scatter", count).split(count // _TASKS + 1)
        sums = [partial(_moments, part, nodes, wanted / (count * size)) for part in parts]
        nodes = nodes.with_moments(np.sum(list(in_parallel(sums, workers)), 0))
    arrays = prefixed("nodes", nodes.to_arrays()) | prefixed("objects", vars(Whitening.fit(pooled)))
    return Stored(arrays, {"mean_size": size})


def _moments(orders: Orders, nodes: Nodes, share: float) -> np.ndarray:
    rng = np.random.default_rng(orders.seeds)
    return nodes.moments(np.concatenate([c[rng.random(len(c)) < share] for c in orders]))
