"""A problem from the simulator and the catalogue that `star.infer` is given."""

import warnings
from functools import partial
from typing import Any

from star import arguments
from star.model.observed import observed, returned_names
from star.model.plugins import declared_given, wrap
from star.model.signatures import arguments_of
from star.runs.problem import Problem
from star.runs.stated_prior import configured_prior
from star.settings import Settings


def stated_problem(
    simulate: Any, catalogue: Any, columns: Any, given: Any, settings: Settings
) -> tuple[Problem, Settings]:
    """The problem, and the settings with its simulator recorded in them."""
    prior, options = configured_prior(settings), settings.simulator
    declared = _declared(simulate) if given is None else given
    copied = arguments.checked_names("given", declared)
    arguments.check_simulate(simulate, options, bool(copied))
    ask = partial(returned_names, simulate, prior, options, copied)
    listed = arguments.checked_names("columns", columns)
    names, objects = observed(catalogue, listed, copied, ask, warnings.warn)
    simulator = wrap(simulate, prior, names, options, copied, objects, warnings.warn)
    record = {"_target_": arguments.target_of(simulate), "columns": names, **options}
    record |= {"given": copied} if copied else {}
    return Problem(simulator, objects, None), settings.model_copy(update={"simulator": record})


def _declared(simulate: Any) -> Any:
    """The attribute `given` of a callable object, or of a method's, if it takes those columns."""
    declared = declared_given(getattr(simulate, "__self__", simulate))
    takes = declared and callable(simulate) and {"given", "rows"} & set(arguments_of(simulate))
    return declared if takes else None
