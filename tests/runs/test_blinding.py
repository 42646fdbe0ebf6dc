"""Blinding: the true values are in no output, until `star unblind`."""

import json
import re
import shutil
from datetime import UTC, datetime

import numpy as np
import pytest

from star import load
from star.checks.boundary import check_truncation
from star.config.blind import asked_names, dependents
from star.config.composition import compose
from star.config.prior import configured_prior
from star.core.proposals.proposal import Proposal
from star.errors import ConfigError, SimulatorError, StoreError
from star.inputs.problem import Problem
from star.io.posterior import read_posterior
from star.problem.simulator import simulate
from star.runs.blinding import blind, blind_in_memory, unblind
from star.samples import Samples
from star.simulators.toy import GaussianToy
from star.store.baselines import run_baselines, save_baseline
from star.store.blinding import marked, offsets_of
from star.store.folder import Run
from star.store.offsets import completed, shifted

UNIT = {"uniform": [0, 1]}


def stated(prior=None, **settings):
    own = {"run_dir": "", "simulator": {}, "prior": prior or {"mu": UNIT, "sigma": UNIT}}
    checked = compose(settings, {}, own)
    return checked, configured_prior(checked)


def numbers_in(folder, printed):
    """All that were printed, or written with decimals outside the cache."""
    texts, found = [printed], []
    for path in folder.rglob("*"):
        if path.is_dir() or "cache" in path.parts or path.name == "catalogue.nc":
            continue
        if path.suffix == ".nc":
            samples, facts = read_posterior(path)
            found += samples.flat.ravel().tolist()
            texts.append(json.dumps(facts))
        elif path.suffix != ".png":
            texts.append(path.read_text(encoding="utf-8"))
    return np.array(found + [float(x) for x in re.findall(r"-?\d+\.\d+", " ".join(texts))])


def leaks(true, folder, printed):
    """How many of the `true` draws of mu, of their summaries and of their doubles are found."""
    row = true.summary()["mu"]
    values = np.hstack([true["mu"], row["mean"], row["median"], row["interval_68"]])
    found = numbers_in(folder, printed)
    return np.isin(np.hstack([values, 2 * values]).round(13), found.round(13)).sum()


def test_a_run_shows_no_true_value_until_it_is_unblinded(star, tiny, run_copy, blank_figures):
    def command(*words):
        code, output = star(*words, f"run_dir={run_copy}")
        assert code == 0, output
        return output

    true, run = load(run_copy), Run.open(run_copy)
    save_baseline(run_copy, run.posterior(), run.catalogue(), run.settings, {"method": "exact"})
    assert leaks(true, run_copy, "") > len(true.flat)

    train = "train", *tiny, "logger=csv", "derived.twice=2*mu"
    printed = command(*train, "blind=[mu]")
    assert "has shown mu for this catalogue before" in printed and "BLINDED" in printed
    first = load(run_copy)
    offset = first["mu"] - true["mu"]
    assert np.ptp(offset) < 1e-12 and abs(offset[0]) > 0.25
    assert np.array_equal(first["sigma"], true["sigma"]) and first.blinded == ("mu", "twice")
    assert np.array_equal(first["twice"], 2 * first["mu"]) and "BLINDED" in repr(first)
    assert first.to_getdist().getLower("mu") is None
    assert (run_copy / "chains/posterior.ranges").read_text() == "mu N N\nsigma 0 1\n"
    assert json.loads((run_copy / "summary.json").read_text())["truth"] == {"sigma": 0.5}

    printed += command(*train)  # without `blind`
    assert np.array_equal(load(run_copy).chains, first.chains)
    printed += command("truncate", "truncation.samples=2000", "blind=[mu]")
    with pytest.warns(UserWarning, match="offsets of a run on a mock"):
        applied = load(run_copy).apply(run.catalogue(), out=run_copy / "applied.nc")
    assert applied["mu"].mean() == pytest.approx(first["mu"].mean(), abs=0.03)
    assert load(run_copy / "applied.nc").blinded == first.blinded
    run = Run.open(run_copy)
    assert np.array_equal(run_baselines(run)["exact"]["mu"], first["mu"])
    assert np.array_equal(load(run_copy / "previous/1").chains, first.chains)
    latest = run.true_posterior()
    assert leaks(true, run_copy, printed) == leaks(latest, run_copy, printed) == 0
    means = [float(x) for x in re.findall(r"│ mu +│ (\S+)", printed)]
    assert means == pytest.approx([first["mu"].mean()] * 3, abs=0.03)

    start = datetime.now(UTC).replace(microsecond=0)
    assert f"{offset[0]:+.6g}" in command("unblind")
    summary = json.loads((run_copy / "summary.json").read_text())
    when = summary["blinding"]["unblinded_at"]
    assert start <= datetime.fromisoformat(when) <= datetime.now(UTC)
    assert summary["truth"] == {"mu": 0, "sigma": 0.5, "twice": 0}
    assert np.array_equal(load(run_copy)["mu"], latest["mu"]) and not load(run_copy).blinded
    assert np.array_equal(load(run_copy / "previous/1")["mu"], true["mu"])
    assert np.allclose(run_baselines(Run.open(run_copy))["exact"].flat, true.flat, atol=1e-12)
    assert f"already, at {when}" in command("unblind")


