"""Choosing each round from the catalogues at hand, or else asking for more.

The first round is the table under its own distribution, and only locates the posterior. Every later
one is under the true prior, and may be the last.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from star.compute.team import Team
from star.console import say, warn
from star.errors import CatalogueError, InferenceError
from star.inference.box import MOST_REACH, Box, box_of, cut_to, reach
from star.inference.constrained_prior import ConstrainedPrior
from star.io.store import Stored
from star.pipeline.budget import held_out
from star.pipeline.commission import Commission
from star.pipeline.files.located import Located
from star.pipeline.files.pool import Pool
from star.pipeline.files.requests import Request, Requests
from star.pipeline.files.sizes import Sizes
from star.pipeline.placing import Placed, no_orders
from star.pipeline.preflight import check_plausible
from star.pipeline.rounds import Outcome
from star.pipeline.schedule import Step
from star.pipeline.supply import Supply
from star.runs import cache
from star.runs.files.problem import FilesProblem, prior_digest
from star.runs.fingerprint import digest
from star.runs.folder import Run
from star.seeding import stream
from star.settings import Settings

_GROWTHS = 1.0, 1.4, 2.0  # of a region, for as long as it holds under twice the least rows
_FAR_TOO_WIDE = 3.0  # a region's width over its posterior's, in units of the focus's
_WORTH_TRYING, _LOST = 0.1, 0.2  # a posterior's `reach`: at most, and from which it says nothing
_HOLDS, _HOLDS_WELL = 0.1, 0.02  # a posterior's pressure on a region that was asked for before
_MOST_TRIES = 3  # rounds in a row with no new catalogue


class FromFiles:
    may_call = False

    def __init__(self, problem: FilesProblem, settings: Settings, run: Run, team: Team) -> None:
        self._problem, self._settings, self._run = problem, settings, run
        self._prior = prior = problem.simulator.prior
        self._requests = Requests(run.folder, problem, settings.failures == "impossible")
        self._asked = self._requests.made_for("training")
        self._complete = [r for r in self._asked if not r.listing.missing()]
        self._table, self._box = ConstrainedPrior(problem.stated), box_of(problem.stated, prior)
        self._pool = Pool(no_orders(problem.simulator, settings), settings.seed)
        self._pool.add(0, self._table, problem.listing)
        for request in self._complete:
            self._pool.add(request.number, request.region, request.listing)
        self.shelf = self._pool.shelf(run.cache, team, settings.workers)
        asked = sum(len(request.listing.theta) for request in self._asked)
        self._sizes = Sizes(settings, len(prior.names), asked)
        self._trained: list[int] = []
        self._taken: list[Request] = []
        self._tries = 0

    def calls(self, earlier: int) -> int:
        """Those that the run asked for."""
        return sum(len(request.listing.theta) for request in self._complete)

    def next(self, previous: Outcome | None) -> Placed | None:
        if previous is None:
            return self._first()
        record, schedule = previous.record, self._settings.schedule
        found = Located(previous, self._pool.orders, self._settings)
        share, name = reach(found.samples, self._prior.names, record.get("box", {}))
        cut = share > MOST_REACH
        why = f"The posterior of {name} reaches beyond simulator.drawn_from" if cut else None
        if share > _LOST and all(request.region.bound for request in self._taken):
            return self._from_prior(str(why))
        repeat = record["pressed"] and self._count("repeat") < schedule.extra_rounds
        wide = (
            record["narrowing"] > _FAR_TOO_WIDE * (schedule.focus or 2.2) and not record["repeat"]
        )
        usable, step = record["last"] and not cut, Step(1, last=True, repeat=repeat)
        done, sought = usable and not (repeat or wide), found.inflated() if cut or repeat else found
        limit = _HOLDS_WELL if done else _HOLDS
        holding = [r for r in self._ahead if r.region.bound and sought.lies_in(r.region, limit)]
        for request in reversed(holding):
            if request.number in [other.number for other in self._complete]:
                return self._take(request, step, found.samples)
        if done or (usable and self._count("last") >= schedule.most_rounds):
            return None
        if self._count("last") > schedule.most_rounds:
            raise InferenceError(f"{why}, even after {len(self._run.rounds)} rounds")
        self._box = {} if cut and record["last"] else self._box
        placed, near = self._at_hand(sought if repeat else found, step)
        if placed:
            return placed
        if holding:
            raise holding[-1].wait()
        if repeat:
            why = why or "The posterior presses against the region that was simulated"
        why = why or (
            f"Too few catalogues lie near the data: {near:,} of {len(self._pool.orders):,}, where "
            f"{self._sizes.enough:,} are needed"
        )
        if size := self._sizes.request(2 / 3 if wide or cut else 1, why, usable):
            raise self._requests.ask(why, sought.region(), size, "training", self._rng("asking"))
        return None

    def _first(self) -> Placed:
        rows = len(self._problem.listing.theta)
        if rows < self._sizes.enough // 2:
            return self._from_prior(f"The table's {rows:,} catalogues are too few to learn from")
        placed = self._place(self._pool.first(1), self._table, np.arange(rows), Step(1), self._box)
        try:
            check_plausible(self._problem, 1, placed.supply)
        except CatalogueError as error:
            if not self._box or str(error) in [doubt.message for doubt in self._problem.unmade]:
                raise
            warn(f"With simulator.drawn_from in place of the prior: {error}")
            return self._from_prior("No catalogue of the table is like the data")
        return placed

    def _from_prior(self, why: str) -> Placed:
        """When the table cannot tell where the posterior is."""
        self._box = {}
        for request in (r for r in self._ahead if r.region.bound is None):
            if request.listing.missing():
                raise request.wait()
            placed = self._take(request, Step(1), None)
            check_plausible(self._problem, 1, placed.supply)
            return placed
        whole, size = ConstrainedPrior(self._prior), self._sizes.request(1 / 3, why, False)
        raise self._requests.ask(why, whole, size, "training", self._rng("asking"))

    def _take(self, request: Request, step: Step, posterior: np.ndarray | None) -> Placed:
        self._taken, self._tries = [*self._taken, request], 0
        # Later tables are left out, so that their arrival does not change the round that asked.
        pool = self._pool.first(1 + sum(r.number <= request.number for r in self._complete))
        draws = pool.draws(request.region, posterior, self._rng("thinning"))
        return self._place(pool, request.region, draws, step, {})

    def _at_hand(self, found: Located, step: Step) -> tuple[Placed | None, int]:
        """A round that needs no new catalogue, if there can be one; and the rows that it has."""
        inside = reach(found.samples, self._prior.names, self._box)[0] <= _WORTH_TRYING
        box, options = self._box if inside else {}, []
        for region in self._regions(found, box):
            options.append((region, self._pool.draws(region, found.samples, self._rng("thinning"))))
            if len(options[-1][1]) >= max(2 * self._sizes.least, self._sizes.enough):
                break
        region, draws = max(options, key=lambda option: len(option[1]))
        self._tries += 1
        if len(draws) < self._sizes.enough or self._tries > _MOST_TRIES:
            return None, min(len(options[0][1]), len(draws))
        return self._place(self._pool, region, draws, step, box), len(draws)

    def _regions(self, found: Located, box: Box) -> Iterator[ConstrainedPrior]:
        for growth in _GROWTHS:
            yield replace(found.region(growth), prior=cut_to(self._prior, box))

    def _place(
        self, pool: Pool, region: ConstrainedPrior, draws: np.ndarray, step: Step, box: Box
    ) -> Placed:
        settings, index = self._settings, len(self._run.rounds) + 1
        training = settings.training_for(step.last)
        most = training.examples + held_out(training, training.examples)
        choice = pool.choice(region, pool.shuffled(draws), most, self._trained)
        self._trained += choice.examples.tolist()
        orders = pool.orders[choice.examples]
        held = held_out(training, round(len(orders) / (1 + training.validation)))
        held = most - training.examples if len(orders) == most else min(held, len(orders) // 4)
        ordered = Commission(region, orders.theta, orders.seeds, 1.0, held, 0, 0)
        spare = [pool.orders[choice.rest], pool.orders[choice.lessons]]
        seed = int(self._rng("round").integers(2**63))
        stored = ordered.stored()
        stored = Stored(stored.arrays | {"tests": pool.orders.seeds[choice.tests]}, stored.facts)
        inputs = {
            "the simulator (its code, settings or prior)": self._problem.simulator_digest,
            "the table or its files": digest([stored.arrays, [part.seeds for part in spare]]),
            "simulator.drawn_from": [prior_digest(region.prior), box],
            "seed": seed,
            "failures": settings.failures,
            "the number of examples": held,
        }
        path = cache.entry(self._run.cache, "orders", inputs)
        cache.fetch(path, lambda: stored)
        if step.last:
            say(
                f"{len(orders):,} of the {len(pool.orders):,} catalogues are examples near the data"
            )
        supply = Supply(region, orders, self.shelf, seed, 0, spare)
        return Placed(index, step, path.name, inputs, ordered, supply, {"box": box})

    @property
    def _ahead(self) -> list[Request]:
        return [r for r in self._asked if not self._taken or r.number > self._taken[-1].number]

    def _count(self, kind: str) -> int:
        return sum(record[kind] for record in self._run.rounds)

    def _rng(self, purpose: str) -> np.random.Generator:
        return stream(self._settings.seed, purpose, len(self._run.rounds) + 1)
