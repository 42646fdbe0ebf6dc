"""Checks of what `star.infer` is given. Each error starts with the argument's name."""

import inspect
import os
import reprlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from star.errors import ConfigError
from star.problem.priors.expressions import traced

_STATED = ("simulator", "simulator._target_", "simulator.columns", "simulator.given")


def _wrong(argument: str, need: str, value: Any) -> ConfigError:
    shown = " ".join(reprlib.repr(value).split())
    return ConfigError(f"{argument}: must be {need}, but is {shown} ({type(value).__name__})")


def check_simulate(simulate: Any, options: Iterable[str], given: bool) -> None:
    """`options` are the names of the settings that it will be passed."""
    if not callable(simulate):
        hint = ", such as its method `simulate`" * hasattr(simulate, "simulate")
        raise _wrong("simulate", f"a function of (theta, rng){hint}", simulate)
    try:
        signature = inspect.signature(simulate)
    except (TypeError, ValueError):
        raise _wrong("simulate", "a function of (theta, rng)", simulate) from None
    if "given" in signature.parameters and not given:
        return  # The wrapper asks for them by name.
    offered = {"fraction", *options, *(("given", "rows") if given else ())}
    try:
        signature.bind(**dict.fromkeys({"theta", "rng"} | offered & set(signature.parameters)))
    except TypeError as error:
        raise ConfigError(
            f"simulate: it is called as simulate(theta=…, rng=…), which fails: {error}"
        ) from None


def target_of(simulate: Any) -> str:
    """How the run records it. Only a plain function's name can be imported again."""
    if hasattr(simulate, "__qualname__"):
        return f"{getattr(simulate, '__module__', None)}.{simulate.__qualname__}"
    return f"{type(simulate).__module__}.<{type(simulate).__name__} object>"


def checked_prior(prior: Any) -> Mapping[str, Any]:
    if not isinstance(prior, Mapping):
        raise _wrong("prior", "a dict such as {'a': {'uniform': [0, 1]}}", prior)
    return prior


def checked_conditions(
    names: list[str], constraints: Any, nuisance: Any, derived: Any
) -> dict[str, Any]:
    """Those of the three that are given, as settings. `names` are all the prior's parameters."""

    def text(key: str, formula: Any, known: list[str]) -> str:
        if not (isinstance(formula, str) or callable(formula)):
            raise _wrong(key, "a formula, as text or as a function", formula)
        return formula if isinstance(formula, str) else traced(key, formula, known)

    found: dict[str, Any] = {}
    if constraints is not None:
        listed = constraints if isinstance(constraints, list | tuple) else [constraints]
        found["constraints"] = [text("constraints", formula, names) for formula in listed]
    if nuisance is not None:
        nuisance = sorted(nuisance, key=str) if isinstance(nuisance, set | frozenset) else nuisance
        listed = [nuisance] if isinstance(nuisance, str) else nuisance
        found["nuisance"] = checked_names("nuisance", listed)
    if derived is not None:
        if not isinstance(derived, Mapping) or not all(isinstance(name, str) for name in derived):
            raise _wrong("derived", "a dict such as {'b': '1 - a'}", derived)
        known = [*names, *derived]
        found["derived"] = {n: text(f"derived.{n}", f, known) for n, f in derived.items()}
    return found


def checked_names(argument: str, names: Any) -> list[str]:
    """Of columns or parameters. None gives an empty list."""
    if names is None:
        return []
    if isinstance(names, str | bytes | Mapping | set | frozenset) or not np.iterable(names):
        raise _wrong(argument, "a list of names", names)
    listed = list(names)
    if not all(isinstance(name, str) for name in listed):
        raise _wrong(argument, "a list of names", names)
    for name in listed:
        if listed.count(name) > 1:
            raise ConfigError(f"{argument}: {name} is listed more than once")
    return [str(name) for name in listed]


def checked_structure(structure: Mapping[str, Any], config: Mapping[str, Any]) -> dict[str, Any]:
    """Those of `group_by`, `neighbours` and `latent` that are given, as plain lists and dicts."""

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: plain(entry) for key, entry in value.items()}
        listed = np.iterable(value) and not isinstance(value, str | bytes | set | frozenset)
        return (
            list(map(plain, value)) if listed else str(value) if isinstance(value, str) else value
        )

    stated = {key: plain(value) for key, value in structure.items() if value is not None}
    for key in set(stated) & set(config):
        raise ConfigError(f"{key}: is given both as an argument and in `settings`")
    return stated


def checked_overrides(settings: Any) -> dict[str, Any]:
    if settings is None:
        return {}
    if not isinstance(settings, Mapping):
        raise _wrong("settings", "a dict such as {'schedule.k': [10, 1]}", settings)
    for key in settings:
        if not isinstance(key, str):
            raise ConfigError(f"settings: its keys must be text, but one is {key!r}")
        if key in _STATED:
            raise ConfigError(f"settings: {key} is set by `simulate`, `columns` and `given`")
    return dict(settings)


def checked_folder(run_dir: Any) -> Path:
    """`run_dir`, if it is a folder or can be made one."""
    if not isinstance(run_dir, str | os.PathLike):
        raise _wrong("run_dir", "a path", run_dir)
    try:
        folder = Path(run_dir).expanduser()
        nearest = next(path for path in (folder, *folder.absolute().parents) if _exists(path))
    except (OSError, RuntimeError, TypeError, ValueError) as error:
        raise ConfigError(f"run_dir: {getattr(error, 'strerror', None) or error}") from None
    if not nearest.is_dir():
        raise ConfigError(f"run_dir: {nearest} is not a folder")
    if not os.access(nearest, os.W_OK):
        raise ConfigError(f"run_dir: {nearest} cannot be written to")
    return folder


def _exists(path: Path) -> bool:
    """Unlike `Path.exists`, it raises for a name that no file could have."""
    try:
        path.lstat()
    except (FileNotFoundError, NotADirectoryError):
        return False
    return True


def checked_flag(argument: str, value: Any) -> bool:
    if value is not None and not (isinstance(value, int | np.bool_) and value in (0, 1)):
        raise _wrong(argument, "True or False", value)
    return bool(value)
