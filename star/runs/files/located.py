"""Where a round has found the posterior, and proposals of several sizes around it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from star.config.method import placement_of
from star.core.proposals.bound import REGROWTH
from star.core.proposals.modes import split_modes
from star.core.proposals.proposal import Proposal
from star.core.requests import Requests
from star.core.rounds import Step
from star.core.truncation import Truncated
from star.seeding import stream
from star.settings import Settings


@dataclass(frozen=True)
class Located:
    truncation: Truncated
    like: Requests
    settings: Settings
    inflation: float = 1.0

    def inflated(self) -> "Located":
        """For a posterior that was cut, and so looks narrower than it is."""
        return replace(self, inflation=REGROWTH)

    @cached_property
    def samples(self) -> np.ndarray:
        chart = self.truncation.chart
        modes = split_modes(chart.unwrap(self.truncation.flat))
        spread = [mode + (self.inflation - 1) * (mode - mode.mean(0)) for mode in modes]
        return stream(0, "located").permutation(chart.wrap(np.vstack(spread)))

    def lies_in(self, proposal: Proposal, boundary_mass: float) -> bool:
        """But for that share. No mode may lie outside, since no later round would miss it."""
        lost = any(proposal.boundary_mass(mode) > 0.5 for mode in split_modes(self.samples))
        return not lost and proposal.boundary_mass(self.samples) <= boundary_mass

    def proposal(self, growth: float = 1.0) -> Proposal:
        """A last round's, `growth` times as wide as usual."""
        bound = self.truncation.bound.scaled(growth * self.inflation)
        posterior = replace(self.truncation, chains=self.samples[None], bound=bound)
        usual = placement_of(self.settings)
        placement = replace(usual, focus=usual.focus and growth * usual.focus, budgeted=False)
        return placement.around(posterior, Step(1), Step(1, last=True), self.like).proposal
