"""Which round comes next (section 2.3.2).

After the rounds of the stage k = 1 comes one last round, which gives the result. The paper's
2 + 2 + 3 is thus `rounds: 2`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from star.core.options import Schedule
from star.core.rounds import SETTLED, Round, Step
from star.core.sizing import next_size

if TYPE_CHECKING:
    from star.core.bank import Bank

# A last round whose contraction is above so many focus widths has found something new: it is rerun.
_FAR_TOO_WIDE = 3.0
_USUAL_FOCUS = 2.2


@dataclass(frozen=True)
class Scheduler:
    """It stops after the stage `until_k`."""

    options: Schedule
    until_k: int = 1
    tolerance: float = 0.1  # on the error of a posterior's means, in its standard deviations
    most_last_rounds: int = 3

    def next(self, rounds: Sequence[Round], bank: "Bank") -> Step | None:
        """The step after the finished `rounds`, as far as `bank` can serve it. None is the end."""
        step = bank.admit(self.wanted(rounds, bank.has_spare(rounds)), rounds)
        return step if step and step.k >= self.until_k else None

    def larger(self, rounds: Sequence[Round], bank: "Bank") -> int | None:
        """The size that the latest round should grow to, if it is to give the result."""
        latest, errors = rounds[-1], rounds[-1].truncation.errors
        if errors is None or self.wanted(rounds, bank.has_spare(rounds)):
            return None
        return next_size(latest.simulations.sizes, latest.size, errors.worst, self.tolerance)

    def wanted(self, rounds: Sequence[Round], spare: bool = True) -> Step | None:
        """With no calls to `spare`, no round is repeated and no automatic stage is drawn out."""
        options, steps = self.options, self.planned()
        if not rounds:
            return steps[0]
        done, latest, found = [r.step for r in rounds], rounds[-1].step, rounds[-1].truncation
        if spare and found.pressed and sum(step.repeat for step in done) < options.extra_rounds:
            return Step(latest.k, latest.last, repeat=True)
        if latest.last:
            again = spare and options.until_settled and self.too_wide(rounds[-1])
            room = sum(step.last for step in done) < self.most_last_rounds
            return Step(1, last=True) if again and room else None
        ahead = [step for step in steps if step.k < latest.k or step.last]
        taken = sum(step.k == latest.k and not step.repeat for step in done)
        before = rounds[-2].truncation.log_volume if len(rounds) > 1 else math.inf
        stalled = options.auto and before - found.log_volume < math.log(options.least_shrink)
        if options.until_settled and options.rounds_k1 is None:
            stalled = found.contraction < SETTLED * self._width(rounds[-1]) or not spare
            ahead = ahead if spare else [step for step in ahead if step.k > 1 or step.last]
        stalled = stalled or (options.auto and not spare)
        return ahead[0] if stalled or taken >= steps.count(Step(latest.k)) else Step(latest.k)

    def planned(self) -> list[Step]:
        """Every round, if none is repeated; for an automatic schedule, the most there can be."""
        options = self.options
        counts = (
            [options.most_rounds] * len(options.k) if options.auto else options.rounds_per_stage
        )
        if options.until_settled:
            at_one = options.most_rounds if options.rounds_k1 is None else options.rounds_k1
            counts = [*[1] * (len(counts) - 1), at_one]
        steps = [Step(k) for k, count in zip(options.k, counts, strict=True) for _ in range(count)]
        return [*steps, Step(1, last=True)]

    def too_wide(self, round: Round) -> bool:
        """Whether a last round's proposal is so much wider than its posterior as to run it again.

        While it has not yet grown, that costs little, and the test is that of an early round.
        """
        small = (
            round.size < round.simulations.sizes[-1] and round.size == round.simulations.sizes[0]
        )
        limit = SETTLED if small else _FAR_TOO_WIDE
        return round.truncation.contraction > limit * self._width(round)

    def _width(self, round: Round) -> float:
        """That of its focus, if that was tightened, and else the usual."""
        usual = self.options.focus or _USUAL_FOCUS
        return min(getattr(round.simulations.proposal.focus, "width", usual), usual)
