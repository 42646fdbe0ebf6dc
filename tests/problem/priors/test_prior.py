import numpy as np
import pytest
from scipy import stats

from star.errors import ConfigError
from star.problem.priors.prior import Prior

PAIR = {"names": ["a", "b"], "mean": [2.5, 1.5], "cov": [[0.25, -0.24], [-0.24, 0.36]]}


@pytest.mark.parametrize(
    ("entry", "reference"),
    [
        ({"uniform": [-2, 3]}, stats.uniform(-2, 5)),
        ({"log_uniform": [0.1, 30]}, stats.loguniform(0.1, 30)),
        ({"normal": [1, 2]}, stats.norm(1, 2)),
        ({"normal": [1, 2], "lower": 0}, stats.truncnorm(-0.5, np.inf, 1, 2)),
    ],
)
def test_draws_and_density_match_scipy(entry, reference):
    prior = Prior({"x": entry})
    x = prior.sample(5000, np.random.default_rng(0))
    assert stats.kstest(x[:, 0], reference.cdf).pvalue > 0.001
    assert np.ptp(prior.log_prob(x) - reference.logpdf(x[:, 0])) < 1e-9
    assert (prior.log_prob(np.array([-5.0])) == -np.inf) == (reference.pdf(-5) == 0)


def test_fixing_one_of_a_correlated_pair_conditions_the_other():
    rng = np.random.default_rng(0)
    joint = Prior({"pair": {"multivariate_normal": PAIR}}).sample(400_000, rng)
    sliced = joint[abs(joint[:, 1] - 2.0) < 0.01, 0]
    prior = Prior({"pair": {"multivariate_normal": PAIR}}, {"b": 2.0})
    assert prior.names == ("a",)
    assert stats.ks_2samp(prior.sample(4000, rng)[:, 0], sliced).pvalue > 0.001


@pytest.mark.parametrize(
    "entry",
    [
        0.3,
        {"uniform": [1, 0]},
        {"uniform": [0]},
        {"uniform": [0, 1], "lower": 0},
        {"uniform": [0, 1], "normal": [0, 1]},
        {"log_uniform": [0, 1]},
        {"normal": [0, -1]},
        {"normal": [0, "wide"]},
        {"multivariate_normal": PAIR | {"cov": [[1, 2], [2, 1]]}},
        {"multivariate_normal": {"names": ["a"]}},
    ],
)
def test_a_bad_prior_names_its_key(entry):
    with pytest.raises(ConfigError, match=r"^prior\.x"):
        Prior({"x": entry})
