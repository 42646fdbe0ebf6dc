"""The settings that were left at `auto`, chosen from the problem's size and its simulator."""

from typing import Any

from star.model.simulator import scales
from star.runs.problem import Problem
from star.settings import Settings, checked

_LEAST_SUBSET = 200  # objects
_FEW = 30  # objects. So few leave a posterior far from Gaussian, and cost little to reduce.
_COSTLY, _COSTLY_BINNED = 10_000, 150_000  # objects, beyond which there are fewer examples
_STEPS, _LAST_STEPS = 200, 600  # that train a mixture, unless it has too few examples to need them


def plan(settings: Settings, problem: Problem) -> Settings:
    """`settings` with every automatic key set. Timings play no part, so a seed repeats a run."""
    (size, columns), d = problem.catalogue.shape, len(problem.simulator.prior.names)
    config, few = settings.model_dump(mode="json"), size < _FEW

    def choose(key: str, value: Any) -> Any:
        """The key's value, which is `value` unless the user has stated one."""
        section, name = key.split(".")
        if key in settings.automatic:
            config[section][name] = value
        return config[section][name]

    if not isinstance(settings.schedule.rounds, list):  # A list is written for the usual stages.
        # Under a budget a subset costs as much as a whole catalogue, and says less.
        cheaper = scales(problem.simulator) and not settings.simulations
        most = size / _LEAST_SUBSET if cheaper else 1
        stages = [k for k in settings.schedule.k if k <= most or k in (1, settings.stage.k)]
        choose("schedule.k", stages)
    if adaptive := settings.network.kind == "adaptive":
        # Beyond two columns every object passes through the features' network, which costs most.
        costly, least = (_COSTLY_BINNED, 0.6) if columns < 3 else (_COSTLY, 0.25)
        thrift = min(max((costly / max(size, 1)) ** 0.5, least), 1)
        usual = (4500, 40_000) if few else (min(1500 + 180 * d, 8000), min(12 + 3 * d, 48) * 1000)
        early = choose("training.examples", round(usual[0] * thrift**0.5))
        last = choose("last_round.examples", round(usual[1] * thrift))
        last = last or early
        steps = 2000 if size <= 2 * _COSTLY else min(600 + 200 * columns, 1600)
        choose("network.feature_steps", min(steps, last // 8, (settings.simulations or last) // 5))
    if "schedule.rounds" in settings.automatic and (adaptive or settings.simulations):
        config["schedule"]["until_settled"] = not settings.schedule.auto
    return checked(Settings, config)


def for_round(settings: Settings, last: bool, examples: int, size: int) -> Settings:
    """The settings of a round that has got so many `examples`, for a catalogue of `size`."""
    stated = last and settings.last_round.epochs is not None
    settings = settings.for_last_round() if last else settings
    training, changes = settings.training, {"examples": examples}
    if settings.network.kind == "adaptive":
        batches, epochs = max(examples // training.batch_size, 1), training.epochs
        if "training.epochs" in settings.automatic and not stated:
            steps = min(_LAST_STEPS if last else _STEPS, examples // 6)
            epochs = changes["epochs"] = max(8, -(-steps // batches)) * (2 if size < _FEW else 1)
        if "training.patience" in settings.automatic:
            changes["patience"] = max(epochs // 2, 5)
    return settings.model_copy(update={"training": training.model_copy(update=changes)})
