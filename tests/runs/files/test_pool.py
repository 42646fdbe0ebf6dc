from pathlib import Path

import numpy as np

from star.core.proposals.proposal import Proposal
from star.core.requests import Requests
from star.runs.files.listing import Listing
from star.runs.files.pool import Pool


def test_no_row_has_two_roles_and_no_test_set_was_ever_trained_on(toy):
    proposal, rows = Proposal(toy.prior), 2400
    theta, pool = proposal.sample(rows, np.random.default_rng(0)), Pool(Requests.none(toy), 0)
    pool.add(0, proposal, Listing(Path(), theta, [Path(__file__)] * rows, {}))
    draws = pool.draws(proposal, None, np.random.default_rng(0))
    first = pool.choice(proposal, draws, 10_000, [])
    assert sorted(np.concatenate(list(vars(first).values()))) == list(range(rows))
    assert 350 < len(first.tests) < 450 and len(first.pairs) > 1700
    assert set(pool.choice(proposal, draws, 500, first.pairs).tests) == set(first.tests)
    assert not len(pool.choice(proposal, draws, 500, first.tests[:1]).tests)
