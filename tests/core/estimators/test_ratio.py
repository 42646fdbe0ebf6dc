import numpy as np
import pytest
import torch
from scipy import integrate, stats

from star.core.embeddings.nodes import Nodes
from star.core.embeddings.on_nodes import FittedNodes
from star.core.estimators import deep_set
from star.core.estimators.deep_set import ConditionedDeepSet, Featuriser
from star.core.estimators.guided import Guide
from star.core.estimators.marginals import Marginals, marginal_draws
from star.core.estimators.pooled import PooledNetwork
from star.core.estimators.ratio import RatioEstimator, group_losses
from star.core.sets import Sets
from star.core.whitening import Whitening

GROUPS = [1, 2]


def tensor(x):
    return torch.tensor(np.array(x), dtype=torch.float32)


def cloud(n, rng, shift=0.0):
    x = rng.normal(shift, 1, n)
    return np.column_stack([x, 20 + np.sin(x) + 0.3 * rng.normal(size=n)])


def sets_of(catalogues, nodes):
    pooled = tensor([nodes(c) for c in catalogues])
    sizes = torch.tensor([len(c) for c in catalogues])
    summaries = pooled[:, 40:49] / (1 + sizes[:, None])
    return Sets(sizes, summaries, pooled, tensor(np.concatenate(catalogues)))


def build(kind, nodes, catalogues):
    torch.manual_seed(0)
    if kind == "pooled":
        network = PooledNetwork(GROUPS, [16, 16])
    else:
        count = 0 if kind == "objects" else len(nodes.grid_locations)
        network = ConditionedDeepSet(GROUPS, 2, count, [16, 8], [16, 16], [8, 4], kind == "guided")
    for parameter in network.parameters():
        torch.nn.init.normal_(parameter, std=0.4)
    embedding = FittedNodes(nodes, 0, Whitening.fit(np.concatenate(catalogues)), kind != "objects")
    network.begin(None, sets_of(catalogues, nodes), embedding)
    return network


@pytest.fixture(scope="module")
def nodes():
    return Nodes.fit(cloud(20_000, np.random.default_rng(0)), (16, 8, 8))


@pytest.mark.parametrize("kind", ["pooled", "objects", "nodes", "guided"])
def test_a_ratio_depends_on_its_own_set_and_earlier_groups_only(kind, nodes):
    rng = np.random.default_rng(1)
    catalogues = [cloud(n, rng) for n in (40, 0, 300, 1)]
    network, u = build(kind, nodes, catalogues), tensor(rng.normal(size=(4, 5, 3)))
    sets = sets_of(catalogues, nodes)
    together = network.log_ratio(1, u, sets)
    assert together.isfinite().all()
    for i, catalogue in enumerate(catalogues):
        alone = network.log_ratio(1, u[[i]], sets_of([rng.permutation(catalogue)], nodes))
        torch.testing.assert_close(alone[0], together[i], atol=1e-3, rtol=1e-4)
    swapped = network.log_ratio(1, u, sets_of(catalogues[::-1], nodes))
    assert (swapped - together).abs().max() > 1e-3
    later, earlier = u + tensor([0, 1, 1]), u + tensor([1, 0, 0])
    torch.testing.assert_close(network.log_ratio(0, later, sets), network.log_ratio(0, u, sets))
    assert (network.log_ratio(1, earlier, sets) - together).abs().max() > 1e-3


def test_the_mean_over_nodes_is_the_mean_over_objects():
    rng = np.random.default_rng(2)
    nodes, frame = Nodes.fit(cloud(50_000, rng), (48, 16, 48)), Whitening.fit(cloud(5000, rng))
    torch.manual_seed(0)
    phi, u = Featuriser(2, 2, [16, 16]), torch.randn(1, 3, 2)

    def both(objects):
        shares = 2 * tensor(nodes(objects)[: 48 * 16])[None] / len(objects)
        direct = phi.over_objects(u, tensor(frame.forward(objects)), torch.tensor([len(objects)]))
        return direct, phi.over_nodes(u, tensor(frame.forward(nodes.grid_locations)), shares)

    (direct, on_nodes), (other, _) = both(cloud(20_000, rng)), both(cloud(20_000, rng, 0.5))
    assert (direct - on_nodes).abs().max() < 0.1 * (direct - other).abs().max()


def test_chunks_keep_little_in_memory_and_change_no_gradient(monkeypatch):
    torch.manual_seed(0)
    phi, u, objects = Featuriser(2, 2, [32, 32]), torch.randn(2, 2, 2), torch.randn(5000, 2)

    def run():
        kept = []
        with torch.autograd.graph.saved_tensors_hooks(
            lambda x: (kept.append(x), x)[1], lambda x: x
        ):
            mean = phi.over_objects(u, objects, torch.tensor([1200, 3800]))
        gradients = torch.autograd.grad(mean.square().sum(), list(phi.parameters()))
        return gradients, sum(x.numel() for x in kept)

    plain, plain_memory = run()
    monkeypatch.setattr(deep_set, "_ROWS", 700)
    monkeypatch.setattr(deep_set, "_KEPT_ROWS", 700)
    chunked, memory = run()
    torch.testing.assert_close(chunked, plain, atol=1e-4, rtol=1e-3)
    assert memory < plain_memory / 30


