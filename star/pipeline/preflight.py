"""What is checked before any round is run or reused."""

from functools import partial
from pickle import PicklingError

from star.compute import workers
from star.compute.team import Team
from star.console import say
from star.diagnostics.plausibility import DRAWS, outline, require_plausible
from star.errors import ConfigError, SimulatorError
from star.features.nodes import MAX_COLUMNS
from star.model import plugins
from star.model.simulator import check_survey_fraction
from star.model.unmade import require_made, unseen
from star.pipeline.dispatch import dispatched
from star.pipeline.orders import called_fraction, pieces
from star.pipeline.schedule import planned
from star.pipeline.simulation import measured
from star.pipeline.supply import Supply
from star.runs.probe import probe
from star.runs.problem import Problem
from star.settings import Settings


def preflight(problem: Problem, settings: Settings, team: Team) -> None:
    if len(problem.simulator.columns) > MAX_COLUMNS and settings.network.kind != "adaptive":
        raise ConfigError(f"simulator.columns: at most {MAX_COLUMNS} with this network")
    check_survey_fraction(problem.simulator, settings.survey_fraction)
    _ = problem.simulator_digest  # Taken before simulating can change any state that it keeps.
    if not plugins.is_built_in(problem.simulator):
        _require_the_same_in_workers(problem, team.workers(settings.workers))


def announce(problem: Problem, settings: Settings, team: Team) -> None:
    """Say what the simulations will cost, going by the probes."""
    steps = [step for step in planned(settings.schedule) if step.k >= settings.stage.k]
    if settings.schedule.until_settled or settings.schedule.auto:  # Two a stage is usual.
        steps = [step for i, step in enumerate(steps) if steps[:i].count(step) < 2]
    counts, surveys = 0.0, 0.0
    for step in steps:
        training = settings.training_for(step.last)
        count = 1.25 * training.examples / pieces(problem.simulator, 1 / step.k)
        counts += count
        surveys += count * called_fraction(problem.simulator, settings.survey_fraction / step.k)
    total = settings.simulations or int(float(f"{counts:.2g}"))
    each, width = problem.probes[1].seconds, workers.capacity(team.workers(settings.workers))
    seconds = total / counts * surveys * each / (width * team.size)
    say(
        f"{'At most' if settings.simulations else 'About'} {total:,} calls of the simulator, which "
        f"takes {_duration(each)} for a whole catalogue. Expected time: {_duration(seconds)} of "
        f"simulating, {width * team.size} at a time, besides the training"
    )


def check_plausible(problem: Problem, k: int, supply: Supply) -> None:
    """On the first round's own catalogues, which come from the prior."""
    orders, sought = supply.near(DRAWS), problem.unmade
    for objects in orders if sought else ():
        if not (sought := unseen(problem.simulator, sought, objects)):
            break
    if sought:  # A subset may be too small to show what is rare.
        require_made(problem.simulator, sought, 200 if supply.lessons is None and k > 1 else 0)
    outlines = measured(orders, outline, supply.workers, "checking the catalogue")[1]
    require_plausible(problem.simulator, problem.catalogue, k, outlines)


def _duration(seconds: float) -> str:
    units = ("days", 86_400, 2), ("h", 3600, 2), ("min", 60, 2), ("s", 1, 1), ("ms", 1e-3, 0)
    name, unit = next((name, unit) for name, unit, least in units if seconds >= least * unit)
    return f"{float(f'{seconds / unit:.2g}'):g} {name}"


def _require_the_same_in_workers(problem: Problem, count: int) -> None:
    workers.restart()
    try:
        probes = list(dispatched([partial(probe, problem.simulator)] * 2, count))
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
