"""Checked settings from the YAML files and a user's dotted keys, with no Hydra."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import yaml

from star.config import CONFIG_FOLDER
from star.errors import ConfigError
from star.problem.schema.tables import named_entries
from star.settings import Settings, checked

_GROUPS = ("network", "trainer", "truncation", "stage", "logger")
_SECTIONS = (*_GROUPS, "schedule", "training", "last_round", "cluster")
_DEEPEST = 20  # levels of nesting in a value; only one that holds itself has more


def compose(
    overrides: Mapping[str, Any], choices: Mapping[str, str], stated: Mapping[str, Any]
) -> Settings:
    """`overrides` on top of the keys in `stated` and of the groups' defaults or `choices`.

    As on the command line, groups are chosen first, wherever they stand among the overrides.
    """
    config = yaml.safe_load((CONFIG_FOLDER / "run.yaml").read_text(encoding="utf-8"))
    chosen = {k: v for k, v in overrides.items() if k in _GROUPS and isinstance(v, str)}
    for entry in config["defaults"]:
        for group in (name for name in _GROUPS if isinstance(entry, dict) and name in entry):
            option = chosen.get(group, choices.get(group, entry[group]))
            config = _merged(config, _option(group, option))
    config = {key: value for key, value in config.items() if key in Settings.model_fields}
    for key, value in (*stated.items(), *overrides.items()):
        if key not in chosen:
            _set(config, key, _plain(value, key))
    return checked(Settings, config)


def _option(group: str, name: str) -> dict[str, Any]:
    """What one file of a group adds to the config, with the files of the group that it extends."""
    files = {path.stem: path for path in (CONFIG_FOLDER / group).glob("*.yaml")}
    if name not in files:
        raise ConfigError(f"{group}: must be one of {', '.join(sorted(files))}, but is {name!r}")
    text = files[name].read_text(encoding="utf-8")
    content = yaml.safe_load(text)
    order = content.pop("defaults", [])
    own = content if text.startswith("# @package _global_") else {group: content}
    config: dict[str, Any] = {}
    for part in order if "_self_" in order else [*order, "_self_"]:
        config = _merged(config, own if part == "_self_" else _option(group, part))
    return config


def _merged(old: Any, new: Any) -> Any:
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return new
    return old | {key: _merged(old.get(key), value) for key, value in new.items()}


def _set(config: dict[str, Any], key: str, value: Any) -> None:
    """A dict changes only the keys of a section that it lists, unless it names the `kind`."""
    *sections, name = key.split(".")
    place: Any = config
    for section in sections:
        place = place.get(section)
        if not isinstance(place, dict):
            raise ConfigError(f"{key}: no such setting")
    amends = key in _SECTIONS and isinstance(value, dict) and "kind" not in value
    place[name] = _merged(place[name], value) if amends else value


def _plain(value: Any, key: str, depth: int = 0) -> Any:
    """`value` as numbers, text, lists and dicts, which is all that a run can store."""
    if depth > _DEEPEST:
        raise ConfigError(f"{key}: holds itself, or is nested too deeply")
    if isinstance(value, np.floating):
        return float(value)
    if isinstance(value, np.integer | np.bool_):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, Mapping) or (key in ("fixed", "truth") and named_entries(value)):
        for name, _ in value.items():
            if not isinstance(name, str | int):
                raise ConfigError(f"{key}: its keys must be text, but one is {name!r}")
        return {str(n): _plain(item, f"{key}.{n}", depth + 1) for n, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item, key, depth + 1) for item in value]
    if hasattr(type(value), "__array__") and np.asarray(value).dtype.kind in "biufUO":
        return _plain(np.asarray(value).tolist(), key, depth + 1)
    raise ConfigError(
        f"{key}: must be numbers, text, or lists or dicts of them, not a {type(value).__name__}"
    )
