"""Users' own files, depths and cosmologies, through the commands."""

import json

import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM

from star.io.catalogue import write_catalogue
from star.store.folder import Run


def simulated(star, path, *overrides):
    code, output = star("simulate", f"out={path}", "survey_fraction=0.1", *overrides)
    assert code == 0, output
    return np.loadtxt(path, delimiter=",", skiprows=1)


@pytest.fixture(scope="module")
def default_mock(star, tmp_path_factory):
    return simulated(star, tmp_path_factory.mktemp("mock") / "a.csv")


@pytest.mark.usefixtures("posterior_only")
@pytest.mark.usefixtures("posterior_only")
@pytest.mark.slow
def test_a_hubble_diagram_matches_a_chi_square_fit(star, tmp_path):
    rng = np.random.default_rng(0)
    z, error = rng.uniform(0.02, 1.2, 400), rng.uniform(0.1, 0.25, 400)
    m = rng.normal(FlatLambdaCDM(70, 0.3).distmod(z).value - 19.3, error)
    write_catalogue(tmp_path / "hd.csv", ["mb", "my z", "dmb"], np.column_stack([m, z, error]))
    files = f"data={tmp_path / 'hd.csv'}", f"run_dir={tmp_path}", "columns.z_hat=my z"
    sizes = "training.examples=1500", "last_round.examples=4900", "schedule.rounds=1", "workers=1"
    sizes += ("network.feature_steps=600", "schedule.k=[1]")
    code, output = star("train", "simulator=hubble_diagram", "logger=none", *files, *sizes)
    assert code == 0, output
    assert "z_hat from 'my z', m_err from 'dmb', m_hat from 'mb'" in output
    grid = np.linspace(0.1, 0.5, 81)
    residuals = np.array([m - FlatLambdaCDM(70, matter).distmod(z).value for matter in grid])
    residuals -= np.average(residuals, 1, error**-2)[:, None]
    weights = np.exp(-0.5 * np.square(residuals / error).sum(1) + 200)
    mean, sd = np.average(grid, weights=weights), np.cov(grid, aweights=weights, ddof=0) ** 0.5
    ours = Run.open(tmp_path).posterior()["Om0"]
    assert abs(ours.mean() - mean) < 0.3 * sd
    assert ours.std() == pytest.approx(sd, rel=0.15)


def test_inspect_prints_json_alone(star, tmp_path):
    (tmp_path / "a.txt").write_text("zHD;mB\n0,1;19,5\n0,3;21,5\n")
    code, output = star("inspect", f"data={tmp_path / 'a.txt'}")
    assert code == 0
    assert json.loads(output)["rows"] == 2
    assert json.loads(output)["columns"]["m_hat"] == dict(
        source="mB", min=19.5, mean=20.5, max=21.5
    )


def test_own_depths_set_the_selection_with_no_hidden_offset(star, tmp_path):
    (tmp_path / "depths.csv").write_text(
        "quantile,g,r,i,z,y\n0,22,22,22,22,22\n1,22.1,22.1,22.1,22.1,22.1\n"
    )
    catalogue = simulated(star, tmp_path / "a.csv", f"simulator.depths={tmp_path / 'depths.csv'}")
    assert 22.05 < catalogue[:, 1].max() < 22.1


@pytest.mark.parametrize(
    ("cosmology", "change"),
    [
        ("flat_lcdm", "Om0=0.5"),
        ("flat_wcdm", "w0=-0.6"),
        ("wcdm", "Ode0=0.2"),
        ("w0wacdm", "wa=1.9"),
    ],
)
def test_each_cosmology_adds_its_own_parameter(star, tmp_path, default_mock, cosmology, change):
    path, choice = tmp_path / "a.csv", f"cosmology={cosmology}"
    mocks = simulated(star, path, choice), simulated(star, path, choice, f"truth.{change}")
    np.testing.assert_allclose(mocks[0], default_mock, rtol=1e-5, atol=1e-6)
    at_half = [np.median(mock[abs(mock[:, 0] - 0.5) < 0.05, 1]) for mock in mocks]
    assert at_half[1] < at_half[0] - 0.04


def test_fixing_a_parameter_does_not_change_the_mock(star, tmp_path, default_mock):
    path = tmp_path / "a.csv"
    np.testing.assert_array_equal(simulated(star, path, "fixed.w0=-0.6"), default_mock)
