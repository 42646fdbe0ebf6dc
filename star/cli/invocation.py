"""One call of a command: its composed config, and what the user typed."""

import contextlib
import re
import shlex
import sys
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar, cast

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from star.cli.overrides import NAMED_KEYS
from star.compute import devices
from star.compute.watchdog import Limit
from star.errors import ConfigError, StarError
from star.inputs.other_catalogue import other_catalogue
from star.settings import Section, Settings, Timeout, checked
from star.store.fingerprint import digest
from star.store.folder import Run
from star.vectors import members

S = TypeVar("S", bound=Section)
_ALWAYS_FREE = "run_dir", "workers", "cluster", "logger", "trainer", "stage", "simulator_timeout"


class _Timeout(Section):
    simulator_timeout: Timeout


@dataclass(frozen=True)
class Invocation:
    command: str
    config: dict[str, Any]
    overrides: list[str]
    folders: list[str]  # given with --config-dir
    config_name: str
    multirun: bool

    @classmethod
    def of(cls, command: str, config: DictConfig) -> "Invocation":
        """Also lets Python import from the folders of the user's own configs."""
        hydra = HydraConfig.get()
        sources = hydra.runtime.config_sources
        folders = [source.path for source in sources if source.provider == "command-line"]
        sys.path.extend(folder for folder in folders if folder not in sys.path)
        plain = cast(dict[str, Any], OmegaConf.to_container(config, resolve=True))
        multirun = hydra.mode == RunMode.MULTIRUN
        return cls(
            command,
            plain,
            list(hydra.overrides.task),
            folders,
            str(hydra.job.config_name),
            multirun,
        )

    @property
    def shared(self) -> dict[str, Any]:
        """The keys that every command has, unchecked."""
        return {key: value for key, value in self.config.items() if key in Settings.model_fields}

    @property
    def settings(self) -> Settings:
        return checked(Settings, self.shared)

    def call_limit(self) -> Limit:
        """As typed; or else as the run had it, for a command that takes its settings from one."""
        config = self.shared
        if self.command not in ("train", "simulate"):
            with contextlib.suppress(StarError):
                stored = Run.open(self.folder).manifest["settings"]
                config = stored | {key: config[key] for key in config if self.names(key)}
        seconds = checked(_Timeout, {"simulator_timeout": config.get("simulator_timeout")})
        return Limit(seconds.simulator_timeout, config.get("failures") == "impossible")

    def options(self, kind: type[S]) -> S:
        """The command's own keys."""
        return checked(
            kind, {k: v for k, v in self.config.items() if k not in Settings.model_fields}
        )

    def training_command(self, sweep: str | None) -> str:
        """What finishes the run that this call starts."""
        folders = [part for folder in self.folders for part in ("--config-dir", folder)]
        overrides = [o for o in self.overrides if _key(o) not in ("stage", "stage.k")]
        overrides = [re.sub(rf"^\+\+(?={NAMED_KEYS})", "", override) for override in overrides]
        name = ["--config-name", self.config_name] * (self.config_name != "train")
        trial = [f"sweep.name={sweep}"] if sweep else []
        return shlex.join(["star", "train", *folders, *name, *overrides, *trial])

    def on_top_of(self, run: Run, free: Collection[str] = ()) -> Settings:
        """A run's stored settings with the keys that the user typed, which must be among `free`.

        So the run's own overrides need not be repeated, and cannot be contradicted by accident.
        """
        merged, given = run.settings.model_dump(mode="json"), self.shared
        merged["truth"] = dict(run.unmarked.settings.truth)
        for key in self.typed:
            section, _, rest = key.partition(".")
            if section not in merged or (key == "blind" and _hides(run, self.settings.blind)):
                continue
            if section not in (*free, *_ALWAYS_FREE):
                if not (
                    _same_data(given[key], run) if key == "data" else _agree(key, given, merged)
                ):
                    raise ConfigError(
                        f"{key}: the run in {given['run_dir']} was made with something else. "
                        "Leave it out, or choose another run_dir"
                    )
            elif rest:
                name = rest.partition(".")[0]
                merged[section][name] = given[section].get(name)
            else:
                merged[section] = given[section]
        settings = checked(Settings, merged)
        accelerator = settings.trainer.accelerator
        seen = devices.view(accelerator)
        if seen.gpus or self.names("trainer"):
            devices.allot(accelerator, [seen])
        else:  # A run from a GPU may be opened where there is none.
            merged["trainer"]["accelerator"] = "cpu"
        return checked(Settings, merged)

    @property
    def folder(self) -> Path:
        return Path(str(self.config["run_dir"])).expanduser()

    @property
    def typed(self) -> list[str]:
        return [_key(override) for override in self.overrides]

    def names(self, section: str) -> bool:
        """Whether the user typed a key in `section`."""
        return any(key.partition(".")[0] == section for key in self.typed)


def _key(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def _hides(run: Run, names: list[str]) -> bool:
    """Whether they are blinded or were, which an earlier command may have asked for."""
    own = [*run.blinded, *(run.mark or {}).get("parameters", [])]
    return all(members(name, own) for name in names)


def _same_data(path: str | None, run: Run) -> bool:
    """By content: the file may have moved, or have been edited in place."""
    if path is None:
        return run.settings.data is None
    return digest(other_catalogue(run, str(path))) == run.manifest["catalogue"]


def _agree(key: str, given: Mapping[str, Any], stored: Mapping[str, Any]) -> bool:
    if key in ("simulator", "network"):  # A choice of group, whose keys may have been overridden.
        return all(
            given[key].get(k) == stored[key].get(k) for k in ("_target_", "kind", "on_nodes")
        )
    return _at(key, given) == _at(key, stored)


def _at(key: str, config: Any) -> Any:
    for part in key.split("."):
        if not isinstance(config, Mapping):
            break
        config = config.get(part)
    return config
