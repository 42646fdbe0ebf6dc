"""Each object's latent values, against closed forms."""

import json
import sys
import textwrap

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import star as package

ONE_ROUND = {"workers": 1, "schedule.k": [1], "schedule.rounds": 0, "logger": "none"}
ROUGH = ONE_ROUND | {"last_round.examples": 1500, "network.feature_steps": 30, "tolerance": 1}
PRIOR = {"mu": stats.uniform(-1, 2)}
pytestmark = pytest.mark.usefixtures("posterior_only")


@pytest.fixture(autouse=True)
def brief(monkeypatch):
    monkeypatch.setattr("star.core.latents.network._STEPS", (300, 300))


def sources(theta, rng):
    """A fifth are 2.5 brighter. Each is measured with unit error, and seen if that is above 0."""
    odd = rng.random(60) < 0.2
    t = rng.normal(theta["mu"] + 2.5 * odd)
    x = rng.normal(t)
    return {"x": x[x > 0], "t": t[x > 0], "kind": np.where(odd, "odd", "usual")[x > 0]}


def assert_exact(draws, mean, sd, most=0.15):
    assert np.sqrt(np.mean(np.square((draws.mean(0) - mean) / sd))) < most
    assert np.median(draws.std(0) / sd) == pytest.approx(1, abs=0.08)


def test_values_and_classes_are_shrunk_and_averaged_over_the_posterior():
    x = sources({"mu": 0.2}, np.random.default_rng(0))["x"]
    found = package.infer(
        sources, {"x": x}, PRIOR, latent=["t", "kind"], run_dir=None, settings=ROUGH
    )
    plain = package.infer(sources, {"x": x}, PRIOR, run_dir=None, settings=ROUGH)
    np.testing.assert_array_equal(found.chains, plain.chains)
    centres = found["mu"][:2000, None] + np.array([0, 2.5])[:, None, None]
    shares = np.array([0.8, 0.2])[:, None, None] * stats.norm.pdf(x, centres, 2**0.5)
    shares, means = shares / shares.sum(0), (x + centres) / 2
    mean, square = ((shares * moment).sum(0).mean(0) for moment in (means, means**2 + 0.5))
    draws = found.objects("t", 4000, simulations=2000)
    assert draws.shape == (4000, len(x))
    assert_exact(draws, mean, np.sqrt(square - mean**2))
    # One draw has one mu for all objects, so they move together.
    together = draws.mean(1).var() - draws.var(0).mean() / len(x)
    assert together == pytest.approx((shares * means).sum(0).mean(1).var(), rel=0.75)
    kinds = found.objects("kind", 4000, simulations=2000)
    np.testing.assert_allclose((kinds == "odd").mean(0), shares[1].mean(0), atol=0.07)
    for ask, message in [
        (lambda: found.objects("x"), "Choose among t, kind"),
        (lambda: plain.objects("t"), "It has none"),
        (lambda: found.objects("t", 0), "draws: must be a whole number"),
        (lambda: found.objects("t", 10**12), "Ask for fewer"),
        (lambda: found.objects("t", simulations=5), "at least 100"),
    ]:
        with pytest.raises(package.StarError, match=message):
            ask()


def repeated(theta, rng):
    """Objects of one to five measurements, in no order."""
    owners = rng.permutation(np.arange(40).repeat(1 + np.arange(40) % 5))
    t, error = rng.normal(theta["mu"], 1, 40)[owners], rng.uniform(0.3, 1.5, len(owners))
    return {"name": owners, "error": error, "x": rng.normal(t, error), "t": t, "each": error}


@pytest.mark.slow
def test_an_object_of_several_rows_has_one_value():
    data = pd.DataFrame(repeated({"mu": 0.2}, np.random.default_rng(0)))
    options = {"group_by": "name", "latent": ["t", "each"], "run_dir": None, "settings": ROUGH}
    found = package.infer(repeated, data, PRIOR, **options)
    weights = data.assign(w=data.error**-2, wx=data.x / data.error**2)
    w, wx = weights.groupby("name", sort=False)[["w", "wx"]].sum().to_numpy().T
    mean, sd = (wx + found["mu"].mean()) / (w + 1), np.sqrt(w + 1 + found["mu"].var()) / (w + 1)
    assert_exact(found.objects("t", 4000, simulations=2000), mean, sd, most=0.22)
    with pytest.raises(package.StarError, match="each differs between the rows of one object"):
        found.objects("each", simulations=2000)


