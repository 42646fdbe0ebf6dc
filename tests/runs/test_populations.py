"""Populations unlike the supernovae, with no settings but a small effort."""

import json

import numpy as np
import pytest
from scipy import stats

import star

SMALL = {"workers": 1, "training.examples": 1000, "last_round.examples": 4000}
SMALL |= {"last_round.epochs": 16, "network.feature_steps": 300}
SMOOTH = SMALL | {"network.feature_steps": 60, "training.examples": 700}


@pytest.mark.usefixtures("posterior_only")
@pytest.mark.slow
def test_idle_parameters_keep_their_priors_and_units_do_not_matter():
    def simulate(theta, rng):
        return 2.46e6 + 1e-3 * rng.normal(theta["a"], 1, 60)

    catalogue = simulate({"a": 0.3}, np.random.default_rng(0))
    prior = {"a": {"uniform": [-3, 3]}} | {f"n{i}": {"uniform": [0, 1]} for i in range(12)}
    posterior = star.infer(simulate, catalogue, prior, run_dir=None, settings=SMOOTH)
    sd = 60**-0.5
    assert posterior["a"].mean() == pytest.approx((catalogue.mean() - 2.46e6) * 1e3, abs=0.2 * sd)
    assert 0.95 * sd < posterior["a"].std() < 1.1 * sd + posterior.summary()["a"]["sd_error"]
    assert max(stats.kstest(posterior[f"n{i}"], "uniform").statistic for i in range(12)) < 0.07


@pytest.mark.usefixtures("posterior_only")
@pytest.mark.slow
def test_one_row_gives_both_modes_of_an_angle_that_wraps_round():
    def simulate(theta, rng):
        return rng.normal([[np.cos(theta["phase"]), np.sin(theta["phase"])]], 0.1)

    prior = {"phase": {"uniform": [0, 2 * np.pi]}}
    posterior = star.infer(simulate, [[1.0, 0.03]], prior, run_dir=None, settings=SMOOTH)
    exact = stats.vonmises(np.hypot(1, 0.03) / 0.1**2, np.arctan(0.03))
    assert stats.kstest((posterior["phase"] + np.pi) % (2 * np.pi) - np.pi, exact.cdf)[0] < 0.08


def line(theta, rng):
    """40 photons in a narrow line, on a flat continuum of 300."""
    return np.append(rng.random(300), rng.normal(theta["place"], 0.002, 40))


@pytest.mark.slow
@pytest.mark.parametrize("network", ["adaptive", "pooled"])
@pytest.mark.usefixtures("blank_figures")
def test_a_narrow_line_is_found_or_else_the_run_says_what_it_lost(tmp_path, recwarn, network):
    catalogue, prior = line({"place": 0.64}, np.random.default_rng(0)), {"uniform": [0.62, 0.67]}
    settings = SMALL | {"network": network, "training.validation": 0.15}
    settings |= {"schedule.k": [1], "schedule.rounds": 0} if network == "pooled" else {}
    found = star.infer(line, catalogue, {"place": prior}, run_dir=tmp_path, settings=settings)
    stored = json.loads((tmp_path / "summary.json").read_text())["warnings"]
    lost = [text for text in stored if "narrower, at least in place" in text]
    if network == "pooled":
        assert len(lost) == 1 and lost[0] in [str(warning.message) for warning in recwarn]
        return
    grid = np.linspace(0.635, 0.645, 1000)
    weights = np.prod(1 + 40 / 300 * stats.norm.pdf(catalogue[:, None], grid, 0.002), 0)
    mean, sd = np.average(grid, weights=weights), np.cov(grid, aweights=weights, ddof=0) ** 0.5
    assert found["place"].mean() == pytest.approx(mean, abs=0.3 * sd)
    assert found["place"].std() == pytest.approx(sd, rel=0.15)
    assert not lost
