"""One small supernova run, against the exact posterior and the paper's figure 5."""

from functools import partial

import numpy as np
import pytest

from star.cli import baseline
from star.paper import figures
from star.samples import area
from star.store.baselines import run_baselines
from star.store.folder import Run


@pytest.fixture(scope="module")
def run(star, tmp_path_factory, without_sharpness):
    folder = tmp_path_factory.mktemp("supernovae")
    fixed = "fixed.R0=2.5", "fixed.beta=1.5", "fixed.sigma_z=0.04"  # Fewer parameters are quicker.
    sizes = "logger=none", "workers=1", "schedule.k=[5,1]", "network.feature_steps=300"
    sizes += "training.examples=1500", "last_round.examples=8000", "last_round.epochs=12"
    with without_sharpness():
        for command in (["train", "experiment=quick", *fixed, *sizes], ["baseline"]):
            code, output = star(*command, f"run_dir={folder}")
            assert code == 0, output
    return Run.open(folder)


@pytest.fixture(scope="module")
def drawn(star, run):
    """The run, once it has the paper's figures and their baselines."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(figures, "figure_11", partial(figures.figure_11, size=2))
        patch.setattr(baseline, "complete", partial(baseline.complete, draws=2000))
        code, output = star("figures", f"run_dir={run.folder}")
    assert code == 0, output
    return Run.open(run.folder)


def test_the_posterior_matches_the_exact_one(run):
    ours, exact = run.posterior().flat, run_baselines(run)["exact"].flat
    assert (abs(ours.mean(0) - exact.mean(0)) < 0.3 * exact.std(0)).all()
    assert (abs(np.log(ours.std(0) / exact.std(0))) < 0.1).all()


@pytest.mark.slow
def test_the_contours_are_comparable_to_a_complete_samples(drawn):
    baselines = run_baselines(drawn)
    deep, shallow = (area(baselines[f"complete to z = {z}"], "Om0", "w0") for z in (0.8, 0.6))
    ours = area(drawn.posterior(), "Om0", "w0")
    assert deep / 2 < ours < 2 * deep < shallow


@pytest.mark.slow
def test_every_figure_of_the_paper_is_drawn(drawn):
    names = {path.stem for path in drawn.folder.glob("figures/*.png")}
    assert names == {"comparison", *(f"figure_{number}" for number in range(3, 12))}
