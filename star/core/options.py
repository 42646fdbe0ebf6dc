"""The method's hyperparameters, checked. `conf/` has their defaults and meanings."""

from itertools import pairwise
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from star.errors import ConfigError

Count = Annotated[int, Field(ge=1)]
Natural = Annotated[int, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
Widths = Annotated[list[Count], Field(min_length=1)]
Splines = Annotated[int, Field(ge=3, le=256)]
Examples = Annotated[int, Field(ge=500)]


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True
    )


class Needs(NamedTuple):
    """What a kind of network needs of a round, beside a share for each parameter."""

    fewest_calls: int  # under a budget
    fewest_files: int  # for a last round on catalogues that were simulated beforehand
    always_focused: bool  # whether the focus shapes its proposals at every k, or only at k = 1
    sized_to_problem: bool  # whether `auto` sizes follow the problem, or are the same for all


_ON_NODES = Needs(500, 1000, False, False)
_NEEDS = {"adaptive": Needs(120, 400, True, True), "pooled": _ON_NODES, "deep_set": _ON_NODES}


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

    @property
    def needs(self) -> Needs:
        return _NEEDS[self.kind]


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
