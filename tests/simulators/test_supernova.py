import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from star.simulators import vector_math
from star.simulators.rates import BIN_CENTRES, BIN_WIDTH, redshift_density
from star.simulators.supernova import Supernovae


def test_the_check_values_at_the_fiducial_point(supernovae, fiducial):
    rng = np.random.default_rng(0)
    expected = redshift_density(BIN_CENTRES, fiducial, 1600).sum() * BIN_WIDTH
    assert expected == pytest.approx(616_926, abs=2)
    sizes = [len(supernovae.simulate(fiducial, 1, rng)) for _ in range(300)]
    assert np.mean(sizes) == pytest.approx(105_680, abs=70)
    assert np.var(sizes) == pytest.approx(105_680, rel=0.25)
    population = supernovae.population(fiducial, 5, rng)
    for z, fraction in [(0.6, 0.933), (0.7, 0.777), (0.8, 0.529)]:
        near = abs(population.z - z) < 0.005
        assert population.selected[near].mean() == pytest.approx(fraction, abs=0.012)


def test_the_plain_opsim_survey_selects_fewer(supernovae, fiducial):
    plain = Supernovae(supernovae.prior, depth_offset=0)
    assert len(plain.simulate(fiducial, 1, np.random.default_rng(0))) == pytest.approx(63_500, 0.02)


@settings(max_examples=10)
@given(st.integers(0, 2**32))
def test_the_compiled_loop_draws_what_plain_numpy_does(supernovae, seed):
    rng = np.random.default_rng(seed)
    theta = supernovae.prior.named(supernovae.prior.sample(1, rng)[0])
    fast, population = supernovae.simulate(theta, 1, rng), supernovae.population(theta, 1, rng)
    plain = np.column_stack([population.z_hat, population.m_hat])[population.selected]
    assert abs(len(fast) - len(plain)) < 4.5 * np.sqrt(len(fast) + len(plain))
    trend = np.polynomial.Polynomial.fit(plain[:, 1], plain[:, 0], 6)
    for feature in (lambda c: c[:, 0], lambda c: c[:, 1], lambda c: c[:, 0] - trend(c[:, 1])):
        assert stats.ks_2samp(feature(fast), feature(plain)).pvalue > 1e-4


def test_a_tiny_survey_may_be_empty(supernovae, fiducial):
    assert supernovae.simulate(fiducial, 1e-12, np.random.default_rng(0)).shape == (0, 2)


@numba.njit
def draws(n):
    out = np.empty((n, 4))
    for i in range(n):
        out[i, 0], out[i, 1] = vector_math.normal_pair(vector_math.random_bits(7, 2 * i))
        out[i, 2], out[i, 3] = vector_math.uniform_pair(vector_math.random_bits(7, 2 * i + 1))
    return out


def test_the_vector_generator_is_normal_into_the_tails_and_independent():
    x = draws(2_000_000)
    x[:, 2:] = stats.norm.ppf(x[:, 2:])
    edges = np.concatenate([[-np.inf], np.linspace(-4.2, 4.2, 85), [np.inf]])
    for column in x.T:
        expected = len(x) * np.diff(stats.norm.cdf(edges))
        assert stats.chisquare(np.histogram(column, edges)[0], expected).pvalue > 1e-3
    related = np.column_stack([x[1:], x[:-1], x[1:] ** 2])
    assert abs(np.corrcoef(related.T) - np.eye(12)).max() < 4.5 / np.sqrt(len(x))


@given(st.floats(1e-10, 1e6))
def test_the_vector_logarithm(x):
    assert vector_math.log(np.float32(x)) == pytest.approx(np.log(x), rel=3e-7, abs=3e-7)


def test_the_toy_has_a_poisson_size_and_only_positive_values(toy):
    rng = np.random.default_rng(0)
    sets = [toy.simulate({"mu": 0.2, "sigma": 0.5}, 0.5, rng) for _ in range(2000)]
    sizes, spread = [len(objects) for objects in sets], np.hypot(0.5, 0.2)
    assert np.mean(sizes) == pytest.approx(100 * stats.norm.cdf(0.2 / spread), rel=0.01)
    assert np.var(sizes) == pytest.approx(np.mean(sizes), rel=0.1)
    selected = stats.truncnorm(-0.2 / spread, np.inf, 0.2, spread)
    assert stats.kstest(np.concatenate(sets)[:, 0], selected.cdf).pvalue > 1e-3
