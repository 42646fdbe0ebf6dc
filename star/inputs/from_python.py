"""A problem from the simulator and the catalogue that `star.infer` is given."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from star.config.prior import configured_prior
from star.inputs import arguments
from star.inputs.matching import SchemaMatching
from star.inputs.problem import Problem
from star.problem import plugins
from star.problem.plugins import declared_given
from star.problem.schema.column import Column
from star.problem.schema.matching import first_encoding
from star.problem.schema.observed import observed
from star.problem.signatures import arguments_of
from star.problem.structure import roles_of
from star.problem.trials import Trials
from star.settings import Settings
from star.simulators.reweighting import ReweightedTable
from star.warning_log import python_warning


def stated_problem(
    simulate: Any,
    catalogue: Any,
    columns: Any,
    given: Any,
    structure: Mapping[str, Any],
    settings: Settings,
) -> tuple[Problem, Settings]:
    """The problem, and the settings with its simulator recorded in them.

    `structure` holds the arguments `group_by` and `neighbours`.
    """
    prior, config = configured_prior(settings), settings.simulator
    structure = arguments.checked_structure(structure, config)
    copied = arguments.checked_names("given", _declared(simulate) if given is None else given)
    arguments.check_simulate(simulate, config, bool(copied))
    options = plugins.options_of(config, simulate)
    wrap = partial(plugins.wrap, simulate, prior, options=options, given=copied)
    trials = Trials(prior, settings.failures == "impossible")

    def ask(names: list[str], design: dict[str, Column]) -> list[str] | int | None:
        blank = Column(np.zeros(len(design[copied[0]]) if copied else 0))
        encoding = first_encoding(names, design, {})
        numbers = encoding.numbers({name: design.get(name, blank) for name in names})
        trial = wrap(names, catalogue=numbers, warn=lambda doubt: None)
        plugins.output_names(trial).encoding = encoding
        return trials.names(trial)

    listed = arguments.checked_names("columns", columns)
    table = observed(catalogue, listed, copied, ask, python_warning, settings.drop_missing)
    names = list(table)
    declared = plugins.declarations(config, simulate, names)
    declared["roles"] |= roles_of(structure, names, "")
    matching = SchemaMatching(names, table, declared, copied)
    simulator = wrap(names, catalogue=matching.numbers, warn=python_warning)
    if isinstance(simulate, ReweightedTable):
        for doubt in simulate.doubts(prior, table):
            python_warning(doubt)
    record = {"_target_": arguments.target_of(simulate), "columns": names, **config}
    record |= {"given": copied} if copied else {}
    record |= structure
    settings = settings.model_copy(update={"simulator": record})
    return Problem.of(matching.settle(simulator, trials, settings, python_warning)), settings


def _declared(simulate: Any) -> Any:
    """The attribute `given` of a callable object, or of a method's, if it takes those columns."""
    declared = declared_given(getattr(simulate, "__self__", simulate))
    takes = declared and callable(simulate) and {"given", "rows"} & set(arguments_of(simulate))
    return declared if takes else None
