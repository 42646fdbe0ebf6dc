from functools import partial

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from star.compute.dispatch import Processes
from star.core.pairs import LoadedPairs, Pairs
from star.store.shards import StoredShards


@given(st.lists(st.lists(st.integers(0, 9), min_size=1, max_size=5), min_size=1, max_size=4))
def test_ragged_catalogues_stream_from_shards_in_any_order(tmp_path_factory, shards):
    stored = StoredShards(tmp_path_factory.mktemp("shards"), Processes(1))
    rng, catalogues, tasks = np.random.default_rng(0), [], {}
    for number, sizes in enumerate(shards):
        own = [rng.random((size, 2), np.float32) for size in sizes]
        filler = np.zeros((len(sizes), 3), np.float32)
        parts = np.zeros(len(sizes), int), filler, np.array(sizes), filler, np.concatenate(own)
        tasks[number] = partial(Pairs, *parts)
        catalogues += own
    stored.make(tasks, "simulating")
    pairs, rows = (
        LoadedPairs.of([stored[number] for number in tasks]),
        rng.permutation(len(catalogues)),
    )
    np.testing.assert_array_equal(
        pairs.objects(rows), np.concatenate([catalogues[r] for r in rows])
    )
