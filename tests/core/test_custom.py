"""A researcher's own embedding and estimator: those of the manual, against a closed form."""

import importlib
import re
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy import stats

from star import Embedding, Estimator, StarError, infer, load

PRIOR = {"mu": {"uniform": [-2, 2]}, "rate": {"uniform": [30, 300]}}
SMALL = {"workers": 1, "training.examples": 500, "last_round.examples": 500, "training.epochs": 2}
SMALL |= {"schedule.k": [1], "schedule.rounds": 0}
SMALL |= {"truncation.samples": 2000, "truncation.effective_samples": 200}


def simulate(theta, rng):
    return rng.normal(theta["mu"], 1, rng.poisson(theta["rate"]))


DATA = simulate({"mu": 0.3, "rate": 150}, np.random.default_rng(0))


@pytest.fixture
def manual(tmp_path, monkeypatch):
    """The manual's module, in a folder of the user's."""
    page = (Path(__file__).parents[2] / "docs/own-network.md").read_text(encoding="utf-8")
    (tmp_path / "my_network.py").write_text(re.findall(r"```python\n(.*?)```", page, re.S)[0])
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module("my_network")
    del sys.modules["my_network"]


@pytest.mark.slow
def test_the_manuals_pair_finds_the_exact_posterior(manual):
    settings = {"workers": 1, "training.examples": 1500, "last_round.examples": 6000}
    settings |= {"training.epochs": 25, "schedule.rounds": 1}
    own = {"embedding": manual.Counts(20), "estimator": manual.Gaussian(width=24)}
    found = infer(simulate, DATA, PRIOR, run_dir=None, settings=settings, **own)
    exact = {"mu": stats.norm(DATA.mean(), len(DATA) ** -0.5), "rate": stats.gamma(len(DATA) + 1)}
    for name, truth in exact.items():  # Twenty bins lose about 1 % of the information.
        assert found[name].mean() == pytest.approx(truth.mean(), abs=0.45 * truth.std())
        assert 0.88 < found[name].std() / truth.std() < 1.18
    moved = found.apply(DATA + 0.05)["mu"].mean() - found["mu"].mean()
    assert moved == pytest.approx(0.05, abs=0.035)


def test_targets_in_a_config_are_stored_and_their_edits_are_seen(manual, star, tiny, tmp_path):
    own = "embedding._target_=my_network.Counts", "embedding.bins=5"
    run, source = tmp_path / "run", tmp_path / "my_network.py"
    command = "train", f"run_dir={run}", *tiny, "schedule.k=[1]", "schedule.rounds=0", *own
    command += ("estimator._target_=my_network.Gaussian",)
    code, output = star(*command)
    assert code == 0, output
    trained = load(run)._network.model
    assert len(trained.features) == 5
    assert trained.estimator.members[0].density.net[0].out_features == 32
    assert "network reused" in star(*command)[1]

    source.write_text(source.read_text().replace("nn.SiLU()", "nn.Tanh()"))
    importlib.reload(manual)
    with pytest.raises(StarError, match=r"code of my_network\.Gaussian has changed"):
        load(run).apply(np.ones((90, 1)))
    assert "training again, because this changed" in star(*command)[1]


class Mean(Embedding):
    def __init__(self, fault=None):
        self.fault, self.layer = fault, torch.nn.Linear(1, 1)

    def fit(self, theta, catalogues, rng):
        torch.nn.init.constant_(self.layer.weight, 3)
        self.offset = [rng.random()] if self.fault == "list" else np.array([1e12])

    def __call__(self, catalogue):
        if self.fault == "ragged":
            return catalogue[:, 0]
        mean = self.layer(torch.tensor(catalogue, dtype=torch.float32)).mean().item()
        return [np.nan if self.fault == "nan" else mean + self.offset[0]]


def test_a_fitted_module_and_a_large_offset_reach_the_default_estimator():
    found = infer(simulate, DATA, PRIOR, run_dir=None, embedding=Mean(), settings=SMALL)
    features = found._network.model.features
    step = (features(np.ones((5, 1))) - features(np.zeros((5, 1)))) * features.scale
    assert step == pytest.approx(3, abs=1e-3)
    assert abs(found["mu"].mean() - DATA.mean()) < 0.1 and found["mu"].std() < 0.2


class Flat(Estimator):
    def build(self, parameters, summaries):
        self.mean = torch.nn.Linear(summaries, parameters)

    def log_prob(self, u, s):
        return -(u - self.mean(s)).square() / 2


@pytest.mark.parametrize(
    ("own", "message"),
    [
        ({"embedding": Mean("list")}, "gives another vector once it is rebuilt"),
        ({"embedding": Mean("ragged")}, "must return vectors of one length"),
        ({"embedding": Mean("nan")}, "not finite"),
        ({"embedding": Mean(print)}, "embedding.fault: must be numbers"),
        ({"embedding": Embedding}, "define __call__"),
        ({"embedding": len}, "embedding: must be a star.Embedding"),
        ({"embedding": Mean, "estimator": Flat}, r"log_prob gave shape \(\d+, 2\)"),
        ({"embedding": Mean, "settings": {"network": "pooled"}}, "Use network=adaptive"),
        ({"settings": {"embedding": {"_target_": "pathlib.Path"}}}, "not a subclass"),
        ({"settings": {"estimator": {"_target_": "absent.Net"}}}, "cannot import absent"),
        ({"settings": {"embedding": {"_target_": f"{__name__}.Mean", "x": 1}}}, "argument 'x'"),
    ],
)
def test_a_slip_is_named(own, message):
    with pytest.raises(StarError, match=message):
        infer(simulate, DATA, PRIOR, run_dir=None, **own | {"settings": own.get("settings", SMALL)})