@pytest.mark.parametrize(("kind", "tolerance"), [("objects", 1e-3), ("nodes", 0.2)])
def test_a_warm_start_keeps_the_function_under_new_whitening_and_nodes(kind, tolerance):
    rng = np.random.default_rng(3)
    wide, narrow = (
        [cloud(rng.poisson(4000), rng, rng.normal(*s)) for _ in range(40)]
        for s in ((0, 0.5), (0.4, 0.2))
    )
    old_nodes, new_nodes = (Nodes.fit(np.concatenate(c), (32, 12, 32)) for c in (wide, narrow))
    theta = 0.5 + 0.15 * rng.normal(size=(400, 3)) @ np.triu(np.ones((3, 3)))
    old_frame, new_frame = Whitening.fit(rng.normal(size=(400, 3))), Whitening.fit(theta)
    old, new = build(kind, old_nodes, wide), build(kind, new_nodes, narrow)

    def ratio(network, frame, nodes):
        u = tensor(frame.forward(theta)).reshape(40, 10, 3)
        return network.log_ratio(1, u, sets_of(narrow, nodes)).detach()

    before, copied = ratio(old, old_frame, old_nodes), ratio(new, new_frame, new_nodes)
    new.inherit(
        old, tuple(map(tensor, new_frame.into(old_frame))), tensor(new_frame.forward(theta))
    )
    assert (copied - before).std() > 0.8 * before.std()
    assert (
        ratio(new, new_frame, new_nodes) - before
    ).square().mean().sqrt() < tolerance * before.std()


class GaussianRatio(RatioEstimator):
    """The exact ratio for u ~ N(0, 1) and s ~ N(u, 1), if `sd` is √½."""

    def __init__(self, sd, offset=0.0):
        super().__init__([1])
        self.sd, self.offset = sd, offset

    def log_ratio(self, g, u, sets):
        posterior = torch.distributions.Normal(sets.summaries / 2, self.sd)
        return (
            posterior.log_prob(u[..., 0]) + 0.5 * (u[..., 0] ** 2 + np.log(2 * np.pi)) + self.offset
        )


def test_the_loss_matches_quadrature_and_is_least_at_the_true_ratio():
    torch.manual_seed(0)
    u = torch.randn(200_000, 1)
    batch = u, torch.randn(len(u), 2, 1), Sets(torch.ones(len(u)), u + torch.randn_like(u))
    best = group_losses(GaussianRatio(0.5**0.5), *batch).item()
    x, s = np.meshgrid(*[np.linspace(-8, 8, 401)] * 2)
    joint = stats.norm.pdf(x) * stats.norm.pdf(s - x)
    product = stats.norm.pdf(x) * stats.norm.pdf(s, 0, 2**0.5)
    density = joint * np.log1p(product / joint) + product * np.log1p(joint / product)
    assert best == pytest.approx(
        integrate.trapezoid(integrate.trapezoid(density)) * 0.04**2, abs=0.005
    )
    for wrong in (GaussianRatio(0.6), GaussianRatio(0.85), GaussianRatio(0.5**0.5, 0.2)):
        assert group_losses(wrong, *batch).item() > best + 0.001


def test_marginal_draws_follow_the_tabulated_density():
    rng = np.random.default_rng(0)
    u = np.column_stack([rng.uniform(-1.7, 1.7, 2000), rng.exponential(size=2000) - 1])
    marginals, grid = Marginals(2), np.linspace(-5, 12, 5000)
    marginals.fit(u)
    for i, draws in enumerate(marginal_draws(u, (50_000,), rng).T):
        density = marginals.log_prob(tensor(grid)[:, None].repeat(1, 2), slice(i, i + 1)).exp()
        np.testing.assert_allclose(density, stats.gaussian_kde(u[:, i])(grid), atol=0.015)
        cdf = integrate.cumulative_trapezoid(density, grid, initial=0)
        assert stats.kstest(np.interp(draws, grid, cdf), "uniform").pvalue > 1e-3


def test_the_guide_follows_a_thin_curved_ridge():
    rng = np.random.default_rng(0)
    s = rng.normal(size=(20_000, 5))
    first = s[:, 0] + 0.5 * rng.normal(size=len(s))
    noise = rng.normal(size=len(s))
    u = np.column_stack([first, first**2 - first * s[:, 1] + s[:, 0] ** 2 + s[:, 4] + 0.02 * noise])
    guide = Guide(2, 5)
    guide.fit(u, s)
    np.testing.assert_allclose(guide.sd, [0.5, 0.02], rtol=0.02)
    residual = guide.residual(tensor(u)[:, None], tensor(s), 2)[:, 0, 1]
    assert np.std(residual.numpy() - noise) < 0.05
