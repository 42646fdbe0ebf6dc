"""The checked settings of a run. Their defaults and meanings are in the YAML files of `conf/`."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import Field, ValidationError, model_validator

from star.core.options import (
    Count,
    Examples,
    Natural,
    Network,
    Positive,
    Schedule,
    Section,
    Training,
    Truncation,
    Widths,
)
from star.errors import ConfigError
from star.vectors import flattened

Groups = list[Annotated[list[str], Field(min_length=1)] | str]
Timeout = Annotated[float, Field(gt=0, le=1e8)] | None  # seconds

# The keys that may be `auto`, and what that is for the networks on nodes.
_CLASSIC = {
    "schedule.k": [50, 5, 1],
    "schedule.rounds": 2,
    "network.feature_steps": 1600,
    "training.examples": 12_000,
    "training.epochs": 8,
    "training.patience": 5,
    "last_round.examples": 96_000,
}


class LastRound(Section):
    examples: Examples | None
    epochs: Count | None
    warm_start: bool | None
    widths: Widths | None
    groups: Groups | None


class Stage(Section):
    k: Count


class Trainer(Section):
    accelerator: Literal["cpu", "cuda", "mps"]
    devices: Count
    num_nodes: Count
    precision: Literal["32-true", "bf16-mixed", "16-mixed"]


class Logger(Section):
    kind: Literal["wandb", "csv", "none"]
    mode: Literal["offline", "online"] = "offline"
    project: str | None = None
    entity: str | None = None


class Cluster(Section):
    address: str | None = None
    jobqueue: str | None = None
    jobs: Count = 1
    options: dict[str, Any] = {}


class Settings(Section):
    run_dir: str
    seed: Natural
    workers: Count | None
    data: str | None
    columns: dict[str, str | None]
    drop_missing: bool
    sentinels: list[float]
    mock_seed: Natural
    truth: dict[str, float]
    survey_fraction: Positive
    simulator: dict[str, Any]
    prior: dict[str, Any]
    cosmology: list[str] | None
    fixed: dict[str, float]
    labels: dict[str, str]
    groups: Groups | None
    network: Network
    training: Training
    last_round: LastRound
    schedule: Schedule
    stage: Stage
    truncation: Truncation
    trainer: Trainer
    logger: Logger
    simulations: Count | None = None
    tolerance: Positive = 0.1
    keep: Literal["auto"] | bool = "auto"
    keep_gb: Annotated[float, Field(ge=0)] = 10.0
    failures: Literal["stop", "impossible"] = "stop"
    simulator_timeout: Timeout = None
    cluster: Cluster = Cluster()
    constraints: list[str] = []
    nuisance: list[str] = []
    derived: dict[str, str] = {}
    blind: list[str] = []
    embedding: dict[str, Any] = {}
    estimator: dict[str, Any] = {}
    automatic: list[str] = []  # The keys that were `auto`, which `config.sizes` sets for a problem

    @model_validator(mode="before")
    @classmethod
    def _stand_in(cls, config: Any) -> Any:
        config = dict(config)
        for key in ("truth", "fixed"):
            if isinstance(config.get(key), Mapping):
                config[key] = flattened(config[key])
        if isinstance(blind := config.get("blind") or [], str | list):
            config["blind"] = [blind] if isinstance(blind, str) else blind
        for key, value in _CLASSIC.items():
            section, name = key.split(".")
            if isinstance(config.get(section), Mapping) and config[section].get(name) == "auto":
                config[section] = {**config[section], name: value}
                config["automatic"] = [*config.get("automatic", []), key]
        return config

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.stage.k not in self.schedule.k:
            raise ConfigError(f"stage: k{self.stage.k} is not in schedule.k = {self.schedule.k}")
        if self.training.batch_size < self.trainer.devices * self.trainer.num_nodes:
            raise ConfigError("training.batch_size: must be at least the number of devices")
        if self.embedding and self.network.kind != "adaptive":
            raise ConfigError(
                "embedding: the networks on nodes have their own. Use network=adaptive"
            )
        return self

    def training_for(self, last: bool) -> Training:
        return (self.for_last_round() if last else self).training

    def for_last_round(self) -> "Settings":
        """These settings, with those of `last_round` in their places."""
        given = self.last_round.model_dump(exclude_none=True)
        groups = given.pop("groups", self.groups)
        network = self.network.model_copy(
            update={"widths": given.pop("widths", self.network.widths)}
        )
        training = self.training.model_copy(update=given)
        return self.model_copy(update={"groups": groups, "network": network, "training": training})


S = TypeVar("S", bound=Section)


def checked(kind: type[S], config: Mapping[str, Any], prefix: str = "") -> S:
    """`config` as a `kind`, or a one-line error that names the first wrong key."""
    try:
        return kind.model_validate(config)
    except ValidationError as error:
        first = error.errors()[0]
        key = prefix + ".".join(filter(str.isidentifier, map(str, first["loc"])))
        if first["type"] == "extra_forbidden":
            raise ConfigError(f"{key}: no such setting") from None
        given = "" if first["type"] == "missing" else f", but is {first['input']!r}"
        raise ConfigError(f"{key}: {first['msg'].replace('Input should', 'must')}{given}") from None
