"""Placing a round's proposal around the posterior of the round before it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from star.circular import Chart
from star.core.options import Truncation
from star.core.proposals.bound import REGROWTH, bound_for
from star.core.proposals.focus import Focus
from star.core.proposals.periodic import undeclared
from star.core.proposals.proposal import Proposal
from star.core.requests import Requests
from star.core.rounds import SETTLED, Step
from star.problem import calls
from star.seeding import stream

if TYPE_CHECKING:
    from star.core.truncation import Truncated

# With many parameters most draws of the focus lie near the bound, and an edge there would be learnt
# as narrower posteriors throughout. So where the focus does the work, the bound is this much wider.
_ROOM = 1.35
_TIGHTER = 0.7  # on the focus, where the next posterior is going to be narrower anyway


@dataclass(frozen=True)
class Placed:
    proposal: Proposal
    calls: int  # of the simulator, to look for periodic parameters


@dataclass(frozen=True)
class Placement:
    focus: float | None  # its width, in units of the posterior's
    always_focused: bool  # at every k, or only at k = 1
    truncation: Truncation
    budgeted: bool = False

    def around(self, posterior: "Truncated", before: Step, step: Step, like: Requests) -> Placed:
        """For `step`, with calls `like` those, after the round `before` found `posterior`."""
        prior, width, made = like.simulator.prior, self.focus, calls.made()
        chart, bound, draws = posterior.chart, posterior.bound, posterior.flat
        if found := undeclared(like.simulator, like.fraction, draws, chart.indices):
            chart = Chart.around(draws, np.append(chart.indices, found), prior.lower, prior.upper)
            shuffled = stream(0, "periodic").permutation(chart.unwrap(draws))
            bound = bound_for(shuffled, self.truncation, before.k, posterior.pressed)
        samples, made = chart.unwrap(draws), calls.made() - made
        if width is None or not (step.k == 1 or self.always_focused):
            return Placed(Proposal(prior, bound, None, chart), made)
        starved = self.budgeted and posterior.contraction > SETTLED * width
        enlarge = self.truncation.enlarge * (REGROWTH if posterior.pressed else 1)
        if step.repeat:
            width *= REGROWTH if posterior.guard.misplaced else 1
        elif self.always_focused and (before.k > step.k or starved):
            width = max(_TIGHTER * width, 1.2)
        focus = Focus.around(samples, width, enlarge, prior)
        bound = bound.scaled(_ROOM if self.always_focused else 1)
        return Placed(Proposal(prior, bound, focus, chart), made)
