"""Latent columns are hidden from the inference, and a simulator's twin shows them, row for row."""

import numpy as np
import pandas as pd
import pytest
from astropy.cosmology import FlatwCDM

from benchmarks.supernovae import configured
from star import StarError
from star.problem.revealing import latent_of, revealing
from star.problem.simulator import simulate

PRIOR, THETA = {"mu": {"uniform": [-1, 1]}}, {"mu": 0.2}


def named(theta, rng):
    t = rng.normal(theta["mu"], 1, 50)
    return {"t": t, "x": t + 100, "y": rng.normal(size=50)}


def last(theta, rng):
    return pd.DataFrame(named(theta, rng))[["x", "y", "t"]].to_numpy()


def first(theta, rng):
    return pd.DataFrame(named(theta, rng)).to_numpy()


def modelled(theta, rng, given):
    t = rng.normal(theta["mu"], 1, len(given["y"]))
    return np.column_stack([t + 100, t])


def gappy(theta, rng):
    table = named(theta, rng)
    return table | {"y": np.where(table["y"] > 1, np.nan, table["y"])}


def mock(function=named):
    return function(THETA, np.random.default_rng(0))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("fraction", [1, 0.5])
@pytest.mark.parametrize(
    "function, catalogue, options",
    [
        (named, mock(), {}),  # A mock may keep its true values.
        (named, pd.DataFrame(mock())[["x", "y"]], {}),
        (named, mock(last)[:, :2], {}),
        (last, mock(last)[:, :2], {}),
        (first, mock(first), {"columns": ["t", "x", "y"]}),
        (modelled, mock(), {"given": ["y"]}),
        (gappy, mock(gappy), {}),
        (gappy, mock(gappy), {"settings": {"drop_missing": True}}),
    ],
)
def test_the_twin_makes_the_same_rows_with_their_latents(
    stated, function, catalogue, options, fraction
):
    problem, _ = stated(function, catalogue, PRIOR, latent=["t"], run_dir=None, **options)
    seen = simulate(problem.simulator, THETA, fraction, 3)
    whole = simulate(revealing(problem.simulator), THETA, fraction, 3)
    assert "t" not in problem.simulator.columns and problem.catalogue.shape[1] == seen.shape[1]
    assert problem.catalogue[:, 0].min() > 90
    np.testing.assert_array_equal(whole[:, :-1], seen)
    np.testing.assert_allclose(whole[:, 0] - 100, whole[:, -1], atol=1e-12)
    np.testing.assert_array_equal(simulate(problem.simulator, THETA, fraction, 3), seen)


def test_text_keeps_its_labels(stated):
    def typed(theta, rng):
        table = named(theta, rng)
        return table | {"t": np.where(table["t"] > 0, "Ia", "none")}

    twin = revealing(stated(typed, mock(typed), PRIOR, latent="t", run_dir=None)[0].simulator)
    rows = simulate(twin, THETA, 1, 0)
    assert [latent_of(twin).labels[code] for code in rows[:, -1]] == list(mock(typed)["t"])


@pytest.mark.parametrize(
    "function, catalogue, options, message",
    [
        (named, mock(), {"latent": ["z"]}, "without the latent z"),
        (last, mock(last), {"latent": ["t"]}, "must lack the latent columns"),
        (named, mock(), {"latent": ["t"], "given": ["t"]}, "given: t is latent"),
        (named, mock(), {"latent": [1]}, "latent: must be a list"),
    ],
)
def test_a_wrong_declaration_is_named(stated, function, catalogue, options, message):
    with pytest.raises(StarError, match=message):
        simulate(
            stated(function, catalogue, PRIOR, run_dir=None, **options)[0].simulator, THETA, 1, 0
        )


@pytest.mark.parametrize("name", ["supernova", "salt"])
def test_the_surveys_true_values_belong_to_the_same_objects(name):
    problem = configured(
        [f"simulator={name}", "survey_fraction=0.05", "+simulator.latent=[z_true]"]
    )[1]
    theta, twin = problem.truth, revealing(problem.simulator)
    table = dict(zip(twin.columns, (rows := simulate(twin, theta, 0.2, 1)).T, strict=True))
    seen = simulate(problem.simulator, theta, 0.2, 1)
    np.testing.assert_array_equal(rows[:, : seen.shape[1]], seen)
    z, cosmology = table["z_true"], FlatwCDM(70, theta["Om0"], theta["w0"])
    np.testing.assert_allclose(table["mu_true"][::50], cosmology.distmod(z[::50]).value, atol=1e-4)
    errors, residuals = (table["z_hat"] - z) / (1 + z), table["m_hat"] - table["mu_true"]
    if name == "supernova":
        assert errors.std() == pytest.approx(theta["sigma_z"], rel=0.03)
        assert residuals[z < 0.5].std() == pytest.approx(theta["sigma_m"], rel=0.05)
    else:
        types = np.array([latent_of(twin).labels[code] for code in table["type"]])
        assert abs(errors[table["spec"] == 1]).max() < 0.01
        assert np.mean(types[z < 0.3] == "contaminant") == pytest.approx(
            theta["f_contam"], abs=0.025
        )
        assert residuals[types == "contaminant"].mean() > residuals[types == "Ia"].mean() + 0.2


def test_a_built_in_simulator_says_which_it_has():
    with pytest.raises(StarError, match="has no type; it has only z_true, mu_true"):
        configured(["+simulator.latent=[type]"])
