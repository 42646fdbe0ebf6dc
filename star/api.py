"""From a simulator and a catalogue to a posterior, with no Hydra."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from star import warning_log
from star.compute.cluster import warmed
from star.compute.launch import assemble
from star.compute.process_group import ProcessGroup
from star.compute.watchdog import Limit, watching
from star.config.composition import compose
from star.config.prior import configured_prior, densities
from star.config.sizes import begin_counting
from star.core.custom import Embedding, Estimator, config_of
from star.errors import ConfigError, InferenceError
from star.inputs import arguments
from star.inputs.from_python import prior_entries, stated_problem
from star.inputs.problem import Problem
from star.problem import global_generators
from star.problem.priors.entries import names_of, parse
from star.problem.priors.shapes import expanded
from star.report.page import write_report
from star.result import Result, load, result_of, with_problem
from star.runs.execution import train_in_memory
from star.runs.train import train
from star.runs.validation import validate as run_checks
from star.settings import Settings
from star.store.folder import Run

_COMMAND = "repeat star.infer"
_FROM_PYTHON = {"logger": "csv"}  # A script or a notebook may have a W&B run of its own.


@warning_log.collected()
@global_generators.restored()
def infer(
    simulate: Callable[..., Any],
    catalogue: Any,
    prior: Mapping[str, Any],
    *,
    run_dir: str | Path | None = "runs/python",
    columns: Sequence[str] | None = None,
    given: Sequence[str] | None = None,
    group_by: str | None = None,
    neighbours: Sequence[str | Mapping[str, Sequence[str]]] | None = None,
    latent: Sequence[str] | str | None = None,
    constraints: Sequence[str | Callable[..., Any]] | str | None = None,
    nuisance: Sequence[str] | Mapping[str, Any] | str | None = None,
    derived: Mapping[str, str | Callable[..., Any]] | None = None,
    embedding: Embedding | type[Embedding] | None = None,
    estimator: Estimator | type[Estimator] | None = None,
    settings: Mapping[str, Any] | None = None,
    validate: bool = False,
    blind: Sequence[str] | str | None = None,
) -> Result:
    """The posterior for `catalogue` under `simulate(theta, rng)` and `prior`.

    A catalogue is an array [N, column] or a table, whose columns are matched by name. `given`
    names those that are copied from it instead of modelled. `settings` takes the config's dotted
    keys and groups, as in `{"schedule.k": [10, 1], "network": "paper"}`. With `validate`, the
    checks of `star validate` run too, `report.html` is written, and a failure raises
    InferenceError. Finished work in `run_dir` is reused. With `run_dir=None` the run is held in
    memory, and writes no file.

    If rows belong together, `group_by` names the column whose labels say which are one object's.
    `neighbours` names the columns in which rows can be near each other, such as `["x", "y"]` or
    `[{"sphere": ["ra", "dec"]}, "time"]`.

    `latent` names further columns that the simulator returns and nobody observes, for
    `Result.objects`. In an array they come last, unless `columns` lists them too.

    `prior` maps names to distributions of scipy or PyTorch, or to entries as in a config. A
    multivariate one, or an entry with a `shape`, is of a vector, which `theta` holds as an array.
    `constraints` are inequalities such as `"a < b"`, `nuisance` names parameters that are simulated
    but not inferred, and `derived` maps further names to formulas such as `"1 - a"`.

    `embedding` and `estimator` take the places of the network's own.

    `blind` names parameters to hide behind a secret offset, until `star unblind` lifts it.
    """
    folder = None if run_dir is None else arguments.checked_folder(run_dir)
    validate = arguments.checked_flag("validate", validate)
    parts = ("embedding", embedding, Embedding), ("estimator", estimator, Estimator)
    own: dict[str, Any] = {part[0]: config_of(*part) for part in parts if part[1] is not None}
    if blind is not None:
        names = [blind] if isinstance(blind, str) else blind
        own["blind"] = arguments.checked_names("blind", names)
    checked_settings = _settings(prior, folder, settings, constraints, nuisance, derived, own)
    begin_counting(checked_settings, configured_prior(checked_settings))
    structure = {"group_by": group_by, "neighbours": neighbours, "latent": latent}
    limit = Limit(checked_settings.simulator_timeout, checked_settings.failures == "impossible")
    with watching(limit), warmed(checked_settings):
        problem, checked_settings = stated_problem(
            simulate, catalogue, columns, given, structure, checked_settings
        )
        with assemble(checked_settings.trainer) as ranks:
            if not ranks.is_rank_zero:
                ranks.serve()
                raise SystemExit
            run = _train(checked_settings, problem, folder, ranks)
        for warning in run.warnings:
            if warning not in warning_log.so_far():
                warnings.warn(warning, stacklevel=4)
        if validate:
            checks = run_checks(run.require_finished(), problem, checked_settings)
            where = "" if folder is None else f"; see {write_report(run, problem)}"
            if failed := [check.finding for check in checks if not check.passed]:
                raise InferenceError(f"Validation failed{where}. {' '.join(failed)}")
    return with_problem(result_of(run) if folder is None else load(folder), problem)


def _train(settings: Settings, problem: Problem, folder: Path | None, ranks: ProcessGroup) -> Run:
    if folder is not None:
        return train(settings, problem, folder, folder / "cache", _COMMAND, ranks)
    return train_in_memory(settings, problem, _COMMAND, ranks)


def _settings(
    prior: Any,
    folder: Path | None,
    settings: Any,
    constraints: Any,
    nuisance: Any,
    derived: Any,
    own: dict[str, Any],
) -> Settings:
    entries = dict(arguments.checked_prior(prior))
    if isinstance(nuisance, Mapping):  # It brings their priors with it.
        for key in set(nuisance) & set(entries):
            raise ConfigError(f"nuisance: {key} has a prior both here and in `prior`")
        entries, nuisance = entries | dict(nuisance), list(nuisance)
    spec = prior_entries(entries)
    overrides = arguments.checked_overrides(settings)
    # Whatever is not a prior is refused as that, not as a setting.
    factors = [parse(key, entry) for key, entry in expanded(densities(spec)).items()]
    names = [name for factor in factors for name in names_of(factor)]
    stated = {"run_dir": folder or "", "prior": spec, "simulator": {}}
    conditions = arguments.checked_conditions(names, constraints, nuisance, derived)
    for key, value in (conditions | own).items():
        if key in overrides:
            raise ConfigError(f"{key}: is given both as an argument and in `settings`")
        stated[key] = value
    try:
        composed = compose(overrides, _FROM_PYTHON if folder else {"logger": "none"}, stated)
    except ConfigError as error:
        if str(error).startswith(("prior", *own)):
            raise
        raise ConfigError(f"{error} (in `settings`)") from None
    if folder is None and composed.logger.kind != "none":
        raise ConfigError("logger: writes files, so it needs a run_dir")
    if folder is None and (composed.cluster.address or composed.cluster.jobqueue):
        raise ConfigError("cluster: its workers share files with the run, so it needs a run_dir")
    return composed
