"""What a run says it will cost, against what it then does."""

import re

import numpy as np
import pytest

from star import infer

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
