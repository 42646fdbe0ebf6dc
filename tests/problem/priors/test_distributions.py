"""Priors from scipy and PyTorch, against the distributions' own functions."""

import json

import numpy as np
import pytest
import torch
from scipy import stats
from torch import distributions as td

from star.core.proposals.bound import Bound
from star.core.proposals.focus import Focus, ModeFocus
from star.core.proposals.proposal import Proposal
from star.errors import ConfigError
from star.problem.priors.prior import Prior
from star.store.fingerprint import simulator_digest


class Ramp(stats.rv_continuous):
    def _pdf(self, x):
        return 2 * x


class PowerLaw(stats.rv_continuous):
    def _cdf(self, x):
        return 1 - x**-1.35


class TwoNormals(stats.rv_continuous):
    def _pdf(self, x):
        return (stats.norm.pdf(x - 1) + stats.norm.pdf(x + 1)) / 2

    def _cdf(self, x):
        return (stats.norm.cdf(x - 1) + stats.norm.cdf(x + 1)) / 2


def two_uniforms(low, high):
    parts = td.Uniform(torch.tensor(low), torch.tensor(high))
    parts = td.Independent(parts, np.ndim(low) - 1)
    return td.MixtureSameFamily(td.Categorical(torch.tensor([0.25, 0.75])), parts)


GAPPED = stats.rv_histogram(([1, 0, 3.0], [0, 1, 2, 4]), density=False)
DISTANT = stats.rv_histogram(([1, 0, 3.0], [0, 1, 1e5, 1e5 + 2]), density=False)
SHIFT = td.AffineTransform(1.0, 2.0)
CASES = {
    "gamma": (stats.gamma(3, scale=2), stats.gamma(3, scale=2)),
    "uniform": (stats.uniform(1, 2), stats.uniform(1, 2)),
    "unfrozen": (stats.expon, stats.expon()),
    "by name": ({"beta": [0.5, 0.5]}, stats.beta(0.5, 0.5)),
    "by keywords": ({"lognorm": {"s": 2, "scale": 3}}, stats.lognorm(2, scale=3)),
    "cut": ({"cauchy": [0, 2], "lower": 0}, stats.halfcauchy(0, 2)),
    "replaced": ({"uniform": None, "gamma": 3}, stats.gamma(3)),
    "infinite argument": (stats.truncnorm(0, np.inf), stats.halfnorm()),
    "infinite in a list": ({"truncnorm": [0, np.inf]}, stats.halfnorm()),
    "cdf alone": (PowerLaw(a=1), stats.pareto(1.35)),
    "histogram": (GAPPED, GAPPED),
    "subclass": (Ramp(a=0, b=1, name="gamma")(loc=1), stats.beta(2, 1, loc=1)),
    "torch": (td.Gamma(torch.tensor([3.0]), torch.tensor([2.0])), stats.gamma(3, scale=0.5)),
    "torch by name": ({"LogNormal": [1, 0.5]}, stats.lognorm(0.5, scale=np.e)),
    "box": (td.Independent(td.Uniform(torch.zeros(1), torch.ones(1)), 1), stats.uniform()),
    "poles": (td.TransformedDistribution(td.Beta(0.5, 0.5), SHIFT), stats.beta(0.5, 0.5, 1, 2)),
    "tails": (td.TransformedDistribution(td.Cauchy(0.0, 1.0), SHIFT), stats.cauchy(1, 2)),
    "inverse": (td.InverseGamma(3.0, 2.0), stats.invgamma(3, scale=2)),
    "weibull": (td.Weibull(2.0, 0.7), stats.weibull_min(0.7, scale=2)),
    "angle": (td.VonMises(0.0, 1.0), stats.vonmises_line(1)),
    "shifted angle": (stats.vonmises(4, loc=3), stats.vonmises_line(4, 3)),
    "degrees": ({"vonmises": [1, 180, 57.3]}, stats.vonmises_line(1, 180, 57.3)),
    "wrapped": (stats.wrapcauchy(0.5, loc=-3), stats.wrapcauchy(0.5, -3)),
    "unchecked": (td.Weibull(2.0, 1.0, validate_args=False), stats.expon(scale=2)),
    "unchecked base": (
        td.TransformedDistribution(td.Exponential(1.0, False), SHIFT, validate_args=False),
        stats.expon(1, 2),
    ),
    "unchecked limits": (td.Kumaraswamy(2.0, 1.0, validate_args=False), stats.beta(2, 1)),
    "two uniforms": (two_uniforms([0.0, 2.0], [1.0, 4.0]), GAPPED),
    "two boxes": (two_uniforms([[0.0], [2.0]], [[1.0], [4.0]]), GAPPED),
    "distant uniforms": (two_uniforms([0.0, 1e5], [1.0, 1e5 + 2]), DISTANT),
    "kde": (stats.gaussian_kde([-1.0, 1.0], 2**-0.5), TwoNormals()),
}
if hasattr(stats, "Normal"):
    CASES["new"] = (stats.truncate(stats.Normal(mu=1, sigma=2), 0), stats.truncnorm(-0.5, 50, 1, 2))
    PARTS = [stats.Uniform(a=0, b=1), stats.Uniform(a=1e5, b=1e5 + 2)]
    CASES["new mixture"] = (stats.Mixture(PARTS, weights=[0.25, 0.75]), DISTANT)


