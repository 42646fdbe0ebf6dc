import numpy as np
import pytest

from star.core.embeddings.weightless import Weightless

PLACES = np.linspace(0, 1, 400)
USUAL = np.random.default_rng(0).uniform(0.1, 0.2, 400)


def left_out(errors, leverage=1):
    """The rows of (x, error, y) that go, if each says `leverage` over its variance about θ."""
    design = np.tile(np.c_[PLACES, errors], (60, 1))
    objects = np.c_[design, np.random.default_rng(1).normal(5 * design[:, 0], design[:, 1])]
    found = Weightless.find(objects, [0, 1], lambda: np.tile(leverage / errors**2, 60)[:, None])
    return ~np.isin(PLACES, found(objects[:400])[:, 0] if found else PLACES)


def test_rows_with_enormous_error_bars_go_and_hold_next_to_no_weight():
    errors = np.where(np.arange(400) % 20, USUAL, np.geomspace(1, 500, 400))
    gone = left_out(errors)
    assert gone[errors > 1].all()
    assert np.sum(errors[gone] ** -2) < 0.005 * np.sum(errors**-2)


@pytest.mark.parametrize(
    ("errors", "leverage"),
    [
        (USUAL, 1),
        (np.where(PLACES > 0.6, 0.6, USUAL), 1),  # Each says little, but they are many.
        (np.where(PLACES > 0.97, 3, USUAL), np.where(PLACES > 0.97, 400, 1)),
    ],
)
def test_rows_that_matter_stay(errors, leverage):
    assert np.average(left_out(errors, leverage), weights=leverage / errors**2) < 0.005
