import numpy as np
import pytest
from scipy.stats import halfnorm, kstest

from star.baselines.sampling import Posterior, sample
from star.errors import InferenceError
from star.problem.priors.prior import Prior

BOX = Prior({"y": {"uniform": [-1, 40]}, "x": {"uniform": [-6, 6]}, "e": {"uniform": [0, 50]}})


def banana(theta):
    return -(theta["x"] ** 2 + ((theta["y"] - theta["x"] ** 2) / 0.02) ** 2 + theta["e"] ** 2) / 2


def test_a_thin_banana_against_a_prior_edge():
    samples = sample(Posterior(BOX, banana), 20_000, np.random.default_rng(0))
    assert samples.chains.shape == (4, 5000, 3)
    assert kstest(samples["x"], "norm").statistic < 0.02
    assert kstest((samples["y"] - samples["x"] ** 2) / 0.02, "norm").statistic < 0.02
    assert kstest(samples["e"], halfnorm.cdf).statistic < 0.02
    assert np.mean(np.abs(samples["x"]) > 3) == pytest.approx(0.0027, rel=0.6)


def test_the_same_seed_gives_the_same_draws():
    line = Posterior(Prior({"x": {"normal": [0, 1]}}), lambda theta: -(theta["x"] ** 2))
    first, second = (sample(line, 4000, np.random.default_rng(1)) for _ in range(2))
    assert np.array_equal(first.chains, second.chains)


def test_chains_that_cannot_mix_are_refused():
    def comb(theta):
        return 6 * np.sin(1e5 * theta["x"]) + 6 * np.sin(1.37e5 * theta["x"])

    posterior = Posterior(Prior({"x": {"uniform": [0, 1]}}), comb)
    with pytest.raises(InferenceError, match="have not converged: only"):
        sample(posterior, 4000, np.random.default_rng(2))


def test_a_likelihood_that_is_undefined_everywhere_is_refused():
    with pytest.raises(InferenceError, match="zero almost everywhere"):
        sample(Posterior(BOX, lambda theta: np.nan), 4000, np.random.default_rng(3))
