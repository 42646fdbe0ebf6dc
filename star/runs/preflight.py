"""What is checked before any round is run or reused."""

from functools import partial
from pickle import PicklingError

from star.checks.plausibility import DRAWS, outline, require_plausible
from star.checks.rows import CheckedRows
from star.compute import workers as local
from star.compute.dispatch import Processes
from star.core.simulations import Simulations
from star.errors import SimulatorError
from star.inputs.problem import Problem, probe
from star.problem import plugins
from star.problem.schema.unsimulated import require_simulated, unseen
from star.problem.simulator import check_survey_fraction
from star.settings import Settings


def preflight(problem: Problem, settings: Settings, workers: Processes) -> None:
    check_survey_fraction(problem.simulator, settings.survey_fraction)
    _ = problem.simulator_digest  # Taken before simulating can change any state that it keeps.
    if not plugins.is_built_in(problem.simulator):
        _require_the_same_in_workers(problem, workers)


def check_plausible(problem: Problem, k: int, simulations: Simulations) -> None:
    """On the first round's own catalogues, which come from the prior."""
    requests, sought = simulations.first(DRAWS), problem.unsimulated
    for objects in requests if sought else ():
        if not (sought := unseen(problem.simulator, sought, objects)):
            break
    if sought:  # A subset may be too small to show what is rare.
        require_simulated(
            problem.simulator, sought, 200 if not simulations.budgeted and k > 1 else 0
        )
    rows = CheckedRows.of(problem.simulator, problem.catalogue)
    outlines = rows.seen(requests).measured(outline, simulations.workers, "checking the catalogue")[
        1
    ]
    require_plausible(problem.simulator, problem.catalogue, k, outlines)


def _require_the_same_in_workers(problem: Problem, workers: Processes) -> None:
    local.restart()
    try:
        probes = list(workers.map([partial(probe, problem.simulator)] * 2))
    except PicklingError as error:
        raise SimulatorError(
            "The simulator holds something that cannot be sent to another process, such as an "
            "open file or a lock. Open it inside `simulate`, or simulate here with workers=1"
        ) from error
    if problem.behaviour is not None and {p.digest for p in probes} != {problem.behaviour}:
        raise SimulatorError(
            "The simulator gives other catalogues in a fresh process. Was its module changed after "
            "it was imported? Pass such values as arguments, or set workers=1"
        )