@pytest.mark.slow
def test_what_the_objects_share_is_learnt_from_the_others():
    """A zero point that is not inferred is still measured by the whole catalogue."""

    def shifted(theta, rng):
        t = rng.normal(0, np.exp(theta["mu"] / 2), 200)
        return {"x": rng.normal(t + theta["zero"], 0.3), "t": t}

    data, nuisance = shifted({"mu": 0, "zero": 1}, np.random.default_rng(0)), {"zero": stats.norm()}
    found = package.infer(
        shifted, data, PRIOR, nuisance=nuisance, latent="t", run_dir=None, settings=ROUGH
    )
    draws = found.objects("t", simulations=1000)
    assert abs(draws.mean()) < 0.15 and np.median(draws.std(0)) == pytest.approx(0.3, rel=0.15)


@pytest.mark.slow
@pytest.mark.usefixtures("brief_sharpness")
def test_a_catalogue_of_one_object_is_validated():
    def single(theta, rng):
        t = rng.normal(theta["mu"], 1, 1)
        return {"x": rng.normal(t, 0.3), "t": t}

    found = package.infer(
        single, {"x": [0.4]}, PRIOR, latent="t", run_dir=None, settings=ROUGH, validate=True
    )
    assert found.verdict.checks["latents"]["passed"]
    with pytest.raises(package.StarError, match=r"gave only .* objects.* Raise `simulations`"):
        found.objects("t", simulations=200)


MODEL = """
import numpy as np

def simulate(theta, rng):
    t = rng.normal(theta["mu"], 1, 60)
    return np.column_stack([rng.normal(t, 0.3), t, t > 0])
"""
CONFIG = """
# @package _global_
simulator: {_target_: latent_model.simulate, columns: [x], latent: [t, positive]}
prior: {mu: {uniform: [-1, 1]}}
"""


@pytest.mark.usefixtures("brief_sharpness")
def test_the_commands_write_a_table_and_check_its_calibration(star, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "simulator").mkdir()
    (tmp_path / "latent_model.py").write_text(MODEL)
    (tmp_path / "simulator" / "own.yaml").write_text(textwrap.dedent(CONFIG).lstrip())
    x = np.random.default_rng(0).normal(size=61).round(4)
    names = ["007", "=1+1", *(f"SN{i}" for i in range(59))]
    rows = [
        f"{name},{'' if i == 2 else value},a"
        for i, (name, value) in enumerate(zip(names, x, strict=True))
    ]
    (data := tmp_path / "data.csv").write_text("\n".join(["CID,x,field", *rows]))
    common = "--config-dir", tmp_path, f"run_dir={tmp_path / 'run'}", "workers=1"
    settings = [f"{k}={v}" for k, v in ROUGH.items()]
    code, output = star(
        "train", *common, "simulator=own", f"data={data}", "drop_missing=true", *settings
    )
    assert code == 0, output
    code, output = star("objects", *common, f"out={(out := tmp_path / 'o.csv')}", "simulations=500")
    assert code == 0, output
    table = pd.read_csv(out, dtype={"CID": str})
    assert table.row.tolist() == [1, 2, *range(4, 62)]
    assert [name.lstrip("'") for name in table.CID] == names[:2] + names[3:]
    assert table.CID[1] == "'=1+1"
    mean, sd = np.delete(x, 2) / 1.09, 0.3 / 1.09**0.5
    np.testing.assert_allclose(table.t_mean, mean, atol=0.12)
    np.testing.assert_allclose(table.t_q84 - table.t_q16, 2 * sd, rtol=0.25)
    np.testing.assert_allclose(table.positive_p_1, stats.norm.cdf(mean / sd), atol=0.12)
    for word, message in [
        (f"out={data}", "is a catalogue"),
        ("out=o.fits", "must end in .csv"),
        ("identifiers=[ra]", "has no column ra"),
        ("latent=[z]", "Choose among t, positive"),
    ]:
        code, output = star("objects", *common, word)
        assert code == 2 and message in output
    star("validate", *common, "simulations=300")  # The least that is allowed.
    validation = json.loads((tmp_path / "run" / "validation.json").read_text())
    assert validation["checks"][-1]["name"] == "latents" and validation["checks"][-1]["passed"]
    assert validation["calls"] <= 300
