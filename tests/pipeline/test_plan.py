import numpy as np
import pytest
from star.pipeline.plan import plan

from star.config.composition import compose
from star.inputs.problem import Problem
from star.problem.plugins import FunctionSimulator
from star.problem.priors.prior import Prior

PRIOR = {"a": {"uniform": [0, 1]}}


def planned(rows, function=lambda theta, rng, fraction: [], **overrides):
    settings = compose(overrides, {}, {"prior": PRIOR, "simulator": {}})
    simulator = FunctionSimulator(function, Prior(PRIOR), ["x"], {})
    return plan(settings, Problem(simulator, np.zeros((rows, 1)), None))


@pytest.mark.parametrize("network", ["adaptive", "pooled"])
@pytest.mark.parametrize(("rows", "stages"), [(1, [1]), (3000, [5, 1]), (100_000, [50, 5, 1])])
def test_the_stages_follow_the_catalogues_size(network, rows, stages):
    assert planned(rows, network=network).schedule.k == stages


def test_subsets_that_cost_a_whole_catalogue_are_made_only_on_request():
    assert planned(100_000, lambda theta, rng: []).schedule.k == [1]
    assert planned(100_000, lambda theta, rng: [], stage="k5").schedule.k == [5, 1]


def test_stated_settings_are_kept():
    stated = {"schedule.k": [7, 1], "schedule.rounds": 3, "last_round.examples": None}
    settings = planned(4, **stated, **{"training.examples": 700})
    assert (settings.schedule.k, settings.schedule.rounds_per_stage) == ([7, 1], [3, 3])
    assert not settings.schedule.until_settled
    assert settings.for_last_round().training.examples == 700


def test_the_networks_on_nodes_keep_their_numbers():
    settings = planned(100_000, network="pooled")
    assert (settings.training.examples, settings.last_round.examples) == (12_000, 96_000)
    assert settings.schedule.rounds == 2 and not settings.schedule.until_settled


def test_large_catalogues_get_fewer_examples_down_to_a_floor():
    counts = [planned(rows).last_round.examples for rows in (3000, 150_000, 234_375, 1_000_000)]
    assert counts == [15_000, 15_000, 12_000, 9000]
