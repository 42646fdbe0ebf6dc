"""The numerical error that a posterior states, and the rule that it ends a run by."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from star import infer, load
from star.core.sizing import ladder, next_size

PRIOR = {"mu": {"uniform": [-1, 1]}}
SMALL = {"workers": 1, "logger": "none", "network.feature_steps": 10, "schedule.k": [1]}
SMALL |= {"schedule.rounds": 0, "truncation.samples": 8000, "last_round.examples": 500}


def simulate(theta, rng):
    return rng.normal(theta["mu"], 1, 40)


DATA = simulate({"mu": 0.1}, np.random.default_rng(0))


@pytest.mark.usefixtures("posterior_only")
def test_means_scatter_between_seeds_by_about_their_stated_error():
    runs = [
        infer(simulate, DATA, PRIOR, run_dir=None, settings=SMALL | {"seed": seed, "tolerance": 1})
        for seed in range(8)
    ]
    rows = [run.summary()["mu"] for run in runs]
    for name in ("mean", "sd"):
        scatter = np.std([row[name] for row in rows], ddof=1)
        stated = np.sqrt(np.mean([row[f"{name}_error"] ** 2 for row in rows]))
        assert 0.3 < scatter / stated < 2.2  # Eight seeds show no more than that.
    assert np.mean([row["sd"] for row in rows]) > 0.97 * len(DATA) ** -0.5


def test_the_error_is_shown_everywhere_and_a_large_one_is_a_warning(tmp_path):
    settings, derived = SMALL | {"tolerance": 0.001}, {"twice": "2 * mu"}
    with pytest.warns(UserWarning, match="numerical error.*its size was stated"):
        found = infer(simulate, DATA, PRIOR, run_dir=tmp_path, settings=settings, derived=derived)
    stored = json.loads((tmp_path / "summary.json").read_text())
    rows = stored["parameters"]
    assert rows == found.summary() and stored["ended_by"] == "last_round.examples"
    assert rows["twice"]["mean_error"] == pytest.approx(2 * rows["mu"]["mean_error"])
    for shown in (repr(found), found._repr_html_()):
        assert "mean error" in shown and "or a wrong simulator" in shown
    with pytest.warns(UserWarning, match="numerical error.*train on this"):
        applied = found.apply(DATA + 0.05, out=tmp_path.parent / "applied.nc")
    assert load(tmp_path.parent / "applied.nc").summary() == applied.summary()
    assert applied.summary()["mu"]["mean_error"] == pytest.approx(rows["mu"]["mean_error"], rel=0.6)


@given(st.integers(500, 20_000), st.integers(500, 400_000), st.floats(0.01, 1), st.floats(0.01, 1))
def test_a_round_grows_until_the_tolerance_or_the_cap(first, cap, error, tolerance):
    sizes = ladder(first, cap)
    assert sizes[-1] == cap and (np.diff(sizes) > 0).all()
    steps = [sizes[0]]
    while size := next_size(sizes, steps[-1], error * (sizes[0] / steps[-1]) ** 0.5, tolerance):
        steps.append(size)
    assert len(steps) <= 2  # An error that falls as it should is met in one step.
    least = sizes[0] * (error / tolerance) ** 2
    assert min(least, cap) <= steps[-1] <= max(2.3 * least, 4 * sizes[0])
