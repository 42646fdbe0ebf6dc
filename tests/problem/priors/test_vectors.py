"""Priors of vector parameters, against scipy's and PyTorch's own densities."""

import json

import numpy as np
import pytest
import torch
from scipy import stats
from torch import distributions as td

from star.core.proposals.bound import Bound
from star.core.proposals.proposal import Proposal
from star.errors import ConfigError
from star.problem.groups import free_groups
from star.problem.priors.array_formulas import written_out
from star.problem.priors.expressions import evaluate, traced
from star.problem.priors.prior import Prior
from star.vectors import flattened, gathered

MEAN, COV = np.array([1.0, -2.0]), np.array([[1.0, 0.6], [0.6, 4.0]])
PAIR, ALPHA = torch.tensor([1.0, 2.0]), [2.0, 1.0, 4.0]
NORMAL, SHARES = stats.multivariate_normal(MEAN, COV), stats.dirichlet(ALPHA)
MODES = td.MixtureSameFamily(
    td.Categorical(PAIR), td.Independent(td.Normal(torch.eye(2) * 3, PAIR), 1)
)
LOGARITHMS = td.TransformedDistribution(td.Independent(td.Normal(PAIR, 0.3), 1), td.ExpTransform())
CASES = {
    "shape": ({"uniform": [0, 2], "shape": 3}, stats.uniform(np.zeros(3), 2)),
    "one": ({"normal": [0, 2], "shape": 1}, stats.norm([0], 2)),
    "matrix": ({"gamma": [3], "shape": [2, 3]}, stats.gamma(np.full((2, 3), 3))),
    "arrays": ({"normal": [[0, 1, 2], 2]}, stats.norm([0, 1, 2], 2)),
    "limits": ({"uniform": [[0, 0], [1, 5]]}, stats.uniform([0, 0], [1, 5])),
    "cut": ({"expon": {"scale": 1}, "lower": [1, 2]}, stats.expon([1, 2])),
    "list": ([stats.norm(1), {"normal": [2, 3]}], stats.norm([1, 2], [1, 3])),
    "scipy": (stats.beta([1, 2], 3), None),
    "torch": (td.Gamma(PAIR, 2.0), None),
    "torch by name": ({"Gamma": [[1, 2], 2]}, td.Gamma(PAIR, 2.0)),
    "box": (td.Independent(td.Uniform(-PAIR, PAIR), 1), None),
    "transformed": (LOGARITHMS, None),
    "normal": (NORMAL, None),
    "normal by name": (
        {"multivariate_normal": {"mean": MEAN.tolist(), "cov": COV.tolist()}},
        NORMAL,
    ),
    "torch normal": (td.MultivariateNormal(torch.tensor(MEAN), torch.tensor(COV)), NORMAL),
    "matrix normal": (stats.matrix_normal(np.eye(2), COV, [[1, -0.5], [-0.5, 2]]), None),
    "student": (stats.multivariate_t(MEAN, COV, df=3), None),
    "modes": (MODES, None),
    "dirichlet": (SHARES, None),
    "dirichlet by name": ({"dirichlet": ALPHA}, SHARES),
    "symmetric": ({"dirichlet": 2, "shape": 4}, stats.dirichlet([2] * 4)),
    "many shares": (stats.dirichlet([2] * 70), None),
    "torch dirichlet": ({"Dirichlet": ALPHA}, SHARES),
    "two dirichlets": (td.Dirichlet(torch.tensor([ALPHA, ALPHA[::-1]])), None),
}


def draws_and_density(reference, x):
    if isinstance(reference, td.Distribution):
        torch.manual_seed(0)
        draws, log_p = reference.sample((len(x),)), reference.log_prob(torch.tensor(x).float())
    else:
        alone = np.shape(reference.rvs(random_state=0)) if hasattr(reference, "dist") else ()
        draws = reference.rvs(size=(len(x), *alone) if alone else len(x), random_state=0)
        log_p = reference.logpdf(x.T if hasattr(reference, "alpha") else x)
    return np.reshape(np.asarray(draws), (len(x), -1)), np.asarray(log_p).reshape(len(x), -1).sum(1)


def given_to_the_simulator(prior, theta):
    return np.array([prior.for_simulator(prior.named(t), i)["x"] for i, t in enumerate(theta)])


@pytest.mark.parametrize(("entry", "reference"), CASES.values(), ids=CASES)
def test_a_stored_vector_keeps_its_shape_draws_and_density(entry, reference):
    prior = Prior(json.loads(json.dumps(Prior({"x": entry}).spec, allow_nan=False)))
    theta = prior.sample(600, np.random.default_rng(0))
    x = given_to_the_simulator(prior, theta)
    expected, log_p = draws_and_density(reference or entry, x)
    assert x.ndim > 1 and x[0].size == expected.shape[1]
    assert stats.ks_2samp(x.reshape(600, -1), expected).pvalue.min() > 1e-4
    assert np.std(prior.log_prob(theta) - log_p) < (0.03 if entry is LOGARITHMS else 1e-4)


def test_a_kernel_density_keeps_its_two_modes():
    rng = np.random.default_rng(0)
    kde = stats.gaussian_kde(rng.normal(size=(2, 300)) + rng.choice([-3, 3], 300))
    prior = Prior({"x": kde})
    x = prior.sample(500, rng)
    assert prior.names == ("x[0]", "x[1]") and np.std(prior.log_prob(x) - kde.logpdf(x.T)) < 0.15


