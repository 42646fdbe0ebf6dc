"""`star.ReweightedTable`, on t ~ N(mu, 1), x ~ N(t, 0.5²), found if x > 0."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm, truncnorm

import star
from star.errors import StarError
from star.problem.priors.prior import Prior
from star.problem.schema.column import Column

WIDTH, RATE, OBJECTS = 1.25**0.5, 400, 200


def found(drawn, rng):
    t = rng.normal(0, 1.5, drawn)
    x = rng.normal(t, 0.5)
    return {"t": t[x > 0], "x": x[x > 0], "drawn": np.full((x > 0).sum(), drawn)}


def log_weight(theta, table):
    t = table["t"]
    return np.log(1.5 * RATE / table["drawn"]) - (t - theta["mu"]) ** 2 / 2 + (t / 1.5) ** 2 / 2


def exact(mu):
    return truncnorm(-mu / WIDTH, np.inf, mu, WIDTH)


@pytest.mark.parametrize("rows_each", [10, 100])
@pytest.mark.parametrize("mu", [-0.5, 0.8])
def test_catalogues_follow_the_closed_form_within_the_noise_that_they_state(rows_each, mu):
    rng, theta, errors, stated = np.random.default_rng(0), {"mu": mu}, [], []
    for _ in range(8):
        table = found(2 * rows_each * OBJECTS, rng)
        simulate = star.ReweightedTable(table, log_weight, ["x"], size=OBJECTS * 20)
        x = np.array([simulate(theta, rng)["x"] for _ in range(12)])
        assert x.min() > 0
        assert x.std() == pytest.approx(exact(mu).std(), rel=0.08)
        errors.append(x.mean() - exact(mu).mean())
        stated.append(x.mean(1).var(ddof=1))
    assert np.mean(np.square(errors)) < 2.5 * np.mean(stated)
    assert np.mean(stated) ** 0.5 < 1.5 * exact(mu).std() * (1 / 4000 + 2 / len(table["x"])) ** 0.5


def test_the_scatter_between_catalogues_holds_that_between_tables():
    rng, theta, means = np.random.default_rng(1), {"mu": 0.3}, []
    for _ in range(600):
        table = found(800, rng)
        means.append(np.average(table["x"], weights=np.exp(log_weight(theta, table))))
    simulate = star.ReweightedTable(table, log_weight, ["x"], size=1000)
    ours = np.std([simulate(theta, rng)["x"].mean() for _ in range(600)])
    assert ours == pytest.approx(np.hypot(np.std(means), exact(0.3).std() / 1000**0.5), rel=0.15)


def test_the_count_is_poisson_about_the_summed_weights():
    rng = np.random.default_rng(2)
    simulate = star.ReweightedTable(pd.DataFrame(found(20_000, rng)), log_weight, ["x"])
    counts = [len(simulate({"mu": 0.5}, rng, fraction=0.5)["x"]) for _ in range(200)]
    assert np.mean(counts) == pytest.approx(RATE / 2 * norm.cdf(0.5 / WIDTH), rel=0.03)
    assert np.var(counts) == pytest.approx(np.mean(counts), rel=0.3)


def test_a_draw_does_not_tell_the_true_value_of_its_row():
    """x says nothing of t here, but among few rows each x would name its own t."""
    rng = np.random.default_rng(3)
    table = {"x": rng.normal(size=300), "t": rng.normal(size=300), "drawn": np.ones(300)}
    simulate = star.ReweightedTable(table, log_weight, ["x"], size=30_000)

    def blurred(mu):
        return simulate({"mu": mu}, np.random.default_rng(0))["x"]

    def rows(mu):
        weights = np.exp(log_weight({"mu": mu}, table))
        return rng.choice(table["x"], 30_000, p=weights / weights.sum())

    def information(draw):
        low, high = (np.histogram(draw(mu), 1000, (-3, 3))[0] for mu in (-0.5, 0.5))
        return np.sum(((low - high) ** 2 - low - high) / (low + high + 1))

    assert information(blurred) < 0.1 * information(rows)


def test_given_columns_and_categories_keep_their_relations():
    rng, n = np.random.default_rng(4), 12_000
    z, field, kind = rng.uniform(0, 1, n), rng.choice(["a", "b"], n), rng.choice(["p", "q"], n)
    t = rng.normal(0, 1.5, n)
    y = t + 4 * z + 10 * (field == "b") + 5 * (kind == "q")
    table = dict(z=z, field=field, kind=kind, t=t, y=y, drawn=np.ones(n))
    simulate = star.ReweightedTable(
        table, log_weight, ["z", "field", "kind", "y"], given=["z", "field"]
    )
    given = {"z": rng.uniform(0.6, 0.9, 4000), "field": np.full(4000, "b")}
    made = simulate({"mu": 0.5}, rng, given=given)
    left = made["y"] - 4 * given["z"] - 10 - 5 * (made["kind"] == "q")
    assert (left.mean(), left.std()) == pytest.approx((0.5, 1), abs=0.1)
    assert np.mean(made["kind"] == "q") == pytest.approx(0.5, abs=0.06)
    with pytest.raises(StarError, match="no row with field = c"):
        simulate({"mu": 0}, rng, given={"z": np.zeros(1), "field": np.array(["c"])})


@pytest.mark.parametrize(("limit", "warns"), [(1, False), (8, True)])
def test_a_prior_that_leaves_too_few_rows_is_named(limit, warns):
    simulate = star.ReweightedTable(found(4000, np.random.default_rng(5)), log_weight, ["x"])
    prior = Prior({"mu": {"uniform": [-1, limit]}})
    doubts = list(simulate.doubts(prior, {"x": Column(np.ones(OBJECTS))}))
    assert ["effective rows" in doubt for doubt in doubts] == [True] * warns


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"table": np.zeros((50, 2))}, "named columns"),
        ({"table": {"x": np.full(50, np.nan)}}, "lacks a value in row 1"),
        ({"table": {"x": np.ones(5)}}, "has 5 rows"),
        ({"columns": ["y"]}, "has no y"),
        ({"columns": "x"}, "list of different names"),
        ({"given": ["x"]}, "not given"),
        ({"size": 2.5}, "size: must be"),
        ({"log_weight": lambda theta, table: 0.0}, "returned shape"),
        ({"log_weight": lambda theta, table: table["x"] * np.nan}, "returned nan"),
        ({"log_weight": lambda theta, table: table["x"] + 50}, "give `size`"),
    ],
)
def test_bad_arguments_are_refused_with_their_cause(changes, words):
    rng = np.random.default_rng(0)
    usual = dict(table=found(200, rng), log_weight=log_weight, columns=["x"])
    with pytest.raises(StarError, match=words):
        star.ReweightedTable(**usual | changes)({"mu": 0}, rng)
