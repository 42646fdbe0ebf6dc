"""The checked settings of a run. Their defaults and meanings are in the YAML files of `conf/`."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from star.errors import ConfigError

Count = Annotated[int, Field(ge=1)]
Natural = Annotated[int, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
Widths = Annotated[list[Count], Field(min_length=1)]
Splines = Annotated[int, Field(ge=3, le=256)]
Examples = Annotated[int, Field(ge=500)]
Groups = list[Annotated[list[str], Field(min_length=1)] | str]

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


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True
    )


class Network(Section):
    kind: Literal["adaptive", "pooled", "deep_set"]
    widths: Widths
    nodes: tuple[Splines, Splines, Splines]
    ridge: Positive
    candidates: Count
    feature_steps: Annotated[int, Field(ge=4)] = 1600
    tabulate_above: Natural = 10_000
    on_nodes: bool = True
    guided: bool = True
    featuriser: Widths | None = None
    embedding: Annotated[list[Count], Field(min_length=2)] | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.kind == "deep_set" and not (self.featuriser and self.embedding):
            raise ConfigError("network.featuriser, network.embedding: a deep set needs both")
        if self.kind != "deep_set" and not (self.on_nodes and self.guided):
            raise ConfigError("network.on_nodes, network.guided: only a deep set can do without")
        return self


class Training(Section):
    examples: Examples
    validation: Annotated[float, Field(ge=0.02, le=1)]
    epochs: Count
    patience: Count
    batch_size: Count
    contrasts: Count
    learning_rate: Positive
    weight_decay: Annotated[float, Field(ge=0)]
    warm_start: bool


class LastRound(Section):
    examples: Examples | None
    epochs: Count | None
    warm_start: bool | None
    widths: Widths | None
    groups: Groups | None


class Schedule(Section):
    k: Annotated[list[Count], Field(min_length=1)]
    rounds: Any
    rounds_k1: Natural | None
    auto: bool
    least_shrink: Annotated[float, Field(gt=1)]
    most_rounds: Count
    extra_rounds: Natural
    focus: Annotated[float, Field(ge=1.2)] | None
    until_settled: bool = False  # What `rounds: auto` becomes for the adaptive network.

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.k[-1] != 1 or any(a <= b for a, b in pairwise(self.k)):
            raise ConfigError(f"schedule.k: must decrease and end at 1, but is {self.k}")
        counts = self.rounds_per_stage
        if len(counts) != len(self.k) or not all(type(n) is int and n >= 0 for n in counts):
            raise ConfigError("schedule.rounds: give one whole number, or one for each schedule.k")
        if 0 in counts[:-1]:
            raise ConfigError("schedule.rounds: every stage before k = 1 needs a round")
        return self

    @property
    def rounds_per_stage(self) -> list[int]:
        counts = self.rounds if isinstance(self.rounds, list) else [self.rounds] * len(self.k)
        return counts if self.rounds_k1 is None else [*counts[:-1], self.rounds_k1]


class Stage(Section):
    k: Count


class Truncation(Section):
    sampler: Literal["auto", "emcee"]
    samples: Annotated[int, Field(ge=1000)]
    effective_samples: Annotated[int, Field(ge=100)]
    walkers: Annotated[int, Field(ge=16)]
    max_steps: Annotated[int, Field(ge=20)]
    coverage: Annotated[float, Field(gt=0, le=1)]
    enlarge: Annotated[float, Field(ge=1)]
    split_gain: Annotated[float, Field(ge=1)]
    split_gain_k1: Annotated[float, Field(ge=1)]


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
    keep: Literal["auto"] | bool = "auto"
    keep_gb: Annotated[float, Field(ge=0)] = 10.0
    failures: Literal["stop", "impossible"] = "stop"
    cluster: Cluster = Cluster()
    constraints: list[str] = []
    nuisance: list[str] = []
    derived: dict[str, str] = {}
    automatic: list[str] = []  # The keys that were `auto`. `pipeline.plan` sets them for a problem.

    @model_validator(mode="before")
    @classmethod
    def _stand_in(cls, config: Any) -> Any:
        config = dict(config)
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
