"""The paper's claims about selection effects and the traditional analyses."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from star.baselines.biases import (
    completeness,
    linearised_scatter,
    magnitude,
    magnitude_bias,
    two_point_mean,
)
from star.baselines.chi_square import ChiSquare, bias_corrected, naive, usable
from star.errors import CatalogueError, ConfigError
from star.paper.cancellation import supernova_cancellation, toy_cancellation
from star.paper.fiducial_pull import CorrectedFits, pull_map

REDSHIFTS = np.array([0.1, 0.3, 0.5, 0.7, 0.8])


@pytest.fixture(scope="module")
def catalogue(supernovae, fiducial):
    return supernovae.simulate(fiducial, 1.0, np.random.default_rng(0))


@pytest.fixture(scope="module")
def fits(supernovae, fiducial):
    return CorrectedFits(supernovae, fiducial)


def test_the_survey_is_complete_to_0_6_and_half_complete_at_0_8(supernovae, fiducial):
    survey = completeness(supernovae, fiducial)
    fractions = np.interp([0.5, 0.6, 0.7, 0.8], survey.z, survey.probability)
    assert fractions == pytest.approx([1, 0.933, 0.777, 0.529], abs=0.005)
    selected = np.trapezoid(survey.density * survey.probability, survey.z)
    assert selected == pytest.approx(105_680, rel=1e-3)


def test_malmquist_and_eddington_bias_appear_separately(supernovae, fiducial):
    exact_z = fiducial | {"sigma_z": 0.0}
    neither = magnitude_bias(supernovae, exact_z, REDSHIFTS, selected=False)
    malmquist = magnitude_bias(supernovae, exact_z, REDSHIFTS)
    eddington = magnitude_bias(supernovae, fiducial, REDSHIFTS, selected=False)
    assert neither == pytest.approx(0, abs=1e-12)
    assert malmquist[:3] == pytest.approx(0, abs=1e-3)
    assert (malmquist[3:] < -0.005).all()
    assert (eddington > 0.03).all()


@pytest.mark.parametrize("sigma_z, selected", [(0.0, True), (0.04, False), (0.04, True)])
def test_biases_match_a_simulation(supernovae, fiducial, sigma_z, selected):
    theta = fiducial | {"sigma_z": sigma_z}
    population = supernovae.population(theta, 1.0, np.random.default_rng(1))
    for centre in REDSHIFTS:
        near = (np.abs(population.z_hat - centre) < 0.03) & (population.selected | (not selected))
        z_hat = population.z_hat[near]
        residuals = population.m_hat[near] - magnitude(theta, z_hat)
        expected = magnitude_bias(supernovae, theta, z_hat[:: len(z_hat) // 300 + 1], selected)
        error = np.hypot(residuals.std() / len(z_hat) ** 0.5, expected.std() / len(expected) ** 0.5)
        assert residuals.mean() == pytest.approx(expected.mean(), abs=4 * error)


@given(st.floats(0.05, 0.95), st.floats(0.1, 2))
def test_eddington_bias_favours_the_commoner_point(share, noise):
    x, abundance = np.array([-1.0, 1.0]), np.array([1 - share, share])
    means = two_point_mean(np.array([0.0, 0.3]), x, x, abundance, noise)
    assert means[0] == pytest.approx(2 * share - 1)
    assert means[1] == pytest.approx(np.average(x, weights=abundance * norm.pdf(0.3, x, noise)))


def test_the_toy_terms_nearly_cancel(toy):
    truth = np.array([0.0, 0.5])
    d = toy.simulate({"mu": 0.0, "sigma": 0.5}, 1.0, np.random.default_rng(2))
    terms = toy_cancellation(toy, d)
    assert min(terms.spans()) > 30
    assert terms.total.values.max() - terms.total.at(truth) < 6
    assert all(term.values.max() - term.at(truth) > 30 for term in terms)


def test_the_supernova_terms_nearly_cancel(supernovae, fiducial):
    truth, rng = np.array([0.3, -1.0]), np.random.default_rng(3)
    catalogue = supernovae.simulate(fiducial | {"sigma_z": 0.0}, 1 / 50, rng)
    terms, _ = supernova_cancellation(supernovae, fiducial, catalogue)
    assert min(terms.spans()) > 100
    assert terms.total.values.max() - terms.total.at(truth) < 6
    assert all(term.values.max() - term.at(truth) > 100 for term in terms)


@given(st.floats(-20, -19), st.floats(0.1, 0.7), st.floats(-2, -0.5))
def test_chi_square_matches_the_sum_over_objects(fiducial, catalogue, absolute, matter, w0):
    z_hat, m_hat = usable(catalogue[::100])
    theta = {"M0": absolute, "Om0": matter, "w0": w0}
    scatter = linearised_scatter(fiducial, z_hat)
    at_theta, at_fiducial = (
        np.sum(((m_hat - magnitude(model, z_hat)) / scatter) ** 2) for model in (theta, fiducial)
    )
    fitted = ChiSquare.of(z_hat, m_hat, fiducial).log_likelihood(theta)
    assert fitted == pytest.approx((at_fiducial - at_theta) / 2, rel=2e-3, abs=0.05)


def test_correction_works_at_its_fiducial_model_and_no_correction_fails(
    supernovae, fiducial, catalogue, fits
):
    rng = np.random.default_rng(4)
    corrected = bias_corrected(supernovae, catalogue, fiducial, rng, draws=4000)
    assert corrected.names == ("M0", "Om0", "w0")
    assert (np.abs(corrected.flat.mean(0) - [-19.5, 0.3, -1]) < 3 * corrected.flat.std(0)).all()
    mean, cov = fits.fit(catalogue).moments()
    assert (np.abs(corrected.flat.mean(0)[1:] - mean) < 0.1 * np.sqrt(np.diag(cov))).all()
    assert corrected.flat.std(0)[1:] == pytest.approx(np.sqrt(np.diag(cov)), rel=0.06)
    uncorrected = naive(supernovae, catalogue, fiducial, rng, draws=4000)
    assert uncorrected["Om0"].mean() - 0.3 > 10 * uncorrected["Om0"].std()


def test_correction_is_pulled_towards_its_fiducial_model(fits):
    pulls = pull_map(fits, np.random.default_rng(5), size=3)
    assert 0.3 < pulls.pull < 1
    assert pulls.bias[1, 1] < 3.5
    assert min(pulls.bias[0, 0], pulls.bias[-1, -1]) > 4  # the corners off the degeneracy


def test_bad_input_is_named(supernovae, toy, fiducial, catalogue):
    rng = np.random.default_rng(0)
    with pytest.raises(ConfigError, match=r"fiducial\.w0"):
        bias_corrected(supernovae, catalogue, {"M0": -19.5, "Om0": 0.3}, rng)
    with pytest.raises(ConfigError, match="fiducial: the survey selects no supernova"):
        bias_corrected(supernovae, catalogue, fiducial | {"M0": 19.5}, rng)
    with pytest.raises(ConfigError, match="simulator: naive needs Supernovae"):
        naive(toy, catalogue, fiducial, rng)
    with pytest.raises(CatalogueError, match="Row 1 of column z_hat"):
        naive(supernovae, catalogue[:, ::-1], fiducial, rng)
