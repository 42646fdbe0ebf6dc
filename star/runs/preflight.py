"""What is checked before any round is run or reused."""

from functools import partial
from pickle import PicklingError

from star.checks.plausibility import DRAWS, outline, require_plausible
from star.compute import workers as local
from star.compute.dispatch import Processes
from star.console import say
from star.core.requests import Requests
from star.core.schedule import Scheduler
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


def announce(problem: Problem, settings: Settings, workers: Processes) -> None:
    """Say what the simulations will cost, going by the probes."""
    steps = [step for step in Scheduler(settings.schedule).planned() if step.k >= settings.stage.k]
    if settings.schedule.until_settled or settings.schedule.auto:  # Two a stage is usual.
        steps = [step for i, step in enumerate(steps) if steps[:i].count(step) < 2]
    counts, surveys = 0.0, 0.0
    for step in steps:
        like = Requests.none(problem.simulator, settings.survey_fraction / step.k)
        count = 1.25 * settings.training_for(step.last).examples / like.subsamples
        counts, surveys = counts + count, surveys + count * like.called_fraction
    total = settings.simulations or int(float(f"{counts:.2g}"))
    each, width = problem.probes[1].seconds, workers.capacity * workers.ranks.size
    seconds = total / counts * surveys * each / width
    say(
        f"{'At most' if settings.simulations else 'About'} {total:,} calls of the simulator, which "
        f"takes {_duration(each)} for a whole catalogue. Expected time: {_duration(seconds)} of "
        f"simulating, {width} at a time, besides the training"
    )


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
    outlines = requests.measured(outline, simulations.workers, "checking the catalogue")[1]
    require_plausible(problem.simulator, problem.catalogue, k, outlines)


def _duration(seconds: float) -> str:
    units = ("days", 86_400, 2), ("h", 3600, 2), ("min", 60, 2), ("s", 1, 1), ("ms", 1e-3, 0)
    name, unit = next((name, unit) for name, unit, least in units if seconds >= least * unit)
    return f"{float(f'{seconds / unit:.2g}'):g} {name}"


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