@pytest.mark.parametrize(("entry", "reference"), CASES.values(), ids=CASES)
def test_a_stored_distribution_keeps_its_draws_density_and_limits(entry, reference):
    prior = Prior(json.loads(json.dumps(Prior({"x": entry}).spec, allow_nan=False)))
    x = prior.sample(5000, np.random.default_rng(0))
    assert stats.kstest(x[:, 0], reference.cdf).pvalue > 0.001
    errors = prior.log_prob(x) - reference.logpdf(x[:, 0])
    assert errors.std() < 0.03 and np.ptp(errors) < 0.3
    assert reference.cdf(prior.lower[0]) < 1e-6 and reference.sf(prior.upper[0]) < 1e-6
    low, high = reference.support()
    assert low <= prior.lower[0] and prior.upper[0] <= high
    assert prior.log_prob(np.array([low - 1 if np.isfinite(low) else np.nan])) == -np.inf


def test_a_fingerprint_follows_the_arguments_and_not_the_global_random_state():
    before = simulator_digest(Prior({"x": stats.gamma(3)}))
    stats.gamma(3).rvs()
    assert simulator_digest(Prior({"x": stats.gamma(3)})) == before
    assert simulator_digest(Prior({"x": stats.gamma(4)})) != before


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ({"gamma": [3, 2]}, "name its arguments, as in {a: …, loc: …, scale: …}"),
        ({"gamma": {"a": 3, "rate": 2}}, "name its arguments"),
        ({"gamma": [-1]}, "outside their allowed range"),
        (stats.norm(0, -1), "outside their allowed range"),
        ({"lognormal": [1]}, "did you mean lognorm"),
        ({"describe": [1]}, "no such distribution"),
        ({"beta": [2, 2], "lower": 3}, "lower limit must be below"),
        (stats.gamma, r"call it with its arguments, as in gamma\(a\)"),
        (stats.wishart(3, np.eye(2)), "several numbers. Give its draws"),
        (td.LogisticNormal(torch.zeros(2), 1), "several numbers. Give its draws"),
        (stats.dirichlet, "call it with its arguments"),
        (stats.randint(0, 3), "discrete.*nuisance.*floor"),
        (td.Geometric(0.3), "discrete"),
        ({"choice": [1, 2]}, "discrete"),
        ({"histogram": {"edges": [0, 1], "weights": [1, 1]}}, "expected 1 weights"),
    ],
)
def test_a_wrong_distribution_is_refused_with_what_to_write(entry, cause):
    with pytest.raises(ConfigError, match=rf"^prior\.x.*{cause}"):
        Prior({"x": entry})


@pytest.mark.parametrize("focused", [False, True])
@pytest.mark.parametrize(
    "exact", [stats.gamma(0.1), stats.beta(2, 0.5, -1), stats.dgamma(0.3)], ids=["0", "1", "mid"]
)
def test_a_proposal_that_holds_a_pole_is_drawn_from_exactly(exact, focused):
    """The other parameter is so narrow there that draws of the whole prior would not do."""
    rng, prior = np.random.default_rng(0), Prior({"x": exact, "y": {"uniform": [-1e5, 1e5]}})
    focus = Focus((ModeFocus.around(rng.normal(0, 0.1, (4000, 2)), 2.2, 1.4),), np.arange(2))
    proposal = Proposal(prior, Bound(np.zeros((1, 2)), np.eye(2)[None]), focus if focused else None)
    x = np.clip(exact.ppf(rng.random(100_000)), -9, 9)
    points = np.column_stack([x, rng.uniform(-1, 1, len(x))])
    kept = np.exp(focus.log_kept(points)) if focused else 1
    expected = x[proposal.contains(points) & (rng.random(len(x)) < kept)]
    assert stats.ks_2samp(proposal.sample(5000, rng)[:, 0], expected).pvalue > 0.001