def test_shares_divide_what_the_fixed_ones_leave_and_may_be_nuisance():
    rng, spec = np.random.default_rng(0), {"x": {"dirichlet": ALPHA}, "a": {"normal": [0, 1]}}
    prior = Prior(spec, {"x": [None, None, 0.4]})
    x = given_to_the_simulator(prior, prior.sample(500, rng))
    assert prior.names == ("x[0]", "a") and x.sum(1) == pytest.approx(1) and (x[:, 2] == 0.4).all()
    assert stats.kstest(x[:, 0] / 0.6, stats.beta(2, 1).cdf).pvalue > 1e-3
    prior = Prior(spec, nuisance=["x"])
    x = given_to_the_simulator(prior, prior.sample(500, rng))
    assert prior.names == ("a",) and x.mean(0) == pytest.approx(SHARES.mean(), abs=0.03)


@pytest.mark.parametrize("centre", [(0, 0.5), (0.5, 0.5), (1, 0)])
def test_a_proposal_at_the_poles_of_a_dirichlet_is_drawn_from_exactly(centre):
    """The last parameter is so narrow there that draws of the whole prior would not do."""
    rng, alpha = np.random.default_rng(0), [0.3, 0.5, 0.2]
    prior = Prior({"x": {"dirichlet": alpha}, "y": {"uniform": [-1e5, 1e5]}})
    proposal = Proposal(prior, Bound(np.array([[*centre, 0]]), np.diag([0.2, 0.2, 1])[None]))
    points = np.column_stack([rng.dirichlet(alpha, 100_000)[:, :2], rng.uniform(-1, 1, 100_000)])
    pair = proposal.sample(1000, rng), points[proposal.bound.contains(points)]
    shares = [np.column_stack([x[:, :2], 1 - x[:, :2].sum(1)]).clip(1e-10) for x in pair]
    assert stats.ks_2samp(*shares).pvalue.min() > 1e-4


def test_constraints_groups_fixed_and_nuisance_take_a_vector_or_its_elements():
    spec = {name: {"uniform": [0, 1], "shape": 3} for name in "xyz"} | {"w": {"dirichlet": [1] * 3}}
    prior = Prior(spec, {"y": 0.5}, ["x[:-1] < x[1:]", "w[-1] > 0.5"], ["z[1]"])
    theta = prior.sample(2000, np.random.default_rng(0))
    assert theta[:, :3].mean(0) == pytest.approx([0.25, 0.5, 0.75], abs=0.02)
    given = prior.for_simulator(prior.named(theta[0]), 0)
    assert given["y"].tolist() == [0.5] * 3 and np.isfinite(given["z"]).all()
    assert (theta[:, -2:].sum(1) < 0.5).all()
    groups = [["x[0]", "x[1]", "x[2]"], ["z[0]"], ["z[2]"], ["w[0]", "w[1]"]]
    assert free_groups([["x", "y"], "z", ["w"]], prior) == groups


@pytest.mark.parametrize(
    "function",
    [
        lambda x, a: np.exp(x) / np.sum(np.exp(x)) + a,
        lambda x, m: x[::-1] * m[1] - m[0, -1],
        lambda m, x: np.where(m > x, m, 0).mean(),
        lambda x: np.diff(x) > 0,
        lambda x: sum(x) + x.max() * len(x),
    ],
)
def test_a_formula_of_vectors_gives_what_numpy_gives(function):
    rng = np.random.default_rng(0)
    values = {"a": 0.3, "x": rng.normal(size=3), "m": rng.normal(size=(2, 3))}
    flat = flattened(values)
    texts = written_out("", traced("", function, flat), flat)
    expected = function(*(gathered(flat)[name] for name in function.__code__.co_varnames))
    assert texts.shape == np.shape(expected)
    assert [evaluate(text, flat) for text in texts.flat] == pytest.approx(1.0 * np.ravel(expected))


@pytest.mark.parametrize(
    ("entry", "options", "cause"),
    [
        ({"uniform": [0, 1], "shape": 0}, {}, "positive whole number"),
        ({"uniform": [0, 1], "shape": 2.5}, {}, "positive whole number"),
        ({"uniform": [0, 1], "shape": [10**6] * 3}, {}, "at most 10,000 elements"),
        ({"normal": [[0, 1, 2], 1], "shape": 2}, {}, r"shapes \[3\], which do not fit"),
        ({"uniform": [[0, 1], [2, 3]]}, {}, "can be read in two ways"),
        ({"uniform": [0, [1, -1, 1]]}, {}, r"x\[1\].*lower limit must be below"),
        ([0, 1], {}, "give exactly one of"),
        ({"dirichlet": [1, 0]}, {}, "positive concentration"),
        ({"dirichlet": 1}, {}, "or a shape"),
        (SHARES, {"fixed": {"x": [0.5, 0.6, None]}}, "add up to 1"),
        (SHARES, {"fixed": {"x": 0.5}}, "add up to 1"),
        (SHARES, {"nuisance": ["x[0]"]}, "all or none"),
        (NORMAL, {"fixed": {"x": [1, 2, 3]}}, r"fixed.x\[2\]: not one of"),
        (NORMAL, {"constraints": ["x[2] > 0"]}, r"there is no x\[2\]"),
        (NORMAL, {"constraints": ["x[x[0]] > 0"]}, "whole number or a slice"),
    ],
)
def test_a_wrong_vector_is_refused_by_its_cause(entry, options, cause):
    with pytest.raises(ConfigError, match=cause):
        Prior({"x": entry}, **options)
