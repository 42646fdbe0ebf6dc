"""Priors from chains, against the distributions that the chains were drawn from."""

import json

import numpy as np
import pandas
import pytest
from getdist import MCSamples
from scipy import stats

from star.config.prior import densities, fitted
from star.errors import ConfigError
from star.io.posterior import write_posterior
from star.problem.priors.prior import Prior
from star.samples import Samples
from star.store.fingerprint import simulator_digest

COV = np.array([[1.0, 0.6], [0.6, 4.0]])
DRAWS = np.random.default_rng(0).multivariate_normal([10, -20], COV, 600)
WEIGHTS = np.exp(0.5 * (DRAWS[:, 0] - 10))
TABLE = pandas.DataFrame({"omegam": DRAWS[:, 0], "w": DRAWS[:, 1], "weight": WEIGHTS})


def prior_of(chain, fixed=None, nuisance=(), **options):
    stored = json.dumps({"old": fitted("old", {"chain": chain, **options})}, default=str)
    return Prior(densities(json.loads(stored)), fixed, nuisance=nuisance)


def getdist_samples():
    names = ["omegam", "w", "sum*"]
    table = np.column_stack([DRAWS, DRAWS.sum(1)])
    return MCSamples(samples=table, weights=WEIGHTS, names=names, ranges={"w": [None, 0]})


def source(form, folder):
    root = folder / "base"
    if form in ("getdist root", "getdist file"):
        getdist_samples().saveAsText(str(root))
        return str(root) + ".txt" * (form == "getdist file")
    if form == "cobaya":
        for i, rows in enumerate(np.split(np.column_stack([WEIGHTS, 0 * WEIGHTS, DRAWS]), 2), 1):
            np.savetxt(f"{root}.{i}.txt", rows, header="weight minuslogpost omegam w")
        return root
    if form == "csv":
        TABLE.to_csv(folder / "chain.csv", index=False)
        return folder / "chain.csv"
    if form == "netcdf":
        write_posterior(folder / "a.nc", Samples(("omegam", "w"), DRAWS.reshape(2, -1, 2)), {})
        return folder / "a.nc"
    if form == "arviz":
        columns = {name: TABLE[name].to_numpy().reshape(2, -1) for name in ("omegam", "w")}
        return pytest.importorskip("arviz").from_dict(posterior=columns)
    return getdist_samples() if form == "getdist" else TABLE


@pytest.mark.parametrize(
    "form", ["frame", "csv", "getdist", "getdist root", "getdist file", "cobaya", "netcdf", "arviz"]
)
def test_every_form_gives_the_weighted_mean_and_covariance(tmp_path, form):
    weights = {"weights": WEIGHTS} if form in ("netcdf", "arviz") else {}
    chain = source(form, tmp_path)
    prior = prior_of(chain, names={"w0": "w", "Om0": "omegam"}, **weights)
    x = prior.sample(100_000, np.random.default_rng(0))[:, ::-1]
    assert prior.names == ("w0", "Om0")
    assert x.mean(0) == pytest.approx(np.average(DRAWS, 0, WEIGHTS), abs=0.02)
    assert np.cov(x.T) == pytest.approx(np.cov(DRAWS.T, aweights=WEIGHTS), rel=0.04)
    assert prior.upper[0] == (0 if "getdist" in form else np.inf)
    assert prior_of(chain).names == ("omegam", "w")


def test_a_curved_chain_keeps_its_shape_and_its_unstated_hard_limit():
    rng = np.random.default_rng(0)
    a = abs(rng.normal(size=8000))
    b = rng.normal(a**2, 0.3)
    prior = prior_of(np.column_stack([a, b]), names=["a", "b"])
    assert (prior.lower.tolist(), prior.upper.tolist()) == ([0, -np.inf], [np.inf, np.inf])
    x = prior.sample(20_000, rng)
    residual = x[:, 1] - x[:, 0] ** 2
    assert stats.kstest(x[:, 0], "halfnorm").statistic < 0.015
    assert stats.kstest(residual / 0.3, "norm").statistic < 0.02
    assert np.mean(x[:, 0] < 0.05) == pytest.approx(stats.halfnorm.cdf(0.05), rel=0.15)
    assert np.std(prior.log_prob(x) + x[:, 0] ** 2 / 2 + (residual / 0.3) ** 2 / 2) < 0.2


def test_a_chain_of_two_modes_is_conditioned_on_a_fixed_or_an_inferred_parameter():
    rng = np.random.default_rng(0)
    chain = rng.normal(size=(3000, 2)) + rng.choice([-3, 3], (3000, 1))
    entry = fitted("old", {"chain": chain, "names": ["a", "b"]})["fitted"]
    held = Prior({"old": entry}, {"b": 3}).sample(2000, rng)[:, 0]
    hidden = Prior({"old": entry}, nuisance=["a"])
    drawn = [hidden.completed({"b": 3}, seed)["a"] for seed in range(500)]
    for a in (held, drawn):
        assert stats.kstest(a, stats.norm(3).cdf).statistic < 0.08
    assert np.std(hidden.sample(4000, rng)) == pytest.approx(10**0.5, rel=0.03)


def test_the_fingerprint_follows_the_content_and_not_the_place(tmp_path):
    digests = []
    for name, table in [("a", TABLE), ("b", TABLE), ("a", TABLE[:-1])]:
        table.to_csv(tmp_path / name, index=False)
        digests.append(simulator_digest(prior_of(str(tmp_path / name))))
    assert digests[0] == digests[1] != digests[2]


def test_the_burn_in_is_dropped_from_each_chain():
    chains = DRAWS.reshape(2, -1, 2).copy()
    chains[:, :30] += 50
    prior = prior_of(Samples(("a", "b"), chains), burn_in=0.1)
    assert prior.sample(4000, np.random.default_rng(0)).std(0) == pytest.approx([1, 2], rel=0.1)


@pytest.mark.parametrize(
    ("chain", "options", "cause"),
    [
        ("no/such/root", {}, "no/such/root: cannot be read"),
        (TABLE, {"names": ["Om0"]}, "no Om0, but omegam, w, weight"),
        (TABLE, {"weights": "w"}, "none negative"),
        (TABLE, {"weights": "p"}, "no column p of weights"),
        (TABLE, {"thin": 2}, "not a setting of a chain prior"),
        (TABLE[:40], {}, "but 100 are needed"),
        (TABLE.assign(c=1.0), {}, "c is constant"),
        (TABLE.assign(c=1 - TABLE.w), {}, "follows from the others"),
        (TABLE.assign(w=TABLE.w.where(TABLE.index != 4)), {}, "row 5 of the chain has no finite w"),
        (DRAWS, {}, "have no names"),
    ],
)
def test_a_wrong_chain_is_refused_by_its_cause(chain, options, cause):
    with pytest.raises(ConfigError, match=rf"^prior\.old.*{cause}"):
        prior_of(chain, **options)
