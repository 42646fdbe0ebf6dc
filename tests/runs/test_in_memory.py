"""`star.infer(..., run_dir=None)`."""

import pickle
import tempfile

import numpy as np
import pytest

from star import StarError, infer
from star.runs.validation import validate

PRIOR = {"mu": {"uniform": [-2, 2]}}
SMALL = {"workers": 1, "network.feature_steps": 10, "training.epochs": 2, "simulations": 900}
SMALL |= {"truncation.samples": 2000, "truncation.effective_samples": 200}


def simulate(theta, rng):
    return rng.normal(theta["mu"], 1, 40)


DATA = simulate({"mu": 0.3}, np.random.default_rng(0))


def test_it_writes_nothing_and_gives_what_a_stored_run_gives(tmp_path, monkeypatch):
    def briefly(*arguments):  # The findings are compared below, so they need not pass.
        validate(*arguments, sets=60)
        return []

    monkeypatch.setattr("star.api.run_checks", briefly)
    monkeypatch.setattr("star.api.write_report", lambda run, problem: run.folder)
    monkeypatch.setattr("star.runs.validation.check_figure", lambda *_: None)
    stored = infer(simulate, DATA, PRIOR, run_dir=tmp_path / "run", settings=SMALL, validate=True)
    (empty := tmp_path / "empty").mkdir()
    monkeypatch.chdir(empty)
    monkeypatch.setattr(tempfile, "tempdir", str(empty))
    held = infer(simulate, DATA, PRIOR, run_dir=None, settings=SMALL, validate=True)
    assert not list(empty.iterdir())
    assert np.array_equal(held.chains, stored.chains)
    assert held._run.manifest["calls"] == stored._run.manifest["calls"] <= 900
    numbers = [{k: c["number"] for k, c in r.verdict.checks.items()} for r in (held, stored)]
    assert numbers[0] == numbers[1]
    other = pickle.loads(pickle.dumps(held)).apply(DATA + 0.02)
    assert np.array_equal(other.chains, stored.apply(DATA + 0.02).chains)
    assert not list(empty.iterdir())


@pytest.mark.parametrize("setting", [{"logger": "csv"}, {"cluster.address": "tcp://127.0.0.1:1"}])
def test_what_needs_files_is_refused(setting):
    with pytest.raises(StarError, match="needs a run_dir"):
        infer(simulate, DATA, PRIOR, run_dir=None, settings=setting)
