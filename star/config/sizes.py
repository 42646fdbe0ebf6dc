"""The sizes of a run: the settings that were left at `auto`, and its budget."""

from typing import Any

from star.core.schedule import Scheduler
from star.core.sizing import Budget, Size, default_pairs
from star.errors import ConfigError
from star.problem import calls
from star.problem.priors.prior import Prior
from star.problem.simulator import Simulator, scales, structure_of
from star.problem.structure import Structure
from star.settings import Settings, checked

_LEAST_SUBSET = 200  # objects
_LONG_LEARNING = 20_000  # objects, up to which the features are learnt for longest


def plan(settings: Settings, simulator: Simulator, size: int, rows: int | None = None) -> Settings:
    """`settings` with every automatic key set, for a catalogue of `size` objects in so many `rows`.

    Timings play no part, so a seed repeats a run.
    """
    columns, d = len(simulator.columns), len(simulator.prior.names)
    if structure := structure_of(simulator):
        _require_suited(settings, structure)
        columns = max(columns, 3)  # Each object passes through the features' network.
    config = settings.model_dump(mode="json")

    def choose(key: str, value: Any) -> Any:
        """The key's value, which is `value` unless the user has stated one."""
        section, name = key.split(".")
        if key in settings.automatic:
            config[section][name] = value
        return config[section][name]

    if not isinstance(settings.schedule.rounds, list):  # A list is written for the usual stages.
        # Under a budget a subset costs as much as a whole catalogue, and says less.
        cheaper = scales(simulator) and not settings.simulations and not structure.has_neighbours
        most = size / _LEAST_SUBSET if cheaper else 1
        stages = [k for k in settings.schedule.k if k <= most or k in (1, settings.stage.k)]
        choose("schedule.k", stages)
    if sized := settings.network.needs.sized_to_problem:
        usual = default_pairs(d, max(size, rows or 0), columns)
        early = choose("training.examples", usual[0])
        last = choose("last_round.examples", usual[1]) or early
        steps = 2000 if size <= _LONG_LEARNING else min(600 + 200 * columns, 1600)
        choose("network.feature_steps", min(steps, last // 8, (settings.simulations or last) // 5))
    if "schedule.rounds" in settings.automatic and (sized or settings.simulations):
        config["schedule"]["until_settled"] = not settings.schedule.auto
    return checked(Settings, config)


def _require_suited(settings: Settings, structure: Structure) -> None:
    if settings.network.kind != "adaptive" and not settings.embedding:
        raise ConfigError(
            "network: only adaptive, or an embedding of your own, can use group_by and neighbours"
        )
    stated = "schedule.k" not in settings.automatic or isinstance(settings.schedule.rounds, list)
    if structure.has_neighbours and (settings.stage.k > 1 or (stated and settings.schedule.k[1:])):
        raise ConfigError(
            "schedule.k, stage: with neighbours there is only the stage k = 1, since a random "
            "subset would part near pairs"
        )


def size_of(settings: Settings, last: bool) -> Size:
    """Of the last round, or of an earlier one."""
    training, own = settings.training_for(last), last and settings.last_round.examples is not None
    stated = f"{'last_round' if own else 'training'}.examples" not in settings.automatic
    return Size(training.examples, training.validation, stated)


def budget_of(settings: Settings, prior: Prior) -> Budget:
    sizes = size_of(settings, last=False), size_of(settings, last=True)
    rounds = _required_rounds(settings), settings.network.needs.fewest_calls
    return Budget(
        settings.simulations, len(prior.names), *sizes, *rounds, settings.schedule.until_settled
    )


def begin_counting(settings: Settings, prior: Prior) -> None:
    """Refuse a budget that cannot work, and count the calls from here on."""
    allowed = settings.simulations
    if allowed is not None and allowed < (least := budget_of(settings, prior).least):
        raise ConfigError(
            f"simulations: {allowed} is too few for these parameters and settings. "
            f"The least that would do is {least}"
        )
    calls.restart()


def _required_rounds(settings: Settings) -> int:
    """Early rounds that cannot be left out."""
    schedule = settings.schedule
    if schedule.auto:
        return len(schedule.k)
    if "schedule.rounds" in settings.automatic:
        automatic = "schedule.k" in settings.automatic
        stages = int(settings.stage.k > 1) if automatic else len(schedule.k) - 1
        return max(stages, 1) if schedule.rounds_k1 is None else stages + schedule.rounds_k1
    return len(Scheduler(schedule).planned()) - 1
