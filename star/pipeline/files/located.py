"""Where a round has found the posterior, and regions of several sizes around it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from star.inference.bound import Bound
from star.inference.constrained_prior import ConstrainedPrior
from star.inference.modes import split_modes
from star.io.store import Stored, prefixed
from star.pipeline.orders import Orders
from star.pipeline.region import next_region
from star.pipeline.rounds import Outcome
from star.pipeline.schedule import Step
from star.pipeline.truncation import REGROWTH
from star.seeding import stream
from star.settings import Settings


@dataclass(frozen=True)
class Located:
    outcome: Outcome
    like: Orders
    settings: Settings
    inflation: float = 1.0

    def inflated(self) -> "Located":
        """For a posterior that was cut, and so looks narrower than it is."""
        return replace(self, inflation=REGROWTH)

    @cached_property
    def samples(self) -> np.ndarray:
        chains = self.outcome.truncation.arrays["chains"]
        modes = split_modes(chains.reshape(-1, chains.shape[-1]))
        spread = [mode + (self.inflation - 1) * (mode - mode.mean(0)) for mode in modes]
        return stream(0, "located").permutation(np.vstack(spread))

    def lies_in(self, region: ConstrainedPrior, pressure: float) -> bool:
        """But for that share. No mode may lie outside, since no later round would miss it."""
        lost = any(region.pressure(mode) > 0.5 for mode in split_modes(self.samples))
        return not lost and region.pressure(self.samples) <= pressure

    def region(self, growth: float = 1.0) -> ConstrainedPrior:
        """A last round's, `growth` times as wide as usual."""
        truncation, schedule = self.outcome.truncation, self.settings.schedule
        bound = Bound(**truncation.section("bound")).scaled(growth * self.inflation)
        stored = Stored({"chains": self.samples} | prefixed("bound", vars(bound)), truncation.facts)
        schedule = schedule.model_copy(update={"focus": schedule.focus and growth * schedule.focus})
        settings = self.settings.model_copy(update={"schedule": schedule, "simulations": None})
        return next_region(settings, Step(1, last=True), Step(1), stored, self.like)
