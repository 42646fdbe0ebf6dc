"""`star figures`: our versions of the paper's figures 3 to 11."""

from pathlib import Path

from matplotlib.figure import Figure

from star.baselines.inputs import supernovae_only
from star.cli.baseline import Options as BaselineOptions
from star.cli.baseline import compute_baseline
from star.cli.invocation import Invocation
from star.console import say
from star.inputs.problem import stored_problem
from star.paper.figures import figures
from star.plots.saving import save_figure
from star.report.stages import run_figures
from star.settings import Section
from star.store.baselines import baseline_name, run_baselines
from star.store.folder import Run


class Options(Section):
    fiducial: dict[str, float]


def run(invocation: Invocation) -> None:
    fiducial = invocation.options(Options).fiducial
    stored = Run.open(invocation.folder).require_finished()
    settings, problem = invocation.on_top_of(stored, ["seed"]), stored_problem(stored)
    survey = supernovae_only(problem.simulator, "each of the paper's figures")
    for number, figure in figures(survey, fiducial, settings.seed):
        _save(figure, stored.folder, f"figure_{number}")
    of_mock = problem.truth is not None
    wanted = [("bias_corrected", 1.0)] + [("complete", 0.8), ("complete", 0.6)] * of_mock
    if not of_mock:
        say("The run is not of a mock, so figure 5 has no complete samples")
    for method, z_max in wanted:
        options = BaselineOptions.model_validate(
            {"method": method, "z_max": z_max, "fiducial": fiducial}
        )
        if baseline_name(options.model_dump()) not in run_baselines(stored):
            say(f"Computing the baseline {baseline_name(options.model_dump())}")
            compute_baseline(options, problem, settings, stored.folder, stored.root)
    for name, figure in run_figures(stored, run_baselines(stored)):
        _save(figure, stored.folder, name)


def _save(figure: Figure, folder: Path, name: str) -> None:
    path = folder / "figures" / f"{name}.png"
    save_figure(figure, path)
    print(f"Wrote {path}")
