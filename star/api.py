"""From a simulator and an array to a posterior, with no Hydra."""

import json
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from numpy.typing import ArrayLike

from star.compute.launch import assemble
from star.config_files import CONFIG_FOLDER
from star.errors import CatalogueError, ConfigError, InferenceError
from star.model.given import check_given
from star.model.plugins import wrap
from star.pipeline.run import train
from star.pipeline.validation import validate as run_checks
from star.report.page import write_report
from star.runs.problem import Problem, configured_prior
from star.samples import Samples
from star.settings import Settings, checked

_DEFAULTS = {
    "network": "pooled",
    "trainer": "cpu",
    "truncation": "default",
    "stage": "k1",
    "logger": "csv",
}


def infer(
    simulate: Callable[..., ArrayLike],
    catalogue: ArrayLike,
    prior: Mapping[str, Any],
    *,
    run_dir: str | Path = "runs/python",
    columns: Sequence[str] | None = None,
    given: Sequence[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    validate: bool = False,
) -> Samples:
    """The posterior for `catalogue` [N, column] under `simulate(theta, rng)` and `prior`.

    `settings` takes the config's dotted keys, as in `{"schedule.k": [10, 1]}`. With `validate`,
    the checks of `star validate` run too, `report.html` is written, and a failure raises
    InferenceError. Finished work in `run_dir` is reused.
    """
    objects = _objects(catalogue)
    names = list(columns or (f"column_{i + 1}" for i in range(objects.shape[1])))
    if len(names) != objects.shape[1]:
        raise ConfigError(f"columns: {len(names)} names for {objects.shape[1]} columns")
    target = f"{simulate.__module__}.{getattr(simulate, '__qualname__', 'simulate')}"
    copied = () if given is None else check_given(given, names, "given")
    stated = {
        "run_dir": str(run_dir),
        "prior": prior,
        "simulator": {"_target_": target, "columns": names, "given": copied},
    }
    checked_settings = _settings(stated | dict(settings or {}))
    simulator = wrap(simulate, configured_prior(checked_settings), names, {}, copied, objects)
    problem, folder = Problem(simulator, objects, None), Path(run_dir).expanduser()
    with assemble(checked_settings.trainer) as team:
        if not team.leads:
            team.follow()
            raise SystemExit
        run = train(checked_settings, problem, folder, folder / "cache", "repeat star.infer", team)
    for warning in run.warnings:
        warnings.warn(warning, stacklevel=2)
    if validate:
        checks = run_checks(run.require_finished(), problem, checked_settings)
        report = write_report(run, problem)
        if failed := [check.finding for check in checks if not check.passed]:
            raise InferenceError(f"Validation failed; see {report}. {' '.join(failed)}")
    return run.posterior()


def _objects(catalogue: ArrayLike) -> np.ndarray:
    try:
        objects: np.ndarray = np.ma.filled(np.ma.asarray(catalogue, dtype=float), np.nan)
    except (TypeError, ValueError) as error:
        raise CatalogueError(f"The catalogue is not an array of numbers: {error}") from None
    objects = np.array(objects[:, None] if objects.ndim == 1 else objects)
    if objects.ndim != 2 or not objects.size:
        raise CatalogueError(f"The catalogue has shape {objects.shape}, not (objects, columns)")
    for row, column in np.argwhere(~np.isfinite(objects))[:1]:
        raise CatalogueError(f"The catalogue has {objects[row, column]} at [{row}, {column}]")
    return objects


def _settings(overrides: Mapping[str, Any]) -> Settings:
    def load(name: str) -> Any:
        return yaml.safe_load((CONFIG_FOLDER / f"{name}.yaml").read_text(encoding="utf-8"))

    config = {key: value for key, value in load("run").items() if key in Settings.model_fields}
    config |= {group: load(f"{group}/{choice}") for group, choice in _DEFAULTS.items()}
    for key, value in overrides.items():
        *sections, name = key.split(".")
        place: Any = config
        for section in sections:
            place = place.get(section)
            if not isinstance(place, dict):
                raise ConfigError(f"{key}: no such setting")
        place[name] = json.loads(
            json.dumps(value, default=lambda array: np.asarray(array).tolist())
        )
    return checked(Settings, config)
