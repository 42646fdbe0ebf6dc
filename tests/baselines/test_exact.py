import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp, softmax
from scipy.stats import norm, poisson, truncnorm

from star.baselines import large_catalogues
from star.baselines.complete import complete
from star.baselines.exact import exact_posterior, log_likelihood
from star.baselines.processes import SupernovaProcess
from star.errors import CatalogueError, ConfigError, InferenceError
from star.problem.priors.prior import Prior
from star.simulators.cosmology import Cosmology
from star.simulators.rates import BIN_CENTRES, redshift_density
from star.simulators.selection import band_of
from star.simulators.supernova import SLICE_EDGES, Supernovae
from star.simulators.toy import GaussianToy

THETAS = st.fixed_dictionaries(
    {
        "M0": st.floats(-20, -19),
        "Om0": st.floats(0, 1),
        "w0": st.floats(-2, -0.5),
        "R0": st.floats(1, 4),
        "beta": st.floats(0, 3),
        "sigma_z": st.floats(0.001, 0.06),
        "sigma_m": st.floats(0.01, 0.2),
    },
    optional={"wa": st.floats(-1, 1), "Ode0": st.floats(0.3, 0.9)},
)


def brute_force_grid(simulator, theta, per_slice):
    """Midpoints in true redshift, the number of supernovae at each, and their magnitudes."""
    widths = np.diff(SLICE_EDGES)[:, None] / per_slice
    z = (SLICE_EDGES[:-1, None] + widths * (np.arange(per_slice) + 0.5)).ravel()
    density = redshift_density(BIN_CENTRES, theta, simulator.area_time)[(z * 100).astype(int)]
    return (
        z,
        density * widths.repeat(per_slice),
        theta["M0"] + Cosmology.of(theta).distance_modulus(z),
    )


def brute_force_intensity(simulator, theta, catalogue):
    z, numbers, m = brute_force_grid(simulator, theta, 100)
    z_hat, m_hat = catalogue.astype(float).T
    kept = np.array([simulator.selection.probability(band, m_hat) for band in range(5)])
    noise = norm.logpdf(z_hat[:, None], z, (1 + z) * theta["sigma_z"])
    noise += norm.logpdf(m_hat[:, None], m, theta["sigma_m"])
    return logsumexp(noise, b=numbers * kept[band_of(z)].T, axis=1)


