import numpy as np
import pytest
from omegaconf import OmegaConf
from scipy import stats

from star.config import CONFIG_FOLDER
from star.problem import plugins
from star.simulators.supernova import Supernovae

CONFIG = OmegaConf.to_object(OmegaConf.load(CONFIG_FOLDER / "simulator" / "salt.yaml").simulator)


def split_normal(peak, below, above, n, rng):
    grid = np.linspace(peak - 7 * below, peak + 7 * above, 20_000)
    cdf = np.exp(-0.5 * ((grid - peak) / np.where(grid < peak, below, above)) ** 2).cumsum()
    return np.interp(rng.random(n), cdf / cdf[-1], grid)


def plain(survey, theta, rng):
    """The model as the manual describes it, with every object drawn."""
    z, z_hat, m, _ = survey.population(theta, 1, rng)
    n = len(z)
    x1, c = split_normal(0.973, 1.472, 0.222, n, rng), split_normal(-0.054, 0.043, 0.101, n, rng)
    m = m - theta["alpha"] * x1 + theta["beta_c"] * c
    m += (rng.random(n) < theta["f_contam"]) * rng.normal(0.8, 0.6, n)
    faintness = np.clip((m - 21) / 3.6, 0, 1.5)
    m_hat = rng.normal(m, 0.03 + 0.04 * faintness)
    x1, c = rng.normal(x1, 0.27 + 0.43 * faintness), rng.normal(c, 0.024 + 0.106 * faintness)
    spec = rng.random(n) < 0.05
    z_hat = np.where(rng.random(n) < 0.02, rng.uniform(0, 1.2, n), z_hat)
    z_hat = np.where(spec, rng.normal(z, 0.001), z_hat)
    return np.column_stack([z_hat, spec, x1, c, m_hat])[m_hat < survey.selection.draw(z, rng)]


def features(catalogue):
    z_hat, spec, x1, c, m_hat = catalogue.T.astype(float)
    residual = m_hat + 0.154 * x1 - 3.02 * c - 5 * np.log10(abs(z_hat) * (1 + 0.6 * z_hat) + 1e-3)
    return z_hat, x1, c, m_hat, residual, residual[spec == 1], c[m_hat > 23.8], z_hat[m_hat < 20.5]


@pytest.mark.parametrize("extras", [(0.154, 3.02, 0.03), (0.3, 2.0, 0.1)])
def test_the_compiled_loop_draws_what_plain_numpy_does(supernovae, fiducial, extras):
    rng, theta = (
        np.random.default_rng(0),
        fiducial | dict(zip(("alpha", "beta_c", "f_contam"), extras, strict=True)),
    )
    fast = plugins.build(CONFIG, supernovae.prior, None).simulate(theta, 1, rng)
    slow = plain(Supernovae(supernovae.prior), theta, rng)
    assert len(fast) == pytest.approx(len(slow), rel=0.015)
    assert fast[:, 1].mean() == pytest.approx(0.05, abs=0.003)
    for ours, reference in zip(features(fast), features(slow), strict=True):
        assert stats.ks_2samp(ours, reference).pvalue > 1e-3


def test_with_everything_switched_off_it_is_the_papers_model(supernovae, fiducial):
    null, rng = (
        OmegaConf.load(CONFIG_FOLDER / "experiment" / "salt_null.yaml"),
        np.random.default_rng(0),
    )
    survey = plugins.build(CONFIG | OmegaConf.to_object(null.simulator), supernovae.prior, None)
    ours, paper = (
        survey.simulate(fiducial | dict(null.fixed), 1, rng),
        supernovae.simulate(fiducial, 1, rng),
    )
    assert len(ours) == pytest.approx(105_680, abs=1200)
    for mix in ([1, 0], [0, 1], [5, -1]):
        assert stats.ks_2samp(ours[:, [0, 4]] @ mix, paper @ mix).pvalue > 1e-3
