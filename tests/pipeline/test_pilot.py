from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from star.features.scatter import trust_in_scatter
from star.pipeline.pilot import pilot
from star.pipeline.supply import Supply

from star.compute.process_group import ProcessGroup
from star.core.embeddings.nodes import Nodes
from star.core.proposals.proposal import Proposal
from star.core.requests import Requests
from star.errors import SimulatorError
from star.problem.priors.prior import Prior
from star.seeding import stream
from star.store.catalogues import Shelf


@dataclass
class Sorted:
    """Unit normal draws in order, so that thinning which favours some rows would show."""

    size: int
    prior = Prior({"unused": {"uniform": [0, 1]}})
    columns = ("d",)

    def simulate(self, theta, fraction, rng):
        return np.sort(rng.normal(size=self.size))


def fitted(size, examples):
    requests = Requests.at(Sorted(size), 1.0, np.zeros((examples, 1)), stream(0))
    shelf = Shelf(Path("nowhere"), False, 0, 0, 0, ProcessGroup(), 1)
    supply = Supply(Proposal(Sorted.prior), requests, shelf, 0)
    return Nodes.from_arrays(pilot(supply, (24, 3, 3), examples, stream(0)).section("nodes"))


@pytest.mark.parametrize("size", [1000, 20_000])
def test_the_scatter_of_a_large_round_is_far_less_noisy(size):
    """Against quadrature over the normal density. The larger round may use 4 million objects."""
    grid = np.linspace(-6, 6, 200_001)
    density = np.exp(-(grid**2) / 2)

    def error(nodes):
        shares = nodes.shares(grid[:, None]).toarray()
        exact = np.cov(shares.T, aweights=density, bias=True)
        return np.sqrt(np.mean(np.diag(nodes.scatter - exact) ** 2 / np.diag(exact)))

    few, many = error(fitted(size, 500)), error(fitted(size, 40_000))
    assert many < 1.5 / np.sqrt(4e6) < few


@pytest.mark.parametrize(("columns", "trust"), [(1, 1), (2, 1), (5, 0.25), (12, 0.25)])
def test_the_penalty_is_eased_where_the_scatter_has_fewer_objects(columns, trust):
    nodes = Nodes.fit(np.random.default_rng(0).normal(size=(500, columns)), (8, 5, 20))
    assert trust_in_scatter(nodes) == trust


def test_a_simulator_that_makes_nothing_is_refused():
    with pytest.raises(SimulatorError, match="only 0 objects"):
        fitted(0, 500)
