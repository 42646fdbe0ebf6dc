"""What `star.load` gives, on the stored runs of every format."""

import copy
import re
import shutil
import subprocess
import sys
from pathlib import Path

import arviz
import numpy as np
import pytest

import star
from star.io.arrays import write_json
from star.samples import Samples
from star.store.fingerprint import digest
from star.store.folder import Run, set_aside

ROOT = Path(__file__).parents[1]


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(ROOT / "tests/fixtures/format_2", tmp_path / "run")


@pytest.mark.parametrize("version", [1, 2])
def test_every_form_holds_the_draws_of_the_file(version):
    folder = ROOT / f"tests/fixtures/format_{version}"
    result, stored = star.load(str(folder)), arviz.from_netcdf(folder / "posterior.nc").posterior
    assert isinstance(result, Samples) and result.names == ("mu", "sigma")
    assert result.to_arviz().posterior.equals(stored)
    frame, chain = result.to_pandas(), result.to_getdist()
    for name in result.names:
        draws = stored[name].values.ravel()
        assert np.array_equal(result[name], draws) and np.array_equal(frame[name], draws)
        assert chain.mean(name) == pytest.approx(result.summary()[name]["mean"])
    assert (chain.getLower("sigma"), chain.getUpper("sigma")) == (0, 1)
    assert chain.parLabel("mu") == r"\mu"
    assert result.corner(["sigma"])._repr_png_().startswith(b"\x89PNG")
    assert np.array_equal(copy.deepcopy(result).flat, star.load(folder / "posterior.nc").flat)


def test_the_verdict_is_of_these_draws_and_text_stays_text(folder):
    result, run = star.load(folder), Run.open(folder)
    assert result.verdict is None and "Not validated" in repr(result)
    check = {"name": "coverage", "passed": False, "finding": "<i>Narrow</i>"}
    validation = {"passed": False, "checks": [check], "posterior": digest(result.chains)}
    write_json(folder / "validation.json", validation)
    run.manifest["result"]["misfit"] = "Column <b> & c"
    run.save()
    result = star.load(folder)
    assert result.verdict.passed is False and not result.verdict
    assert "Column <b> & c" in result.warnings
    page = result._repr_html_()
    assert "FAILED" in page and "&lt;i&gt;Narrow" in page and "&lt;b&gt; &amp; c" in page
    with pytest.warns(UserWarning) as said:
        doubts = result.apply(run.catalogue()).warnings
    assert doubts == [str(warning.message) for warning in said]
    assert all(words in " ".join(doubts) for words in ("failed its coverage check", "Column <b>"))
    write_json(folder / "validation.json", validation | {"posterior": "another"})
    assert star.load(folder).verdict is None


@pytest.mark.filterwarnings("ignore:The run's simulations are gone")
def test_a_result_keeps_its_network_when_its_folder_is_used_again(folder):
    result, run = star.load(folder), Run.open(folder)
    catalogue = run.catalogue()
    expected = star.load(folder).apply(catalogue)
    set_aside(folder, run)
    Run(folder, run.manifest | {"rounds": run.rounds[:1], "result": None}).save()
    assert np.array_equal(result.apply(catalogue).chains, expected.chains)
    with pytest.raises(star.StarError, match="stops after round 1"):
        star.load(folder)


def test_loading_does_not_wait_for_pytorch():
    code = "import star, sys; star.load(sys.argv[1]); assert 'torch' not in sys.modules"
    subprocess.run([sys.executable, "-c", code, ROOT / "tests/fixtures/format_2"], check=True)


def test_the_manual_lists_every_public_name():
    listed = (ROOT / "docs/results.md").read_text(encoding="utf-8").partition("## Public names")[2]
    assert set(re.findall(r"`star\.(\w+)", listed)) == {*star.__all__, "cobaya"}
    own = {name for name in dir(star.load(ROOT / "tests/fixtures/format_2")) if name[0] != "_"}
    assert own <= set(re.findall(r"`(\w+)", listed))
