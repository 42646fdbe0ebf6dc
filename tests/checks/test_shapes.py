"""The misfit's check and the prediction, for catalogues that are short, wide or partly given."""

import numpy as np
import pytest

from star.checks.prediction import Prediction
from star.checks.predictive import check_misspecification
from star.core.requests import Requests
from star.core.runtime import Workers
from star.plots.prediction import prediction_figure
from star.problem.priors.prior import Prior
from star.samples import Samples

POSTERIOR = Samples(("a",), np.zeros((1, 1, 1)))


class Table:
    """Unit normal columns. If `given`, the first follows the last two, a code and a covariate."""

    prior = Prior({"a": {"uniform": [-1, 1]}})

    def __init__(self, rows, width, given=False):
        self.rows, self.columns = rows, tuple(f"c{j}" for j in range(width))
        self.given = self.columns[-2:] * given

    def simulate(self, theta, fraction, rng):
        objects = rng.normal(theta["a"], size=(self.rows, len(self.columns)))
        if self.given:
            objects[:, -2], objects[:, -1] = np.arange(self.rows) % 3, np.arange(self.rows)
            objects[:, 0] += objects[:, -1]
        return objects


def verdicts(simulator, spoil):
    rng = np.random.default_rng(0)
    sound = simulator.simulate({"a": 0}, 1, rng)
    return [
        check_misspecification(Requests.none(simulator), catalogue, POSTERIOR, 800, Workers(), rng)
        for catalogue in (sound, spoil(sound.copy()))
    ]


def raised(by):
    return lambda objects: objects + by * (np.arange(objects.shape[1]) == 0)


@pytest.mark.parametrize(("rows", "width", "given"), [(1, 1, False), (4, 2, False), (4, 3, True)])
def test_a_few_rows_can_pass_and_can_fail(rows, width, given):
    sound, spoilt = verdicts(Table(rows, width, given), raised(8))
    assert sound.passed and not spoilt.passed


def test_a_misfit_is_found_against_a_given_column_wherever_that_stands():
    sound, spoilt = verdicts(Table(500, 3, given=True), raised(0.6))
    assert sound.passed and not spoilt.passed
    assert "c0" in spoilt.finding and "objects where" not in spoilt.finding


def test_a_wrong_correlation_is_found_among_30_columns():
    def correlated(objects):
        objects[:, 22] = 0.8 * objects[:, 5] + 0.6 * objects[:, 22]
        return objects

    sound, spoilt = verdicts(Table(400, 30), correlated)
    assert sound.passed and not spoilt.passed
    assert spoilt.evidence["pair"].tolist() == [5, 22]


@pytest.mark.parametrize(
    ("rows", "width", "given", "axes"),
    [(1, 1, False, (0, 0)), (1, 3, True, (1, 0)), (4, 30, False, (0, 29)), (90, 3, True, (2, 0))],
)
def test_the_prediction_shows_a_modelled_column_and_loses_no_row(rows, width, given, axes):
    simulator, rng = Table(rows, width, given), np.random.default_rng(0)
    catalogue = simulator.simulate({"a": 0}, 1, rng)
    prediction = Prediction.of(simulator, catalogue, POSTERIOR, 1, rng)
    assert (prediction.x, prediction.y) == axes and prediction.counts[0].sum() == rows
    figure = prediction_figure(catalogue, prediction, simulator.columns)
    assert ("objects per bin" in [panel.get_ylabel() for panel in figure.axes]) != given
