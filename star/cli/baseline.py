"""`star baseline`: a likelihood-based posterior, for the run's own catalogue if there is a run."""

from collections.abc import Callable
from pathlib import Path
from typing import Literal

from star.baselines.chi_square import bias_corrected, naive
from star.baselines.complete import complete
from star.baselines.exact import exact_posterior
from star.baselines.inputs import supernovae_only
from star.cli.invocation import Invocation
from star.cli.outcome import print_blinding, print_table
from star.console import say
from star.errors import ConfigError
from star.inputs.problem import Problem, configured_problem, stored_problem
from star.runs.blinding import blind
from star.samples import Samples
from star.seeding import stream
from star.settings import Positive, Section, Settings
from star.store.baselines import save_baseline
from star.store.blinding import Mark, hidden_by, offsets_of
from star.store.folder import Run
from star.store.offsets import shifted


class Options(Section):
    method: Literal["exact", "complete", "bias_corrected", "naive"]
    z_max: Positive
    fiducial: dict[str, float]


def run(invocation: Invocation) -> None:
    options, folder = invocation.options(Options), invocation.folder
    if (folder / "run.json").exists():
        stored = Run.open(folder)
        settings = invocation.on_top_of(stored, ["seed"])
        problem, root = stored_problem(stored), stored.root
    else:
        settings = invocation.settings
        problem, root = configured_problem(settings), folder
    samples, path, mark = compute_baseline(options, problem, settings, folder, root)
    truth = {name: x for name, x in (problem.truth or {}).items() if name not in hidden_by(mark)}
    print_table(samples, truth, f"Baseline: {options.method}")
    print_blinding(mark)
    print(f"Wrote {path}")


def compute_baseline(
    options: Options, problem: Problem, settings: Settings, folder: Path, root: Path
) -> tuple[Samples, Path, Mark | None]:
    """It is blinded like every other result in the folder `root`."""
    mark = blind(settings, problem, root)
    true = _analyse(options, problem, settings, lambda text: say(f"  {text}"))
    samples = shifted(true, offsets_of(root, mark))
    used = {"exact": set(), "complete": {"z_max"}}.get(options.method, {"fiducial"})
    method = options.model_dump(include={"method", *used})
    return samples, save_baseline(folder, samples, problem.catalogue, settings, method, mark), mark


def _analyse(
    options: Options, problem: Problem, settings: Settings, progress: Callable[[str], None]
) -> Samples:
    simulator, fraction = problem.simulator, settings.survey_fraction
    if simulator.prior.nuisance:
        raise ConfigError("nuisance: a likelihood needs every parameter, so set nuisance=[]")
    rng = stream(settings.seed, "baseline")
    if options.method == "exact":
        return exact_posterior(simulator, problem.catalogue, fraction, rng, progress)
    if options.method != "complete":
        fit = naive if options.method == "naive" else bias_corrected
        return fit(simulator, problem.catalogue, options.fiducial, rng)
    if problem.truth is None:
        raise ConfigError(
            "method: complete needs the objects that a survey misses, so it works on a mock and "
            "not with data=. Give the mock's parameters as truth.NAME=VALUE"
        )
    theta = simulator.prior.fixed | problem.truth
    survey = supernovae_only(simulator, "complete")
    population = survey.population(theta, fraction, stream(settings.mock_seed, "complete"))
    return complete(survey, population, options.z_max, fraction, rng, progress)
