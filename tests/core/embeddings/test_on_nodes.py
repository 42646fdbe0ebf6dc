from dataclasses import dataclass

import numpy as np
import pytest

from star.core.archive import Archive
from star.core.embeddings.nodes import Nodes
from star.core.embeddings.on_nodes import FittedNodes, NodeEmbedder, RidgeSummaries
from star.core.proposals.proposal import Proposal
from star.core.requests import Requests
from star.core.simulations import Simulations
from star.core.whitening import Whitening
from star.errors import SimulatorError
from star.problem.priors.prior import Prior
from star.seeding import stream


@dataclass
class Sorted:
    """Unit normal draws in order, so that thinning which favours some rows would show."""

    size: int
    prior = Prior({"unused": {"uniform": [0, 1]}})
    columns = ("d",)

    def simulate(self, theta, fraction, rng):
        return np.sort(rng.normal(size=self.size))


def fitted(size, pairs):
    requests = Requests.none(Sorted(size)).alike(np.zeros((pairs, 1)), stream(0))
    simulations = Simulations(Proposal(Sorted.prior), requests, Archive(), seed=0)
    return NodeEmbedder((24, 3, 3)).fit(simulations).features


@pytest.mark.parametrize("size", [1000, 20_000])
def test_the_covariance_of_a_large_round_is_far_less_noisy(size):
    """Against quadrature over the normal density. The larger round may use 4 million objects."""
    grid = np.linspace(-6, 6, 200_001)
    density = np.exp(-(grid**2) / 2)

    def error(nodes):
        shares = nodes.shares(grid[:, None]).toarray()
        exact = np.cov(shares.T, aweights=density, bias=True)
        return np.sqrt(np.mean(np.diag(nodes.covariance - exact) ** 2 / np.diag(exact)))

    few, many = error(fitted(size, 500)), error(fitted(size, 40_000))
    assert many < 1.5 / np.sqrt(4e6) < few


@pytest.mark.parametrize(("columns", "penalty"), [(1, 1), (2, 1), (5, 0.25), (12, 0.25)])
def test_the_penalty_is_eased_where_the_covariance_has_fewer_objects(monkeypatch, columns, penalty):
    objects = np.random.default_rng(0).normal(size=(500, columns))
    embedding = FittedNodes(Nodes.placed(objects, (8, 5, 20)), 500, Whitening.fit(objects), True)
    monkeypatch.setattr(RidgeSummaries, "fit", lambda pooled, sizes, u, covariance, used: used)
    assert embedding.compress(None, None, None, ridge=1.0) == penalty


def test_left_out_summaries_match_a_fit_without_that_set():
    rng = np.random.default_rng(0)
    u = rng.normal(size=(300, 2))
    pooled = rng.poisson(50 * np.exp(0.02 * u @ rng.normal(size=(2, 80)))).astype(np.float32)
    sizes, covariance = pooled.sum(1), np.eye(80) / 80
    summaries, left_out = RidgeSummaries.fit(pooled, sizes, u, covariance, 0.01)
    refits = []
    for i in range(20):
        rest = np.arange(300) != i
        other, _ = RidgeSummaries.fit(pooled[rest], sizes[rest], u[rest], covariance, 0.01)
        refits.append(other(pooled[[i]], sizes[[i]])[0])
    assert abs(left_out[:20] - refits).max() < 0.06
    assert abs(summaries(pooled[:20], sizes[:20]) - refits).max() > 0.5


def test_a_simulator_that_makes_nothing_is_refused():
    with pytest.raises(SimulatorError, match="only 0 objects"):
        fitted(0, 500)
