"""What follows a posterior, on models with closed forms: its likelihood, and Bayes factors."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import star
from star.problem import calls

SIZE, WIDTH = 50, 50**-0.5  # of the catalogue, and of each mean's likelihood
SETTINGS = {"workers": 1, "logger": "none", "network.feature_steps": 60, "keep": True}
SETTINGS |= {"schedule.rounds": 1, "training.examples": 800, "last_round.examples": 4000}
RATE = {"names": ["a", "b"], "mean": [0, 0], "cov": [[1, 0.5], [0.5, 1]]}
PRIOR = stats.multivariate_normal(RATE["mean"], RATE["cov"])


def two_means(theta, rng):
    return {"x": rng.normal(theta["a"], 1, SIZE), "y": rng.normal(theta["b"], 1, SIZE)}


def one_mean(theta, rng):
    """Its columns come in the other order."""
    return {"y": rng.normal(0, 1, SIZE), "x": rng.normal(theta["a"], 1, SIZE)}


DATA = two_means({"a": 0.8, "b": 0.3}, np.random.default_rng(0))
MEANS = np.array([DATA["x"].mean(), DATA["y"].mean()])


def exact(prior=PRIOR):
    cov = np.linalg.inv(np.linalg.inv(prior.cov) + SIZE * np.eye(2))
    return stats.multivariate_normal(
        cov @ (SIZE * MEANS + np.linalg.solve(prior.cov, prior.mean)), cov
    )


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("after")


@pytest.fixture(scope="module")
def free(folder, without_sharpness):
    prior, derived = {"ab": {"multivariate_normal": RATE}}, {"sum": "a + b"}
    with without_sharpness():
        return star.infer(
            two_means, DATA, prior, run_dir=folder / "free", settings=SETTINGS, derived=derived
        )


@pytest.fixture(scope="module")
def nested(without_sharpness):
    with without_sharpness():
        return star.infer(
            one_mean, DATA, {"a": stats.uniform(-4, 8)}, run_dir=None, settings=SETTINGS
        )


@pytest.mark.filterwarnings("error")
def test_the_density_and_its_marginals_are_the_exact_ones(free, folder):
    posterior, steps = exact(), WIDTH * np.linspace(-1.2, 1.2, 5)
    a, b = posterior.mean[0] + steps[:, None], posterior.mean[1] + steps
    found = star.load(folder / "free").log_prob({"b": b, "a": a})
    np.testing.assert_allclose(
        found, posterior.logpdf(np.dstack(np.broadcast_arrays(a, b))), atol=0.4
    )
    marginal = stats.norm(posterior.mean[1], posterior.cov[1, 1] ** 0.5)
    np.testing.assert_allclose(free.log_prob({"b": b}), marginal.logpdf(b), atol=0.25)
    assert free.log_prob({"b": b[0]}) == pytest.approx(free.log_prob({"b": b})[0], abs=1e-4)
    assert isinstance(free.log_prob({"b": 0.3}), float) and free.log_prob({"a": []}).shape == (0,)
    # The prior that is divided out is the marginal one, not the conditional.
    ratio = free.log_prob({"b": b}) - free.log_likelihood({"b": b}) - stats.norm.logpdf(b)
    assert np.ptp(ratio) < 0.01
    ratio = found - free.log_likelihood({"a": a, "b": b})
    assert np.ptp(ratio - PRIOR.logpdf(np.dstack(np.broadcast_arrays(a, b)))) < 1e-4


def test_it_never_extrapolates_silently(free, nested):
    for function in (free.log_prob, free.log_likelihood):
        with pytest.warns(UserWarning, match="outside the region that the network was trained"):
            assert function({"a": [MEANS[0], 4.0, 1e200]})[1:].tolist() == [-np.inf] * 2
    with pytest.warns(UserWarning, match="outside the region"):
        assert nested.log_likelihood({"a": 5}) == -np.inf
    assert nested.log_prob({"a": 5}) == -np.inf  # The prior rules it out.


@pytest.mark.parametrize(
    "theta, message",
    [
        ({"sum": 1}, "sum was not inferred"),
        ({}, "must be a dict"),
        ([1, 2], "must be a dict"),
        ({"a": np.nan}, "finite numbers"),
        ({"a": "1"}, "finite numbers"),
        ({"a": [1, 2], "b": [1, 2, 3]}, "do not broadcast"),
    ],
)
def test_wrong_points_are_refused(free, theta, message):
    with pytest.raises(star.StarError, match=message):
        free.log_prob(theta)


def test_another_catalogue_has_its_own_density(free):
    other, b = (
        free.apply(DATA | {"y": DATA["y"] + WIDTH}),
        MEANS[1] + WIDTH * np.linspace(-2, 3, 51),
    )
    assert b[other.log_prob({"b": b}).argmax()] == pytest.approx(other["b"].mean(), abs=0.3 * WIDTH)
    assert other["b"].mean() > free["b"].mean() + 0.7 * WIDTH


def test_reweighting_gives_the_posterior_under_the_other_prior(free):
    prior = stats.multivariate_normal([0, MEANS[1] + WIDTH], [4, WIDTH**2])
    new = free.reweight({"b": stats.norm(prior.mean[1], WIDTH), "a": stats.norm(0, 2)})
    wanted = exact(prior)
    np.testing.assert_allclose(new.flat[:, :2].mean(0), wanted.mean, atol=0.25 * WIDTH)
    np.testing.assert_allclose(new.flat[:, :2].std(0), np.diag(wanted.cov) ** 0.5, rtol=0.12)
    np.testing.assert_allclose(new["sum"], new["a"] + new["b"])
    assert new.errors["b"][0] > free.errors["b"][0] and new.verdict is None
    peak = dict(zip("ab", wanted.mean, strict=True))
    assert pickle.loads(pickle.dumps(new)).log_prob(peak) == pytest.approx(
        wanted.logpdf(wanted.mean), abs=0.25
    )


@pytest.mark.parametrize(
    "prior, message",
    [
        ({"a": stats.norm(3, 0.1), "b": stats.norm()}, "Too few draws"),
        ({"a": stats.uniform(7, 1), "b": stats.norm()}, "Too few draws"),
        ({"a": stats.norm()}, "a, b have a joint prior"),
        ({"c": stats.norm()}, "prior.c: was not inferred"),
    ],
)
def test_a_prior_that_cannot_be_reached_is_refused(free, prior, message):
    with pytest.raises(star.StarError, match=message):
        free.reweight(prior)


def test_a_wider_prior_warns_where_the_old_one_cut_the_posterior(nested):
    cut = nested.reweight({"a": stats.uniform(MEANS[0], 2)})
    assert cut["a"].min() >= MEANS[0] and cut.warnings == nested.warnings
    with pytest.warns(UserWarning, match="allows values of a that the old one did not"):
        cut.reweight({"a": stats.norm(0, 3)})


def test_a_limit_of_the_prior_is_inside_it(without_sharpness):
    low = MEANS[0] + WIDTH / 3
    settings = SETTINGS | {"schedule.k": [1], "schedule.rounds": 0, "last_round.examples": 600}
    with without_sharpness():
        cut = star.infer(
            one_mean, DATA, {"a": {"uniform": [low, 2]}}, run_dir=None, settings=settings
        )
    assert np.ptp(cut.log_prob({"a": [low, low + 1e-3]})) < 0.1


def sampled(folder, mean, sd, count):
    cobaya = pytest.importorskip("cobaya")
    likelihood = {"run_dir": str(folder / "free"), "names": {"b": "beta"}}
    beta = {"prior": {"dist": "norm", "loc": mean, "scale": sd}, "ref": MEANS[1], "proposal": sd}
    info = {"likelihood": {"star.cobaya.StarLikelihood": likelihood}, "params": {"beta": beta}}
    info["sampler"] = {"mcmc": {"max_samples": count, "seed": 0, "Rminus1_stop": 0}}
    chain = cobaya.run(info)[1].samples(skip_samples=50)
    return chain.mean()[0], chain.cov()[0, 0] ** 0.5


def test_cobaya_samples_the_likelihood_under_its_own_prior_and_name(free, folder, caplog):
    mean, sd = sampled(folder, MEANS[1] + WIDTH, WIDTH, 400)
    assert mean == pytest.approx(MEANS[1] + WIDTH / 2, abs=0.3 * WIDTH)
    assert sd == pytest.approx(WIDTH / 2**0.5, rel=0.2) and "far tail" not in caplog.text


@pytest.mark.slow
def test_cobaya_warns_of_a_chain_in_the_far_tail(free, folder, caplog):
    sampled(folder, MEANS[1] + 4 * WIDTH, WIDTH / 4, 350)
    assert "centred in the far tail" in caplog.text


def test_a_bayes_factor_is_the_exact_one_and_reuses_kept_catalogues(free, nested):
    wide = stats.multivariate_normal(PRIOR.mean, PRIOR.cov + np.eye(2) / SIZE).logpdf(MEANS)
    wanted = wide - (np.log(1 / 8) + stats.norm.logpdf(MEANS[1], 0, WIDTH))
    found = star.compare({"one": nested, "two": free}, simulations=7000, tolerance=1)
    value, error = found.log_bayes_factor("two", "one"), found.error("two", "one")
    assert isinstance(value, float) and abs(value - wanted) < min(3 * error, 0.5)
    assert found.log_bayes_factor("one", "two") == -value
    assert found.summary()["two"]["probability"] == pytest.approx(1 / (1 + np.exp(-value)))
    assert found.reused == 4000 and found.calls == calls.made() == 3500
    assert "depends on the priors' widths" in repr(found) and "<td>two</td>" in found._repr_html_()


def test_what_cannot_be_compared_is_refused(free, nested, tiny_run):
    other = free.apply(DATA | {"y": DATA["y"] + 0.01})
    lost = pickle.loads(pickle.dumps(nested))  # As if a script had defined its simulator.
    lost._run.manifest["settings"]["simulator"]["_target_"] = "__main__.simulate"
    for results, options, message in [
        ({"a": free, "b": other}, {}, "different catalogues"),
        ({"a": free, "b": tiny_run}, {}, "different columns"),
        ({"a": free}, {}, "two or more"),
        ({"a": free, "b": 3}, {}, "must be a result"),
        ({"a": free, "b": nested.reweight({"a": stats.norm()})}, {}, "is reweighted"),
        ({"a": free, "b": nested}, {"simulations": 100}, "The least that would do is 1,000"),
        ({"a": free, "b": nested}, {"simulations": 0.5}, "whole number"),
        ({"a": free, "b": lost}, {}, "repeat star.infer"),
    ]:
        with pytest.raises(star.StarError, match=message):
            star.compare(results, **options)


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_stored_runs_have_a_density(version, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "fixtures")
    fixture = Path(__file__).parents[1] / "fixtures" / f"format_{version}"
    result = star.load(shutil.copytree(fixture, tmp_path / "run"))
    x = result[name := result.names[0]]
    grid = np.linspace(*np.quantile(x, [0.16, 0.84]), 21)
    assert np.trapezoid(np.exp(result.log_prob({name: grid})), grid) == pytest.approx(
        0.68, abs=0.06
    )
