"""Which round comes next (section 2.3.2).

A stage is one reduction factor k. After the rounds of the stage k = 1 comes one last round, which
gives the result. The paper's 2 + 2 + 3 is thus `rounds: 2`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from star.settings import Schedule


@dataclass(frozen=True)
class Step:
    k: int
    last: bool = False
    repeat: bool = False  # because the posterior before it pressed against its bound


def planned(schedule: Schedule) -> list[Step]:
    """Every round, if none is repeated; for an automatic schedule, the most there can be."""
    counts = (
        [schedule.most_rounds] * len(schedule.k) if schedule.auto else schedule.rounds_per_stage
    )
    steps = [Step(k) for k, count in zip(schedule.k, counts, strict=True) for _ in range(count)]
    return [*steps, Step(1, last=True)]


def next_step(schedule: Schedule, done: Sequence[dict[str, Any]]) -> Step | None:
    """The step after the finished rounds `done`, or None at the end."""
    if not done:
        return planned(schedule)[0]
    latest = done[-1]
    repeats = sum(record["repeat"] for record in done)
    if latest["pressed"] and repeats < schedule.extra_rounds:
        return Step(latest["k"], latest["last"], repeat=True)
    if latest["last"]:
        return None
    steps = planned(schedule)
    ahead = [step for step in steps if step.k < latest["k"] or step.last]
    taken = sum(record["k"] == latest["k"] and not record["repeat"] for record in done)
    shrink = done[-2]["log_volume"] - latest["log_volume"] if len(done) > 1 else math.inf
    stalled = schedule.auto and shrink < math.log(schedule.least_shrink)
    return ahead[0] if stalled or taken >= steps.count(Step(latest["k"])) else Step(latest["k"])
