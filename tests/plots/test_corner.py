"""The corner plot's densities against known ones."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from star.plots.corner import corner
from star.plots.sheet import _ticks
from star.plots.smoothing import Densities, contour_levels
from star.problem.priors.prior import Prior
from star.samples import Samples


def posterior(draws):
    prior = Prior({f"p{i}": {"uniform": [-10, 10]} for i in range(draws.shape[1])})
    return Samples(prior.names, draws[None]), prior.names, prior


def test_a_flat_posterior_is_flat_up_to_the_priors_limits():
    flat = Densities(*posterior(np.random.default_rng(0).uniform(-10, 10, (10_000, 2))))
    assert flat.spans["p0"] == (-10, 10)
    assert flat.of("p0").min() > 0.85
    pair = flat.of("p0", "p1")
    assert max(contour_levels(pair)) < pair.min()


@pytest.mark.parametrize("repeats", [1, 5])
def test_separated_modes_keep_their_widths_and_weights(repeats):
    rng = np.random.default_rng(0)
    x = rng.normal(np.where(rng.random(4000) < 0.2, -5, 5), 0.2)
    modes = Densities(*posterior(rng.permutation(x.repeat(repeats))[:, None]))
    grid = np.linspace(*modes.spans["p0"], 513)[1::2]
    exact = 0.2 * norm.pdf(grid, -5, 0.2) + 0.8 * norm.pdf(grid, 5, 0.2)
    np.testing.assert_allclose(modes.of("p0"), exact / exact.max(), atol=0.08)


@pytest.mark.parametrize("correlation", [0, 0.99])
def test_contours_enclose_a_gaussians_areas(correlation):
    cov = [[1, correlation], [correlation, 1]]
    both = Densities(*posterior(np.random.default_rng(0).multivariate_normal([0, 0], cov, 10_000)))
    density, box = both.of("p0", "p1"), np.prod([np.ptp(span) for span in both.spans.values()])
    areas = [box * np.mean(density > level) for level in contour_levels(density)]
    exact = np.pi * np.sqrt(1 - correlation**2) * np.array([4, 1])
    np.testing.assert_allclose(areas, exact, rtol=0.2)


def test_many_parameters_get_every_marginal_and_the_dependent_pairs():
    draws = np.random.default_rng(0).normal(size=(2000, 25))
    draws[:, 20] = 0.5 * draws[:, 11] ** 2 + 0.1 * draws[:, 20]
    samples, names, prior = posterior(draws)
    texts = [t.get_text() for t in corner({"": samples}, names, prior, {}, None).axes[0].texts]
    counts = np.array([texts.count(rf"$\mathrm{{{name}}}$") for name in names])
    assert counts.min() == 1 and (counts > 1).sum() == 6 and counts[[11, 20]].min() > 1


@given(st.floats(-100, 100), st.integers(-12, 12), st.floats(1, 10))
def test_a_ticks_text_is_its_value_at_any_scale(offset, power, width):
    low, high = offset * 10.0**power, (offset + width) * 10.0**power
    ticks = _ticks((low, high))
    assert ticks
    for share, text in ticks:
        assert (float(text.replace("−", "-")) - low) / (high - low) == pytest.approx(share)
