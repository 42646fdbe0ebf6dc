"""The core's objects, as a run's settings state them."""

from typing import Any

from star.config.sizes import budget_of
from star.core.estimation import Estimation
from star.core.method import Method, Parts, architecture_of, embedder_of
from star.core.proposals.placement import Placement
from star.core.requests import Requests
from star.core.schedule import Scheduler
from star.core.sizing import FEW
from star.problem.groups import free_groups
from star.problem.priors.prior import Prior
from star.problem.simulator import Simulator
from star.settings import Settings

_STEPS, _LAST_STEPS = 200, 600  # of training, unless there are too few pairs to need them
_MOST_STEPS = 2000  # in a last round that has grown. Faint tails are the slowest to be learnt.
_OWN_ESTIMATOR = 5  # times as many, since it starts from no regression baseline


def method_of(settings: Settings, prior: Prior, size: int) -> Method:
    """For a catalogue of `size` objects."""
    early, last = (_parts(settings, prior, size, last) for last in (False, True))
    return Method(early, last, settings.truncation, settings.trainer.accelerator)


def pattern(simulator: Simulator, settings: Settings) -> Requests:
    """What all requests for a whole catalogue have in common."""
    return Requests.none(simulator, settings.survey_fraction, settings.failures == "impossible")


def placement_of(settings: Settings) -> Placement:
    focused = settings.network.needs.always_focused
    return Placement(
        settings.schedule.focus, focused, settings.truncation, bool(settings.simulations)
    )


def scheduler_of(settings: Settings) -> Scheduler:
    return Scheduler(settings.schedule, settings.stage.k, settings.tolerance)


def bank_options(simulator: Simulator, settings: Settings) -> dict[str, Any]:
    """The arguments of a `SimulatorBank` that the settings determine."""
    return {
        "like": pattern(simulator, settings),
        "budget": budget_of(settings, simulator.prior),
        "placement": placement_of(settings),
        "seed": settings.seed,
    }


def _parts(settings: Settings, prior: Prior, size: int, last: bool) -> Parts:
    stated = last and settings.last_round.epochs is not None
    settings = settings.for_last_round() if last else settings
    network, automatic = settings.network, settings.automatic
    sized, steps = network.needs.sized_to_problem, None
    if sized and "training.epochs" in automatic and not stated:
        steps = _LAST_STEPS if last else _STEPS
    passes = (2 if size < FEW else 1) * (_OWN_ESTIMATOR if settings.estimator else 1)
    architecture = architecture_of(network, free_groups(settings.groups, prior), settings.estimator)
    patient = sized and "training.patience" in automatic
    most = _MOST_STEPS // passes if last else 0
    estimation = Estimation(architecture, settings.training, steps, passes, patient, most)
    return Parts(embedder_of(network, last, settings.embedding), estimation)
