import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from star.core.estimators.baseline import RegressionBaseline
from star.core.estimators.mixture import MixtureNetwork, truncated_log_density, truncated_quantile
from star.core.estimators.soap import Soap
from star.core.sets import Sets

LIMITS = (-2.0, 1.5), (-1.0, 2.5)


@pytest.fixture(scope="module")
def network():
    """Two parameters with a sheared box as their prior, two modes, and random weights."""
    rng = np.random.default_rng(0)
    factor = np.array([[1.0, 0.0], [0.5, 0.8]])
    u = rng.uniform(*np.transpose(LIMITS), (4000, 2)) @ np.linalg.inv(factor).T
    summaries = u + rng.normal(size=u.shape)
    torch.manual_seed(0)
    baselines = [
        RegressionBaseline.fit(u[rows], summaries[rows]) for rows in (u[:, 0] < 0, u[:, 0] > 0)
    ]
    network = MixtureNetwork([1, 1], [8], baselines)
    network.factor.copy_(torch.tensor(factor))
    network.limits.copy_(torch.tensor(LIMITS).T)
    network.marginals.fit(u)
    network.begin(u, None, None)
    network.start[:, 0, -1] = -1
    torch.nn.init.normal_(network.layers[-1], std=0.3)
    return network.requires_grad_(False)


SETS = Sets(torch.ones(1), torch.tensor([[0.7, -0.4]]))


def test_the_ratio_is_normalised_and_its_draws_follow_it(network):
    axis = torch.linspace(-4, 4, 801)
    grid = torch.cartesian_prod(axis, axis)[None]
    mass = sum(network.log_conditional(g, grid, SETS) for g in range(2)).exp().view(801, 801) / 1e4
    assert mass.sum() == pytest.approx(1, abs=0.01)
    u = torch.zeros(1, 20_000, 2)
    log_q = network.propose(u, SETS, slice(0, 2), np.random.default_rng(0))
    np.testing.assert_allclose(log_q, network.log_proposal(u, SETS), atol=1e-4)
    for i in range(2):
        cdf = mass.sum(1 - i).cumsum(0) / mass.sum()
        found = stats.kstest(u[0, :, i], lambda x, cdf=cdf: np.interp(x, axis + 0.005, cdf))
        assert found.statistic < 0.012


def test_the_loss_is_that_of_the_ratio_that_is_sampled(network):
    u, contrasts = torch.tensor([[0.3, 0.2]]), torch.tensor([[[-1.0, 1.0], [3.0, 0.1]]])
    for g, loss in enumerate(network.losses(u, contrasts, SETS)):
        points = u[:, None].repeat(1, 3, 1)
        points[:, 1:, g] = contrasts[..., g]
        r = (network.log_ratio(g, points, SETS).exp() * network.allowed(g, points))[0]
        expected = -(r[0] / (1 + r[0])).log() + r[1:].log1p().mean() - r[0].log()
        assert float(loss) == pytest.approx(float(expected), rel=1e-4)


@given(st.floats(-6, 6), st.floats(0.05, 30), st.floats(0.01, 0.99))
def test_truncated_normals_match_scipys(low, length, level):
    exact, high = stats.truncnorm(low, low + length), low + length
    x = truncated_quantile(*np.array([level, low, high]))
    assert min(abs(exact.cdf(x) - level), abs(exact.sf(x) - level)) < 1e-6
    found = truncated_log_density(*torch.tensor([x, low, high], dtype=torch.float32))
    assert found == pytest.approx(exact.logpdf(x), abs=2e-3)


def test_the_regression_baseline_follows_a_thin_curve_and_stays_within_its_pairs():
    a, noise, error = np.random.default_rng(0).normal(size=(3, 5000))
    u = np.column_stack([a, a**2 - 0.1 * a**3 + 0.01 * noise])
    baseline = RegressionBaseline.fit(u, (a + error)[:, None])
    np.testing.assert_allclose(baseline.sd, [0.5**0.5, 0.01], rtol=0.04)
    far = baseline(torch.full((1, 1, 2), 50.0), torch.full((1, 1), 50.0), slice(0, 2))
    assert (far[0, 0].numpy() <= u.max(0) + 1e-4).all()


def test_soap_solves_an_ill_conditioned_fit():
    torch.manual_seed(0)
    x = torch.randn(400, 6) * torch.logspace(0, -2, 6) @ torch.linalg.qr(torch.randn(6, 6))[0]
    truth, weights = torch.randn(6, 3), torch.zeros(6, 3, requires_grad=True)
    soap = Soap([weights], 0.0)
    for step in range(300):
        soap.param_groups[0]["lr"] = 0.1 * (1 - step / 300)
        soap.zero_grad()
        (x @ (weights - truth)).square().mean().backward()
        soap.step()
    np.testing.assert_allclose(weights.detach(), truth, atol=0.05)
