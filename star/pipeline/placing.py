"""Placing each round: its region around the posterior before it, and the calls that it orders."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from star.inference.constrained_prior import ConstrainedPrior
from star.io.store import Stored
from star.model import calls
from star.model.simulator import Simulator
from star.pipeline.budget import Budget
from star.pipeline.commission import Commission, commission, leave_on, left_on
from star.pipeline.orders import Orders
from star.pipeline.region import next_region
from star.pipeline.schedule import Step
from star.pipeline.shelf import Shelf
from star.pipeline.supply import Supply
from star.runs import cache
from star.runs.fingerprint import code_digest, digest
from star.runs.problem import Problem
from star.seeding import stream
from star.settings import Settings

_DRAWING_CODE = (
    *(
        f"inference/{n}.py"
        for n in ("bound", "constrained_prior", "foc*", "reuse", "straightening")
    ),
    *("pipeline/commission.py", "pipeline/placing.py", "pipeline/region.py", "seeding.py"),
)


@dataclass(frozen=True)
class Placed:
    index: int
    step: Step
    name: str  # of the commission's file in the cache
    inputs: dict[str, Any]  # that determined it
    commission: Commission
    supply: Supply
    notes: dict[str, Any] = field(default_factory=dict)  # for the round's record


def no_orders(simulator: Simulator, settings: Settings, k: int = 1) -> Orders:
    """What all orders of a round at `k` have in common."""
    return Orders.none(simulator, settings.survey_fraction / k, settings.failures == "impossible")


@dataclass
class Placer:
    """Places a run's rounds, one after another."""

    problem: Problem
    settings: Settings
    cache: Path
    shelf: Shelf
    placed: list[Placed] = field(default_factory=list)

    def place(self, step: Step, done: Sequence[dict[str, Any]], before: Stored | None) -> Placed:
        """After the rounds `done`, the latest of which ended with the truncation `before`."""
        settings, prior, seed = self.settings, self.problem.simulator.prior, self._seed
        share = Budget(settings, len(prior.names)).share(step, done)
        training = settings.training_for(step.last)
        schedule, adaptive = settings.schedule, settings.network.kind == "adaptive"
        shaping = schedule.focus, schedule.until_settled, step.repeat, adaptive
        inputs = {
            "the simulator (its code, settings or prior)": self.problem.simulator_digest,
            "the previous round's bound": before and digest([before.arrays, self.placed[-1].name]),
            "the region": before and [*shaping, bool(settings.simulations)],
            "the drawing code": code_digest(*_DRAWING_CODE),
            "seed": seed,
            "k": step.k,
            "survey_fraction": settings.survey_fraction,
            "failures": settings.failures,
            "the number of examples": [*share, training.validation],
        }

        def make() -> Stored:
            made, like = calls.made(), no_orders(self.problem.simulator, settings, step.k)
            region = ConstrainedPrior(prior)
            if before:
                region = next_region(settings, step, self.placed[-1].step, before, like)
            made = calls.made() - made
            own = [placed.commission for placed in self.placed]
            others = left_on(self.shelf, settings.seed, prior, [p.name for p in self.placed])
            rng = stream(seed, "examples", digest([other.seeds for other in others]))  # New seeds.
            ordered = commission(region, like, share, training, own[-2:] + others, self.shelf, rng)
            return replace(ordered, charged=ordered.charged + made).stored()

        path = cache.entry(self.cache, "orders", inputs)
        return self.adopt(step, path.name, inputs, cache.fetch(path, make)[0])

    def adopt(self, step: Step, name: str, inputs: dict[str, Any], stored: Stored) -> Placed:
        """The next round, from the commission that is `stored` under `name`."""
        simulator = self.problem.simulator
        ordered = Commission.of(stored, simulator.prior)
        orders = ordered.orders(no_orders(simulator, self.settings, step.k))
        spare = [p.supply.orders for p in self.placed if ordered.lessons is not None]
        supply = Supply(ordered.region, orders, self.shelf, self._seed, ordered.lessons, spare)
        leave_on(self.shelf, self.settings.seed, name)
        self.placed.append(Placed(len(self.placed) + 1, step, name, inputs, ordered, supply))
        return self.placed[-1]

    @property
    def _seed(self) -> int:
        return int(stream(self.settings.seed, "round", len(self.placed) + 1).integers(2**63))
