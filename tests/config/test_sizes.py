import numpy as np
import pytest

from star.config.composition import compose
from star.config.method import bank_options
from star.config.sizes import plan
from star.core.bank import SimulatorBank
from star.core.rounds import Step
from star.problem.plugins import FunctionSimulator
from star.problem.priors.prior import Prior

PRIOR = {"a": {"uniform": [0, 1]}}


def planned(rows, function=lambda theta, rng, fraction: [], **overrides):
    settings = compose(overrides, {}, {"prior": PRIOR, "simulator": {}})
    simulator = FunctionSimulator(function, Prior(PRIOR), ["x"], {})
    return plan(settings, simulator, rows)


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


def pairs_drawn(rows, columns):
    """The most pairs that the bank asks for in a last round, with the sizes left at `auto`."""
    simulator = FunctionSimulator(lambda theta, rng: [], Prior(PRIOR), list("xyz"[:columns]), {})
    settings = plan(compose({}, {}, {"prior": PRIOR, "simulator": {}}), simulator, rows)
    bank, step = SimulatorBank(**bank_options(simulator, settings)), Step(1, last=True)
    return bank.draw(bank.proposal(step, []), step, []).sizes[-1]


@pytest.mark.parametrize(("columns", "costly", "floor"), [(2, 150_000, 0.6), (3, 30_000, 0.25)])
def test_beyond_a_costly_size_the_pairs_fall_as_its_root_down_to_a_floor(columns, costly, floor):
    sizes = np.geomspace(100, 1e8, 25).astype(int)
    pairs = np.array([pairs_drawn(size, columns) for size in sizes.tolist()])
    falling = (sizes > costly) & (sizes < costly / floor**2)
    assert set(pairs[sizes <= costly]) == {15_000}
    assert np.polyfit(np.log(sizes[falling]), np.log(pairs[falling]), 1)[0] == pytest.approx(
        -0.5, abs=0.001
    )
    assert set(pairs[sizes >= costly / floor**2]) == {floor * 15_000}