def test_a_folder_keeps_its_offsets_until_they_are_lifted(tmp_path):
    def offsets(folder, names, catalogue=1.0, truth=None):
        settings, prior = stated(blind=names)
        problem = Problem(GaussianToy(prior), np.array([[catalogue]]), truth)
        return offsets_of(tmp_path / folder, blind(settings, problem, tmp_path / folder))

    assert offsets("a", []) == {} and not (tmp_path / "a").exists()
    first = offsets("a", ["mu"])
    assert offsets("a", []) == offsets("a", ["mu"], catalogue=2.0) == first != offsets("b", ["mu"])
    assert offsets("a", ["sigma"])["mu"] == first["mu"] != offsets("a", [], truth={"mu": 0})["mu"]
    unblind(tmp_path / "a")
    assert offsets("a", ["mu"]) == {}
    assert offsets("a", ["mu"], catalogue=3.0)["mu"] != first["mu"]
    (tmp_path / "b/blinding.json").write_text("{")
    with pytest.raises(StoreError, match=r"is damaged.*Restore it"):
        offsets("b", [])
    shutil.rmtree(tmp_path / "b")
    with pytest.raises(StoreError, match="holds no blinded run"):
        unblind(tmp_path / "b")


def test_names_may_be_vectors_or_derived_but_must_have_a_posterior():
    prior = {"a": UNIT, "b": UNIT, "c": UNIT, "v": UNIT | {"shape": 2}}
    rest = {"derived": {"d": "a + c", "e": "2 * d", "f": "b"}, "fixed": {"c": 1}}
    settings, own = stated(prior, blind=["v", "e"], **rest)
    assert asked_names(settings, own) == ["a", "v[0]", "v[1]"]
    assert dependents(["a"], settings, own) == ["d", "e"]
    for name, fault in (("c", "is not inferred"), ("z", "is not a parameter")):
        with pytest.raises(ConfigError, match=f"blind: {name} {fault}"):
            asked_names(*stated(prior, blind=name, **rest))


def test_an_offset_keeps_angles_small_numbers_and_formulas_usable():
    spec = {"a": UNIT, "angle": UNIT, "tiny": {"log_uniform": [1e-60, 1]}}
    settings, prior = stated(spec, derived={"root": "sqrt(a)"})
    draws = np.random.default_rng(0).uniform(0.1, 0.9, (1, 50, 3)) * [1, 1, 1e-50]
    true = Samples(prior.names, draws, periods={"angle": (0, 1)})
    offsets = completed({}, prior.names, settings, prior)
    shown = shifted(true, offsets)
    assert (shown["a"] > true["a"] + 0.1).all()
    assert ((shown["angle"] >= 0) & (shown["angle"] < 1)).all()
    assert np.allclose(shifted(shown, offsets, -1).chains, draws, rtol=1e-9, atol=0)


def test_messages_quote_no_blinded_value():
    class Failing(GaussianToy):
        def simulate(self, theta, fraction, rng):
            raise ValueError

    settings, prior = stated(blind=["mu"])
    blind_in_memory(settings, Problem(Failing(prior), np.ones((1, 1)), None))
    with pytest.raises(SimulatorError, match=r"'mu': 'blinded', 'sigma': 0\.5"):
        simulate(Failing(prior), {"mu": 0.123, "sigma": 0.5}, 1.0, 0)
    piled = Samples(prior.names, np.random.default_rng(0).exponential(0.02, (1, 500, 2)))
    assert "limit in mu (blinded), sigma = 0:" in check_truncation(Proposal(prior), piled).finding


def test_a_mocks_truth_is_put_out_of_sight_and_comes_back():
    truth = {"v[0]": 0.123, "b": 0.5}
    command = "star train 'truth.v=[0.123]' truth.b=0.5"
    manifest = {"command": command, "truth": truth, "settings": {"truth": truth}}
    hidden = marked(manifest, {"parameters": ["v[0]"], "unblinded_at": None})
    assert "0.123" not in json.dumps(hidden) and "truth.b=0.5" in hidden["command"]
    assert marked(hidden, None) == manifest
