"""A problem from the simulator and the catalogue that `star.infer` is given."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from star.config.prior import configured_prior, fitted
from star.inputs import arguments
from star.inputs.matching import SchemaMatching
from star.inputs.problem import Problem
from star.io.chains import is_chain
from star.problem import plugins
from star.problem.plugins import declared_given
from star.problem.priors.entries import plain
from star.problem.priors.named_normal import aligned
from star.problem.schema.column import Column
from star.problem.schema.latent import KEY as LATENT
from star.problem.schema.latent import Latent, checked_latent, require_observed
from star.problem.schema.matching import first_encoding
from star.problem.schema.observed import observed
from star.problem.schema.tables import TableError, cells_of, named_columns
from star.problem.signatures import arguments_of
from star.problem.simulator import Simulator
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

    `structure` holds the arguments `group_by`, `neighbours` and `latent`.
    """
    prior, config = configured_prior(settings), settings.simulator
    structure = arguments.checked_structure(structure, config)
    copied = arguments.checked_names("given", _declared(simulate) if given is None else given)
    arguments.check_simulate(simulate, config, bool(copied))
    options, listed = (
        plugins.options_of(config, simulate),
        arguments.checked_names("columns", columns),
    )
    hidden = checked_latent(structure.pop("latent", None), "latent")
    hidden = hidden or plugins.latent_names(config, simulate)
    require_observed(copied, hidden, "given")
    trials = Trials(prior, settings.failures == "impossible")

    def wrap(names: list[str], **others: Any) -> Simulator:
        simulator = plugins.wrap(simulate, prior, names, options, copied, **others)
        plugins.output_names(simulator).latent = Latent.declared(hidden, listed or names)
        return simulator

    def ask(names: list[str], design: dict[str, Column]) -> list[str] | int | None:
        blank = Column(np.zeros(len(design[copied[0]]) if copied else 0))
        encoding = first_encoding(names, design, {})
        numbers = encoding.numbers({name: design.get(name, blank) for name in names})
        trial = wrap(names, catalogue=numbers, warn=lambda doubt: None)
        plugins.output_names(trial).encoding = encoding
        return trials.names(trial)

    catalogue, seen = _without(hidden, catalogue, listed), [n for n in listed if n not in hidden]
    table = observed(catalogue, seen, copied, ask, python_warning, settings.drop_missing)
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
    record |= {LATENT: dict(plugins.output_names(simulator).latent.places)} if hidden else {}
    settings = settings.model_copy(update={"simulator": record})
    return Problem.of(matching.settle(simulator, trials, settings, python_warning)), settings


def prior_entries(prior: Any) -> dict[str, Any]:
    """With plain data for any distribution or chain in them."""
    stated = arguments.checked_prior(prior).items()
    entries = {key: {"chain": entry} if is_chain(entry) else entry for key, entry in stated}
    return {k: aligned(k, fitted(k, plain(k, e)), python_warning) for k, e in entries.items()}


def _without(latent: list[str], catalogue: Any, listed: list[str]) -> Any:
    """A mock may still have its true values."""
    if not latent:
        return catalogue
    with suppress(TableError, TypeError, ValueError):  # What is wrong with it is reported later.
        table = named_columns(catalogue)
        if (
            table is None
            and set(latent) <= set(listed)
            and np.shape(catalogue)[1:] == (len(listed),)
        ):
            table = dict(zip(listed, cells_of(catalogue).T, strict=True))
        if table is not None and set(table) & set(latent):
            return {name: cells for name, cells in table.items() if name not in latent}
    return catalogue


def _declared(simulate: Any) -> Any:
    """The attribute `given` of a callable object, or of a method's, if it takes those columns."""
    declared = declared_given(getattr(simulate, "__self__", simulate))
    takes = declared and callable(simulate) and {"given", "rows"} & set(arguments_of(simulate))
    return declared if takes else None
