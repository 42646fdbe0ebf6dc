"""From a simulator and a catalogue to a posterior, with no Hydra."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from star import arguments
from star.composition import compose
from star.compute.cluster import warmed
from star.compute.launch import assemble
from star.errors import ConfigError, InferenceError
from star.io.chains import is_chain
from star.model.prior_entries import parse, plain
from star.model.prior_tables import aligned
from star.pipeline import budget
from star.pipeline.run import train
from star.pipeline.validation import validate as run_checks
from star.report.page import write_report
from star.result import Result, load
from star.runs.stated_prior import configured_prior, densities, fitted
from star.settings import Settings
from star.stated_problem import stated_problem

_FROM_PYTHON = {"logger": "csv"}  # A script or a notebook may have a W&B run of its own.


def infer(
    simulate: Callable[..., Any],
    catalogue: Any,
    prior: Mapping[str, Any],
    *,
    run_dir: str | Path = "runs/python",
    columns: Sequence[str] | None = None,
    given: Sequence[str] | None = None,
    constraints: Sequence[str | Callable[..., Any]] | str | None = None,
    nuisance: Sequence[str] | Mapping[str, Any] | str | None = None,
    derived: Mapping[str, str | Callable[..., Any]] | None = None,
    settings: Mapping[str, Any] | None = None,
    validate: bool = False,
) -> Result:
    """The posterior for `catalogue` under `simulate(theta, rng)` and `prior`.

    A catalogue is an array [N, column] or a table, whose columns are matched by name. `given`
    names those that are copied from it instead of modelled. `settings` takes the config's dotted
    keys and groups, as in `{"schedule.k": [10, 1], "network": "paper"}`. With `validate`, the
    checks of `star validate` run too, `report.html` is written, and a failure raises
    InferenceError. Finished work in `run_dir` is reused.

    `prior` maps names to distributions of scipy or PyTorch, or to entries as in a config.
    `constraints` are inequalities such as `"a < b"`, `nuisance` names parameters that are simulated
    but not inferred, and `derived` maps further names to formulas such as `"1 - a"`.
    """
    folder = arguments.checked_folder(run_dir)
    validate = arguments.checked_flag("validate", validate)
    checked_settings = _settings(prior, folder, settings, constraints, nuisance, derived)
    budget.begin(checked_settings, configured_prior(checked_settings))
    with warmed(checked_settings, "star.pipeline.lessons"):
        problem, checked_settings = stated_problem(
            simulate, catalogue, columns, given, checked_settings
        )
        with assemble(checked_settings.trainer) as team:
            if not team.leads:
                team.follow()
                raise SystemExit
            run = train(
                checked_settings, problem, folder, folder / "cache", "repeat star.infer", team
            )
        for warning in run.warnings:
            warnings.warn(warning, stacklevel=2)
        if validate:
            checks = run_checks(run.require_finished(), problem, checked_settings)
            report = write_report(run, problem)
            if failed := [check.finding for check in checks if not check.passed]:
                raise InferenceError(f"Validation failed; see {report}. {' '.join(failed)}")
    return load(folder)


def _settings(
    prior: Any, folder: Path, settings: Any, constraints: Any, nuisance: Any, derived: Any
) -> Settings:
    entries = dict(arguments.checked_prior(prior))
    if isinstance(nuisance, Mapping):  # It brings their priors with it.
        for key in set(nuisance) & set(entries):
            raise ConfigError(f"nuisance: {key} has a prior both here and in `prior`")
        entries, nuisance = entries | dict(nuisance), list(nuisance)
    spec = {key: _entry(key, entry) for key, entry in entries.items()}
    overrides = arguments.checked_overrides(settings)
    # Whatever is not a prior is refused as that, not as a setting.
    factors = [parse(key, entry) for key, entry in densities(spec).items() if entry is not None]
    names = [name for factor in factors for name in factor.names]
    stated = {"run_dir": folder, "prior": spec, "simulator": {}}
    for key, value in arguments.checked_conditions(names, constraints, nuisance, derived).items():
        if key in overrides:
            raise ConfigError(f"{key}: is given both as an argument and in `settings`")
        stated[key] = value
    try:
        return compose(overrides, _FROM_PYTHON, stated)
    except ConfigError as error:
        if str(error).startswith("prior"):
            raise
        raise ConfigError(f"{error} (in `settings`)") from None


def _entry(key: str, entry: Any) -> Any:
    """One entry of the prior, with plain data for any distribution or chain in it."""
    entry = {"chain": entry} if is_chain(entry) else entry
    return aligned(key, fitted(key, plain(key, entry)), warnings.warn)
