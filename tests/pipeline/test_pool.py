from pathlib import Path

import numpy as np

from star.inference.constrained_prior import ConstrainedPrior
from star.pipeline.files.pool import Pool
from star.pipeline.orders import Orders
from star.runs.files.listing import Listing


def test_no_row_has_two_roles_and_no_test_set_was_ever_trained_on(toy):
    region, rows = ConstrainedPrior(toy.prior), 2400
    theta, pool = region.sample(rows, np.random.default_rng(0)), Pool(Orders.none(toy), 0)
    pool.add(0, region, Listing(Path(), theta, [Path(__file__)] * rows, {}))
    draws = pool.draws(region, None, np.random.default_rng(0))
    first = pool.choice(region, draws, 10_000, [])
    assert sorted(np.concatenate(list(vars(first).values()))) == list(range(rows))
    assert 350 < len(first.tests) < 450 and len(first.examples) > 1700
    assert set(pool.choice(region, draws, 500, first.examples).tests) == set(first.tests)
    assert not len(pool.choice(region, draws, 500, first.tests[:1]).tests)
