"""What is checked before any round is run or reused."""

from functools import partial
from pickle import PicklingError

from star.compute import workers
from star.compute.team import Team
from star.diagnostics.plausibility import require_plausible
from star.errors import ConfigError, SimulatorError
from star.features.nodes import MAX_COLUMNS
from star.model import plugins
from star.model.simulator import check_survey_fraction
from star.runs.probe import probe
from star.runs.problem import Problem
from star.seeding import stream
from star.settings import Settings


def preflight(problem: Problem, settings: Settings, team: Team) -> None:
    if len(problem.simulator.columns) > MAX_COLUMNS and settings.network.kind != "adaptive":
        raise ConfigError(f"simulator.columns: at most {MAX_COLUMNS} with this network")
    check_survey_fraction(problem.simulator, settings.survey_fraction)
    _ = problem.simulator_digest  # Taken before simulating can change any state that it keeps.
    if not plugins.is_built_in(problem.simulator):
        _require_the_same_in_workers(problem, team.workers(settings.workers))
    fraction, k = settings.survey_fraction, settings.schedule.k[0]
    rng = stream(settings.seed, "plausibility")
    require_plausible(problem.simulator, problem.catalogue, fraction, k, rng)


def _require_the_same_in_workers(problem: Problem, count: int) -> None:
    workers.restart()
    try:
        probes = list(workers.in_parallel([partial(probe, problem.simulator)] * 2, count))
    except PicklingError as error:
        raise SimulatorError(
            "The simulator holds something that cannot be sent to another process, such as an "
            "open file or a lock. Open it inside `simulate`, or set workers=1"
        ) from error
    if problem.behaviour is not None and {p.digest for p in probes} != {problem.behaviour}:
        raise SimulatorError(
            "The simulator gives other catalogues in a fresh process. Was its module changed after "
            "it was imported? Pass such values as arguments, or set workers=1"
        )
