"""Which round comes next (section 2.3.2).

A stage is one reduction factor k. After the rounds of the stage k = 1 comes one last round, which
gives the result. The paper's 2 + 2 + 3 is thus `rounds: 2`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from star.settings import Schedule

# A region's width over its posterior's, in units of the focus's.
SETTLED = 1.7  # Below this, the last round follows.
_FAR_TOO_WIDE = 3.0  # Above this, the last round has found something new, and is run again.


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
    if schedule.until_settled:
        at_one = schedule.most_rounds if schedule.rounds_k1 is None else schedule.rounds_k1
        counts = [*[1] * (len(counts) - 1), at_one]
    steps = [Step(k) for k, count in zip(schedule.k, counts, strict=True) for _ in range(count)]
    return [*steps, Step(1, last=True)]


def next_step(
    schedule: Schedule, done: Sequence[dict[str, Any]], spare: bool = True
) -> Step | None:
    """The step after the finished rounds `done`, or None at the end.

    With no calls to `spare`, no round is repeated and no automatic stage is drawn out.
    """
    if not done:
        return planned(schedule)[0]
    latest = done[-1]
    repeats = sum(record["repeat"] for record in done)
    if spare and latest["pressed"] and repeats < schedule.extra_rounds:
        return Step(latest["k"], latest["last"], repeat=True)
    width = schedule.focus or 2.2
    if latest["last"]:
        again = spare and schedule.until_settled and latest["narrowing"] > _FAR_TOO_WIDE * width
        return Step(1, last=True) if again and sum(r["last"] for r in done) < 3 else None
    steps = planned(schedule)
    ahead = [step for step in steps if step.k < latest["k"] or step.last]
    taken = sum(record["k"] == latest["k"] and not record["repeat"] for record in done)
    shrink = done[-2]["log_volume"] - latest["log_volume"] if len(done) > 1 else math.inf
    stalled = schedule.auto and shrink < math.log(schedule.least_shrink)
    if schedule.until_settled and schedule.rounds_k1 is None:
        stalled = latest["narrowing"] < SETTLED * width or not spare
        ahead = ahead if spare else [step for step in ahead if step.k > 1 or step.last]
    stalled = stalled or (schedule.auto and not spare)
    return ahead[0] if stalled or taken >= steps.count(Step(latest["k"])) else Step(latest["k"])
