import numpy as np
import pytest

from star.checks import latents


def checked(seed, shift=lambda x: 0, width=1.0, shared=0.0):
    rng = np.random.default_rng(seed)
    x, catalogues = rng.normal(size=6000), np.arange(6000) // 100
    noise = np.sqrt(1 - shared) * rng.normal(size=6000)
    truth = x + noise + np.sqrt(shared) * rng.normal(size=60)[catalogues]
    draws = rng.normal(x + shift(x), width, (100, 6000))
    return latents.check_latents({"z": latents.Tested(truth, draws, catalogues)}, rng)


@pytest.mark.parametrize("shared", [0, 0.5])
def test_exact_posteriors_pass_though_objects_err_together(shared):
    assert all(checked(seed, shared=shared).passed for seed in range(10))


@pytest.mark.parametrize(
    "fault", [{"width": 0.8}, {"width": 1.25}, {"shift": lambda x: 0.2}, {"shift": lambda x: x / 4}]
)
def test_a_wrong_width_a_shift_or_missing_shrinkage_fails(fault):
    assert not checked(0, **fault).passed


@pytest.mark.parametrize("power, passes", [(1, True), (3, False)])
def test_the_probabilities_of_a_class_must_be_its_frequencies(power, passes):
    rng = np.random.default_rng(0)
    p = rng.random(6000)
    stated = p**power / (p**power + (1 - p) ** power)
    truth, draws = rng.random(6000) < p, rng.random((100, 6000)) < stated
    tested = latents.Tested(1.0 * truth, 1.0 * draws, np.arange(6000))
    assert latents.check_latents({"kind": tested}, rng).passed == passes
