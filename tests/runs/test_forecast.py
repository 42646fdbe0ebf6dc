"""What a run says it will cost, against what it then does."""

import re
from types import SimpleNamespace

import numpy as np
import pytest

from star import infer
from star.config.method import scheduler_of
from star.core.rounds import Step
from star.inputs.problem import Probe
from star.runs.execution import prepared
from star.runs.forecast import Forecast

SMALL = {"workers": 1, "network.feature_steps": 10, "training.epochs": 2}
SMALL |= {"truncation.samples": 2000, "truncation.effective_samples": 200}


@pytest.mark.parametrize(
    "size", [{"simulations": 900}, {"training.examples": 500, "last_round.examples": 1200}]
)
@pytest.mark.usefixtures("posterior_only")
def test_every_forecast_holds_the_calls_that_follow_it(capsys, size):
    def simulate(theta, rng):
        print("#", end="")
        return rng.normal(theta["mu"], 1, 40)

    data = np.random.default_rng(0).normal(0.3, 1, 40)
    infer(simulate, data, {"mu": {"uniform": [-2, 2]}}, run_dir=None, settings=SMALL | size)
    printed = capsys.readouterr().out
    forecasts = list(re.finditer(r"([\d,]+)\s+to\s+([\d,]+)\s+calls", printed))
    assert len(forecasts) == printed.count("Round ")
    for forecast in forecasts:
        low, high = (int(end.replace(",", "")) for end in forecast.groups())
        assert low <= printed[forecast.end() :].count("#") <= high


def survey(theta, rng, fraction=1):
    return rng.normal(theta["mu"], 1, (round(20_000 * fraction), 2))


def forecast_of(stated, **declared):
    """For a survey whose calls are taken to last 1 ms."""
    data, prior = survey({"mu": 0}, np.random.default_rng(0)), {"mu": {"uniform": [-2, 2]}}
    problem, settings = stated(survey, data, prior, columns=["x", "y"], run_dir=None, **declared)
    settings, probe = prepared(settings, problem)[0], Probe("", 1e-3, data.nbytes)
    known = SimpleNamespace(simulator=problem.simulator, catalogue=data, probes=(probe, probe))
    return Forecast(known, settings, scheduler_of(settings), 1)


def longest(text):
    value, unit = re.search(r"to ([\d.]+) (s|min|h|days)\b", text).groups()
    return float(value) * {"s": 1, "min": 60, "h": 3600, "days": 86_400}[unit]


def test_the_forecast_allows_for_the_search_for_neighbours(stated):
    """That takes up to 10 µs for each row, in each of up to 15,000 calls of the last round."""
    needed = 1e-5 * 20_000 * 15_000
    assert longest(forecast_of(stated).opening()) < needed
    assert longest(forecast_of(stated, neighbours=["x"]).opening()) > needed


def test_a_subsets_fixed_cost_is_not_taken_to_grow_with_its_size(stated):
    forecast = forecast_of(stated)
    first = SimpleNamespace(
        step=Step(50),
        pairs=SimpleNamespace(made=range(1000)),
        simulations=SimpleNamespace(proposal=SimpleNamespace(focus=None)),
        truncation=SimpleNamespace(pressed=False, log_volume=0, contraction=9),
    )
    quick, slow = (
        longest(forecast.revised([first], {"seconds": {"all": 1 + seconds}}, seconds))
        for seconds in (0.5, 500)
    )
    assert quick < longest(forecast.opening()) and slow > 0.5 * 15_000
