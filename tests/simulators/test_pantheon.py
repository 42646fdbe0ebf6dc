"""The experiment on the release's own files, and the benchmarks' variant of its simulator."""

import importlib
import json
from pathlib import Path

import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM
from scipy.special import softmax


@pytest.fixture(autouse=True)
def benchmarks(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2])


def test_the_error_bar_is_that_of_the_standardised_magnitude():
    trap = importlib.import_module("benchmarks.pantheon.trap")
    root = np.array([[3e-6, 0, 0], [-0.1, 0.3, 0], [-0.02, 0.005, 0.02]])
    x0, x1, c = root @ np.random.default_rng(0).normal(size=(3, 100_000))
    m, cov = -2.5 * np.log10(1e-4 + x0), root @ root.T
    table = dict(mBERR=m.std(), x1ERR=x1.std(), cERR=c.std(), x0=1e-4, COV_x1_c=cov[1, 2])
    table |= dict(COV_x1_x0=cov[0, 1], COV_c_x0=cov[0, 2])
    brute = np.std(m + trap.ALPHA * x1 - trap.BETA * c)
    assert trap.error_bar(table) == pytest.approx(brute, rel=0.01)


def test_the_benchmarks_reference_values_are_those_of_a_chi_square_fit_of_the_release(shared):
    script = importlib.import_module("benchmarks.pantheon.results")
    table, binned = (
        shared / "data/pantheon_lcparam_full_long.txt",
        shared / "data/pantheon/Binned_data",
    )
    z, m, error = np.loadtxt(table, usecols=(1, 4, 5), unpack=True)
    bins = np.loadtxt(binned / "lcparam_DS17f.txt", usecols=1)
    spread = np.column_stack([np.interp(z, bins, unit) for unit in np.eye(len(bins))])
    systematics = np.loadtxt(binned / "sys_DS17f.txt", skiprows=1).reshape(len(bins), -1)
    grid = np.linspace(0.18, 0.42, 61)
    residuals = np.array([m - FlatLambdaCDM(70, matter).distmod(z).value for matter in grid])

    def fit(covariance):
        """The mean and spread of Ωm, with the absolute magnitude integrated out."""
        precision = np.linalg.inv(covariance)
        left = residuals - (residuals @ precision.sum(1) / precision.sum())[:, None]
        weights = softmax(-0.5 * (left @ precision * left).sum(1))
        return weights @ grid, np.cov(grid, aweights=weights, ddof=0) ** 0.5

    assert fit(np.diag(error**2))[0] == pytest.approx(script.RELEASE["G10"]["Om0"], abs=0.001)
    both = fit(np.diag(error**2) + spread @ systematics @ spread.T)
    assert both == pytest.approx(script.WITH_SYSTEMATICS, abs=0.001)


def test_the_experiment_keeps_what_the_library_covers(star, shared):
    folder = shared / "data" / "pantheon"
    code, output = star(
        "inspect",
        "experiment=pantheon",
        f"data={folder}/data_fitres/Ancillary_C11.FITRES.gz",
        f"simulator.library={folder}/sim_fitres/*C11*",
        "simulator._target_=benchmarks.pantheon.trap.WithErrorBar",
        "+simulator.cuts.FITPROB=[0,1]",
    )
    assert code == 0, output
    assert "dropped 15 objects of survey 100" in output and "small" not in output
    described = json.loads(output[output.index("{") :])
    assert 1020 <= described["rows"] <= 1030
    assert list(described["columns"])[-2:] == ["mu_err", "mB"]
