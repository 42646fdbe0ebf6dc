"""What is checked before any round is run or reused."""

import os
import socket
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pickle import PicklingError

from star.checks.noise import FURTHER, noise_warning, variety
from star.checks.plausibility import DRAWS, outline, require_plausible
from star.checks.rows import CheckedRows
from star.compute import workers as local
from star.compute.dispatch import Processes
from star.config.sizes import budget_of
from star.console import warn
from star.core.simulations import Simulations
from star.errors import SimulatorError
from star.inputs.problem import Problem, rounded_digest
from star.problem import calls, plugins
from star.problem.schema.unsimulated import require_simulated, unseen
from star.problem.simulator import Sample, Simulator, check_survey_fraction, outcome
from star.settings import Settings

_ALLOWED = 9  # of a budget's 30 trial calls, after the schema's, a mock and the probes
_SUSPICION, _SUSPICION_UNDER_BUDGET = 0.1, 0.01  # that a sound simulator's noise is checked further
_AMPLE = 30  # values or calls, which independent noise does not repeat


def preflight(
    problem: Problem, settings: Settings, workers: Processes
) -> tuple[Settings, list[str]]:
    """The settings with what is left of any budget, and the warnings about the simulator."""
    check_survey_fraction(problem.simulator, settings.survey_fraction)
    _ = problem.simulator_digest  # Taken before simulating can change any state that it keeps.
    before = calls.made()
    doubts = list(filter(None, _doubts(problem, settings, workers)))
    for doubt in doubts:
        warn(doubt)
    left = settings.simulations and settings.simulations - max(calls.made() - before - _ALLOWED, 0)
    return settings.model_copy(update={"simulations": left}), doubts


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


def require_the_same_in_workers(problem: Problem, workers: Processes) -> None:
    """Other processes must give this one's catalogues; or else, each must give others."""
    if workers.count == workers.ranks.size == 1 and not local.on_cluster():
        return
    local.restart()
    others = Processes(max(workers.count, 2))  # They stand for the other ranks too.
    samples = sorted(problem.samples, key=lambda sample: -variety(sample.catalogue))
    try:
        if not problem.repeats and samples:
            return _require_other_noise(problem.simulator, samples[0], others)
        samples = (2 * samples)[:2]
        tasks = [partial(_made, problem.simulator, s.theta, [s.seed]) for s in samples]
        found = list(others.map(tasks or [partial(_made, problem.simulator, {}, [])] * 2))
    except PicklingError as error:
        raise SimulatorError(
            "The simulator holds something that cannot be sent to another process, such as an "
            "open file or a lock. Open it inside `simulate`, or simulate here with workers=1"
        ) from error
    if any(
        made[0] != rounded_digest([s.catalogue]) for made, s in zip(found, samples, strict=False)
    ):
        raise SimulatorError(
            "The simulator gives other catalogues in a fresh process. Was its module changed after "
            "it was imported? Pass such values as arguments, or set workers=1"
        )


def _require_other_noise(simulator: Simulator, sample: Sample, workers: Processes) -> None:
    """A generator of its own is copied into every task, or made anew in every process."""
    seeds = range(1 if variety(sample.catalogue) > _AMPLE else _AMPLE)  # Few may agree by chance.
    tasks = [partial(_made, simulator, sample.theta, seeds)] * 2
    found = list(workers.map(tasks))
    if found[0][0] != found[1][0] and found[0][1] == found[1][1]:  # One process took both.
        local.stop()
        found += workers.map(tasks)
    if len({made for made, _ in found}) < len(found):
        raise SimulatorError(
            "The simulator draws from a generator of its own, which every worker copies, so they "
            "would all repeat the same noise. Draw from `rng` instead, or simulate in one process, "
            "with workers=1 and one device"
        )


def _made(
    simulator: Simulator, theta: Mapping[str, float], seeds: Sequence[int]
) -> tuple[str, tuple[str, int]]:
    """A digest of the catalogues, and the process that made them."""
    outcomes = [outcome(simulator, theta, 1.0, seed) for seed in seeds]
    return rounded_digest(outcomes), (socket.gethostname(), os.getpid())


def _doubts(problem: Problem, settings: Settings, workers: Processes) -> Iterator[str | None]:
    if settings.simulator_timeout and settings.failures == "impossible":
        yield (
            f"Calls that take longer than simulator_timeout = {settings.simulator_timeout:g} s "
            "count as impossible, so the posterior leaves out parameters at which it is so slow"
        )
    if plugins.is_built_in(problem.simulator):
        return
    require_the_same_in_workers(problem, workers)
    if not problem.repeats:
        yield (
            "The simulator draws numbers that are not from `rng`, so a seed will not repeat a run, "
            "and no stored work is reused"
        )
    suspicion = _SUSPICION
    if settings.simulations:
        spare = settings.simulations - budget_of(settings, problem.simulator.prior).least
        suspicion = _SUSPICION_UNDER_BUDGET * (spare >= FURTHER)
    yield noise_warning(problem.simulator, problem.samples, workers, suspicion)
