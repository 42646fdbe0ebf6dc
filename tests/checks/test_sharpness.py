import numpy as np
import pytest

from star.checks.sharpness import PosteriorErrors, check_sharpness


def check(seed, hidden, mirrored=False):
    """θ ~ N(0, 1) is seen with unit noise. Another measurement of b has the weight `hidden`."""
    rng = np.random.default_rng(seed)
    truth = rng.normal(size=(1000, 2))
    seen = truth + rng.normal(size=truth.shape)
    draws = seen[:, None] / 2 + 0.5**0.5 * rng.normal(size=(1000, 100, 2))
    second = hidden**0.5 * truth[:, 1] + rng.normal(size=1000)
    others = np.column_stack([seen, second, rng.normal(size=(1000, 20))])
    if mirrored:
        truth = (truth + 20) * rng.choice([-1, 1], (1000, 1))
        draws = (draws + 20) * rng.choice([-1, 1], (1000, 100, 1))
    modes = truth[:, 0] < -10, draws[..., 0] < -10
    errors = PosteriorErrors.of(truth, draws, np.ones((1000, 100)), modes)
    return check_sharpness(["a", "b"], errors.narrowing(others), 1000)


@pytest.mark.parametrize("mirrored", [False, True])
def test_a_loss_is_named_and_never_overstated_and_fails_nothing(mirrored):
    found = check(0, 2.0, mirrored)
    narrower = found.details["narrower_by_at_least"]
    assert found.flagged and found.passed and "in b by" in found.finding
    assert narrower["a"] < 0.01 and 0.2 < narrower["b"] < 1 - 0.5**0.5


def test_an_exact_posterior_is_left_alone():
    assert sum(check(seed, 0.0).flagged for seed in range(60)) <= 1


def test_a_loss_that_pairs_show_has_advice_for_independent_rows_too():
    pairs = "rows that are near in m", "neighbours=['m']"
    advice = check_sharpness(["a"], np.array([0.3]), 600, pairs).advice
    declare, independent = advice.split("independently")
    assert "Pass neighbours=['m']" in declare and "simulations" in independent
