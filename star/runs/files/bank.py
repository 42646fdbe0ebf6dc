"""A `Bank` of catalogues that were simulated beforehand, which asks for more when it needs them.

The first round is the table under its own distribution, and only locates the posterior. Every later
one is under the true prior, and may be the last.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from star.compute.dispatch import Processes
from star.config.method import pattern
from star.config.sizes import size_of
from star.console import say, warn
from star.core.bank import Bank, round_seed
from star.core.design import Design
from star.core.proposals.box import MOST_REACH, Box, box_of, cut_to, reach
from star.core.proposals.proposal import Proposal
from star.core.rounds import Round, Step
from star.core.schedule import Scheduler
from star.core.simulations import Simulations
from star.core.sizing import MOST_PAIRS
from star.errors import CatalogueError, InferenceError
from star.io.arrays import Stored
from star.runs.files.located import Located
from star.runs.files.pool import Pool
from star.runs.files.problem import FilesProblem
from star.runs.files.tables import RequestedTable, RequestedTables, Sizes
from star.runs.preflight import check_plausible
from star.seeding import stream
from star.settings import Settings
from star.store.cache import DiskCache
from star.store.fingerprint import digest
from star.store.formats import encode

_GROWTHS = 1.0, 1.4, 2.0  # of a proposal, for as long as it holds under twice the least rows
_WORTH_TRYING, _LOST = 0.1, 0.2  # a posterior's `reach`: at most, and from which it says nothing
_HOLDS, _HOLDS_WELL = 0.1, 0.02  # a posterior's boundary mass in a proposal asked for before
_MOST_TRIES = 3  # rounds in a row with no new catalogue


class _Offer(NamedTuple):
    step: Step
    simulations: Simulations


class FilesBank(Bank):
    """Which step it can serve depends on the rows at hand, so it chooses them in `admit`."""

    def __init__(
        self,
        problem: FilesProblem,
        settings: Settings,
        workers: Processes,
        cache: DiskCache,
        folder: Path,
    ) -> None:
        self._problem, self._settings, self._cache = problem, settings, cache
        self._prior = prior = problem.simulator.prior
        self._tables = RequestedTables(folder, problem, settings.failures == "impossible")
        self._asked = self._tables.made_for("training")
        self._complete = [table for table in self._asked if not table.listing.missing()]
        self._stated, self._box = Proposal(problem.stated), box_of(problem.stated, prior)
        self._pool = Pool(pattern(problem.simulator, settings), settings.seed)
        self._pool.add(0, self._stated, problem.listing)
        for table in self._complete:
            self._pool.add(table.number, table.proposal, table.listing)
        self.archive = self._pool.archive(workers)
        asked = sum(len(table.listing.theta) for table in self._asked)
        self._sizes = Sizes(settings, len(prior.names), asked)
        one_round = {"k": [1], "rounds": 1, "rounds_k1": 1, "auto": False, "until_settled": True}
        schedule = settings.schedule.model_copy(update=one_round)
        self.scheduler = Scheduler(
            schedule, 1, settings.tolerance, most_last_rounds=schedule.most_rounds
        )
        self._trained: list[int] = []
        self._taken: list[RequestedTable] = []
        self._tries, self._index = 0, 1
        self._offer: _Offer | None = None

    def admit(self, step: Step | None, rounds: Sequence[Round]) -> Step | None:
        self._index = len(rounds) + 1
        self._offer = self._later(step, rounds) if rounds else self._first()
        return self._offer.step if self._offer else None

    def proposal(self, step: Step, rounds: Sequence[Round]) -> Proposal:
        assert self._offer is not None
        return self._offer.simulations.proposal

    def draw(self, proposal: Proposal, step: Step, rounds: Sequence[Round]) -> Simulations:
        assert self._offer is not None
        return self._offer.simulations

    def limit(self, simulations: Simulations) -> str:
        size = size_of(self._settings, last=True)
        if simulations.sizes[-1] >= size.pairs and (size.stated or not self._settings.simulations):
            return "last_round.examples" if size.stated else "cap"
        return "simulations" if self._settings.simulations else "files"

    def calls(self, earlier: int = 0) -> int:
        """Those that the run asked for."""
        return sum(len(table.listing.theta) for table in self._complete)

    def _first(self) -> _Offer:
        rows = len(self._problem.listing.theta)
        if rows < self._sizes.enough // 2:
            return self._from_prior(f"The table's {rows:,} catalogues are too few to learn from")
        offer = self._place(self._pool.first(1), self._stated, np.arange(rows), Step(1), self._box)
        try:
            check_plausible(self._problem, 1, offer.simulations)
        except CatalogueError as error:
            if not self._box or str(error) in [d.message for d in self._problem.unsimulated]:
                raise
            warn(f"With simulator.drawn_from in place of the prior: {error}")
            return self._from_prior("No catalogue of the table is like the data")
        return offer

    def _later(self, wanted: Step | None, rounds: Sequence[Round]) -> _Offer | None:
        latest, most = rounds[-1], self._settings.schedule.most_rounds
        found = Located(latest.truncation, self._pool.requests, self._settings)
        share, name = reach(found.samples, self._prior.names, latest.simulations.box)
        cut = share > MOST_REACH
        why = f"The posterior of {name} reaches beyond simulator.drawn_from" if cut else None
        if share > _LOST and all(table.proposal.bound for table in self._taken):
            return self._from_prior(str(why))
        repeat = wanted is not None and wanted.repeat
        usable, step = latest.step.last and not cut, Step(1, last=True, repeat=repeat)
        done = usable and (wanted is None or (latest.step.repeat and not repeat))
        sought, limit = (
            found.inflated() if cut or repeat else found,
            _HOLDS_WELL if done else _HOLDS,
        )
        holding = [t for t in self._ahead if t.proposal.bound and sought.lies_in(t.proposal, limit)]
        for table in reversed(holding):
            if table.number in [other.number for other in self._complete]:
                return self._take(table, step, found.samples)
        last_rounds = sum(each.step.last for each in rounds)
        errors = latest.truncation.errors
        if done and errors and (size := self._sizes.further(latest.size, errors.worst)):
            why = f"The posterior's numerical error is {errors.worst:.2f} σ"
            if holding:
                raise holding[-1].wait()
            raise self._tables.ask(why, found.proposal(), size, "training", self._rng("asking"))
        if done or (usable and last_rounds >= most):
            return None
        if last_rounds > most:
            raise InferenceError(f"{why}, even after {len(rounds)} rounds")
        self._box = {} if cut and latest.step.last else self._box
        offer, near = self._at_hand(sought if repeat else found, step)
        if offer:
            return offer
        if holding:
            raise holding[-1].wait()
        if repeat:
            why = why or "The posterior presses against the region that was simulated"
        why = why or (
            f"Too few catalogues lie near the data: {near:,} of {len(self._pool.requests):,}, "
            f"where {self._sizes.enough:,} are needed"
        )
        wide = self.scheduler.too_wide(latest) and not latest.step.repeat
        if size := self._sizes.request(2 / 3 if wide or cut else 1, why, usable):
            raise self._tables.ask(why, sought.proposal(), size, "training", self._rng("asking"))
        return None

    def _from_prior(self, why: str) -> _Offer:
        """When the table cannot tell where the posterior is."""
        self._box = {}
        for table in (table for table in self._ahead if table.proposal.bound is None):
            if table.listing.missing():
                raise table.wait()
            offer = self._take(table, Step(1), None)
            check_plausible(self._problem, 1, offer.simulations)
            return offer
        whole, size = Proposal(self._prior), self._sizes.request(1 / 3, why, False)
        raise self._tables.ask(why, whole, size, "training", self._rng("asking"))

    def _take(self, table: RequestedTable, step: Step, posterior: np.ndarray | None) -> _Offer:
        self._taken, self._tries = [*self._taken, table], 0
        # Later tables are left out, so that their arrival does not change the round that asked.
        pool = self._pool.first(1 + sum(t.number <= table.number for t in self._complete))
        draws = pool.draws(table.proposal, posterior, self._rng("thinning"))
        return self._place(pool, table.proposal, draws, step, {})

    def _at_hand(self, found: Located, step: Step) -> tuple[_Offer | None, int]:
        """A round that needs no new catalogue, if there can be one; and the rows that it has."""
        inside = reach(found.samples, self._prior.names, self._box)[0] <= _WORTH_TRYING
        box, options = self._box if inside else {}, []
        for growth in _GROWTHS:
            proposal = replace(found.proposal(growth), prior=cut_to(self._prior, box))
            draws = self._pool.draws(proposal, found.samples, self._rng("thinning"))
            options.append((proposal, draws))
            if len(draws) >= max(2 * self._sizes.least, self._sizes.enough):
                break
        proposal, draws = max(options, key=lambda option: len(option[1]))
        self._tries += 1
        if len(draws) < self._sizes.enough or self._tries > _MOST_TRIES:
            return None, min(len(options[0][1]), len(draws))
        return self._place(self._pool, proposal, draws, step, box), len(draws)

    def _place(
        self, pool: Pool, proposal: Proposal, draws: np.ndarray, step: Step, box: Box
    ) -> _Offer:
        size = size_of(self._settings, step.last)
        if step.last and self._settings.simulations and not size.stated:
            size = size._replace(pairs=MOST_PAIRS)  # The user's limit replaces the default cap.
        most = size.pairs + size.held_out()
        choice = pool.choice(proposal, pool.shuffled(draws), most, self._trained)
        self._trained += choice.pairs.tolist()
        requests = pool.requests[choice.pairs]
        held = size.held_out(round(len(requests) / (1 + size.validation)))
        held = most - size.pairs if len(requests) == most else min(held, len(requests) // 4)
        rows = requests.theta, requests.seeds, 1.0, held
        design = encode("design", Design(proposal, *rows, 0, np.zeros(len(requests), "i1"), 0))
        stored = Stored(design.arrays | {"tests": pool.requests.seeds[choice.tests]}, design.facts)
        inputs = {
            "the table or its files": digest(pool.requests.seeds),
            "the rows chosen": digest(stored),
        }
        self._cache.fetch("design", inputs, lambda: stored)  # Validation looks up its `tests`.
        if step.last:
            say(f"{len(requests):,} of the {len(pool.requests):,} catalogues lie near the data")
        spare = [pool.requests[choice.rest], pool.requests[choice.embedding]]
        seed = round_seed(self._settings.seed, self._index)
        return _Offer(
            step, Simulations(proposal, requests, self.archive, seed, 0, spare, held, box=box)
        )

    @property
    def _ahead(self) -> list[RequestedTable]:
        return [t for t in self._asked if not self._taken or t.number > self._taken[-1].number]

    def _rng(self, purpose: str) -> np.random.Generator:
        return stream(self._settings.seed, purpose, self._index)