@given(THETAS)
def test_intensity_and_count_match_brute_force(supernovae, theta):
    catalogue = supernovae.simulate(theta, 0.001, np.random.default_rng(0))
    catalogue = catalogue[:: len(catalogue) // 8 + 1]
    process = SupernovaProcess(supernovae.area_time, supernovae.selection)
    each, expected = process.terms(theta, process.objects(catalogue))
    assert each == pytest.approx(brute_force_intensity(supernovae, theta, catalogue), abs=0.01)

    z, numbers, m = brute_force_grid(supernovae, theta, 6)
    count = 0
    for band, depths in enumerate(supernovae.selection.depths):
        here = band_of(z) == band
        middles = (depths[1:] + depths[:-1]) / 2
        count += numbers[here] @ norm.cdf(middles, m[here, None], theta["sigma_m"]).mean(1)
    assert expected == pytest.approx(count, rel=1e-4)


def test_outliers_keep_their_tiny_intensity(supernovae, fiducial):
    theta = fiducial | {"sigma_z": 0.01, "sigma_m": 0.02}
    outliers = np.array([[0.3, 23.5], [0.9, 22.0], [-0.1, 21.0], [0.7, 24.7]])
    process = SupernovaProcess(supernovae.area_time, supernovae.selection)
    each = process.terms(theta, process.objects(outliers))[0]
    assert each.max() < -50
    assert each == pytest.approx(brute_force_intensity(supernovae, theta, outliers), rel=1e-3)


def test_exact_redshifts_give_the_closed_form(supernovae, fiducial):
    z, m_hat = np.array([0.2345, 0.4321]), np.array([20.9, 22.3])
    process = SupernovaProcess(supernovae.area_time, supernovae.selection)
    each = process.terms(fiducial | {"sigma_z": 0}, process.objects(np.column_stack([z, m_hat])))[0]
    m = fiducial["M0"] + Cosmology.of(fiducial).distance_modulus(z)
    density = redshift_density(np.array([0.235, 0.435]), fiducial, supernovae.area_time)
    assert each == pytest.approx(np.log(density) + norm.logpdf(m_hat, m, 0.1), abs=0.003)


@pytest.fixture(scope="module")
def reference(shared):
    catalogue = np.loadtxt(shared / "reference/fiducial.csv", delimiter=",", skiprows=1)
    return catalogue, json.loads((shared / "reference/fiducial_posterior.json").read_text())


def test_reference_log_likelihood(supernovae, reference):
    catalogue, known = reference
    function = log_likelihood(supernovae, catalogue, 1.0)
    first, second = (
        function(dict(zip(known["parameters"], point["at"], strict=True))) - point["value"]
        for point in known["log_likelihood"]
    )
    assert first == pytest.approx(second, abs=0.02)


@pytest.mark.slow
def test_reference_posterior(supernovae, reference):
    catalogue, known = reference
    samples = exact_posterior(supernovae, catalogue, 1.0, np.random.default_rng(0), draws=4000)
    assert list(samples.names) == known["parameters"]
    assert np.abs((samples.flat.mean(0) - known["mean"]) / known["sd"]).max() < 0.1
    assert samples.flat.std(0) == pytest.approx(known["sd"], rel=0.05)


@pytest.mark.parametrize("mu, sigma, fraction", [(0.0, 0.5, 1.0), (0.5, 0.02, 20.0)])
def test_toy_posterior_matches_a_grid(toy, mu, sigma, fraction):
    rng = np.random.default_rng(1)
    d = toy.simulate({"mu": mu, "sigma": sigma}, fraction, rng)
    samples = exact_posterior(toy, d, fraction, rng)

    x, y = np.meshgrid(np.arange(-0.9995, 1, 0.001), np.arange(0.0005, 1, 0.001))
    spread = np.hypot(y, toy.noise)
    kept = norm.cdf(x / spread)
    log_p = poisson.logpmf(len(d), toy.population * fraction * kept) - len(d) * np.log(
        kept * spread
    )
    weights = softmax(log_p - len(d) * (d.var() + (d.mean() - x) ** 2) / (2 * spread**2))
    for name, grid in (("mu", x), ("sigma", y)):
        mean = np.sum(weights * grid)
        sd = np.sqrt(np.sum(weights * (grid - mean) ** 2))
        assert samples[name].mean() == pytest.approx(mean, abs=0.04 * sd)
        assert samples[name].std() == pytest.approx(sd, rel=0.03)
        assert 0.001 < weights[grid > np.quantile(samples[name], 0.997)].sum() < 0.006


def test_toy_likelihood_is_a_count_times_truncated_normals(toy):
    d, spread = np.array([[0.1], [0.7]]), np.hypot(0.4, toy.noise)
    count = poisson.logpmf(2, 0.1 * toy.population * norm.cdf(0.2 / spread)) + np.log(2)
    expected = count + truncnorm.logpdf(d, -0.2 / spread, np.inf, 0.2, spread).sum()
    assert log_likelihood(toy, d, 0.1)({"mu": 0.2, "sigma": 0.4}) == pytest.approx(expected)


def test_complete_sample_matches_a_grid(supernovae, fiducial):
    """One free parameter, and a cut inside a redshift bin, where selection would matter."""
    fixed = {name: value for name, value in fiducial.items() if name != "Om0"}
    simulator, z_max = Supernovae(Prior(supernovae.prior.spec, fixed)), 0.905
    rng = np.random.default_rng(2)
    population = simulator.population(fiducial, 0.002, rng)
    samples = complete(simulator, population, z_max, 0.002, rng, draws=4000)

    z_hat, m_hat = (column[population.z <= z_max, None] for column in population[1:3])
    grid, log_p = np.linspace(0.2, 0.4, 21), []
    for matter in grid:
        z, numbers, m = brute_force_grid(simulator, fiducial | {"Om0": matter}, 4)
        z, numbers, m = (column[z < z_max] for column in (z, 0.002 * numbers, m))
        chi2 = ((z_hat - z) / (0.04 * (1 + z))) ** 2 + ((m_hat - m) / 0.1) ** 2
        log_p.append(np.log(np.exp(-chi2 / 2) @ (numbers / (1 + z))).sum() - numbers.sum())
    mean = softmax(log_p) @ grid
    sd = np.sqrt(softmax(log_p) @ (grid - mean) ** 2)
    assert samples["Om0"].mean() == pytest.approx(mean, abs=0.1 * sd)
    assert samples["Om0"].std() == pytest.approx(sd, rel=0.05)


def test_a_wrong_compression_is_refused(toy, monkeypatch):
    def tenth(full, *_):
        objects = full.objects[::10]
        return large_catalogues.Weighted(full.process, objects, full.weights[::10] * 10, full.share)

    monkeypatch.setattr(large_catalogues, "_compress", tenth)
    rng = np.random.default_rng(3)
    d = toy.simulate({"mu": 0.2, "sigma": 0.5}, 8.0, rng)
    with pytest.raises(InferenceError, match="too rough to compress"):
        exact_posterior(toy, d, 8.0, rng)


def test_bad_input_is_named(toy, supernovae, fiducial):
    class Variant(GaussianToy):
        pass

    rng = np.random.default_rng(0)
    with pytest.raises(ConfigError, match="simulator: Variant has no exact likelihood"):
        exact_posterior(Variant(toy.prior), np.ones((3, 1)), 1.0, rng)
    with pytest.raises(CatalogueError, match=r"Row 2 \(d = -1\)"):
        log_likelihood(toy, np.array([[1.0], [-1.0]]), 1.0)
    with pytest.raises(CatalogueError, match=r"Row 1 \(m_hat = 42\)"):
        log_likelihood(supernovae, np.array([[0.5, 42.0]]), 1.0)
    with pytest.raises(CatalogueError, match="Row 1 of column m_hat"):
        log_likelihood(supernovae, np.array([[0.5, np.nan]]), 1.0)
    population = supernovae.population(fiducial, 0.001, rng)
    with pytest.raises(ConfigError, match="z_max"):
        complete(supernovae, population, 2.5, 0.001, rng)
    with pytest.raises(ConfigError, match="simulator: complete needs Supernovae"):
        complete(toy, population, 0.6, 0.001, rng)
