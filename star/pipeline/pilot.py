"""A round's nodes and its objects' whitening."""

from functools import partial

import numpy as np

from star.compute.workers import in_parallel
from star.errors import SimulatorError
from star.features.nodes import MOMENT_OBJECTS, Nodes
from star.features.scatter import objects_per_example
from star.features.whitening import Whitening
from star.io.store import Stored, prefixed
from star.pipeline.dispatch import dispatched
from star.pipeline.orders import Orders
from star.pipeline.simulation import some_objects
from star.pipeline.supply import Supply

_SETS = 256
_OBJECTS = 2000  # taken from each set
_SCATTER_SETS = 0.1  # the most that the scatter may use, for each example of the round


def pilot(
    supply: Supply, shape: tuple[int, ...], examples: int, rng: np.random.Generator
) -> Stored:
    """The nodes, the whitening, and a set's mean size.

    Noise in the nodes' scatter passes into the summaries and moves the posterior, as noise in the
    round's `examples` does. So the scatter is taken from many times as many objects.
    """
    _, sizes, sets = supply.pilot(_SETS, _OBJECTS)
    pooled = rng.permutation(np.concatenate(sets))
    if len(pooled) < 20:
        raise SimulatorError(
            f"The simulator made only {len(pooled)} objects in {len(sets)} catalogues at survey "
            f"fraction {supply.orders.fraction:g}. Lower the first schedule.k"
        )
    (nodes,) = in_parallel([partial(Nodes.fit, pooled, shape)], 1, here=True)
    size = float(sizes.mean())
    wanted = examples * objects_per_example(nodes)
    count = max(int(min(wanted / size, _SCATTER_SETS * examples)), _SETS)
    if min(wanted, count * size) > min(MOMENT_OBJECTS, 2 * len(pooled)):
        orders = supply.near(count)
        share = wanted / (len(orders) * size)
        sums = [partial(_moments, part, nodes, share) for part in orders.shared_out()]
        nodes = nodes.with_moments(np.sum(list(dispatched(sums, supply.workers)), 0))
    arrays = prefixed("nodes", nodes.to_arrays()) | prefixed("objects", vars(Whitening.fit(pooled)))
    return Stored(arrays, {"mean_size": size})


def _moments(orders: Orders, nodes: Nodes, share: float) -> np.ndarray:
    return nodes.moments(some_objects(orders, share))
