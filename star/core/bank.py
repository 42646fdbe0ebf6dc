"""The simulation bank: where a round's catalogues come from.

A simulator that can be called makes them on demand, within a budget or not, on whatever workers it
is given. Catalogues that were simulated beforehand are another `Bank`.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from star.core.archive import Archive
from star.core.design import Design
from star.core.proposals.placement import Placed, Placement
from star.core.proposals.proposal import Proposal
from star.core.proposals.reuse import Overlap
from star.core.requests import Requests
from star.core.rounds import Round, Step
from star.core.runtime import Cache
from star.core.simulations import Simulations
from star.core.sizing import MOST_PAIRS, Budget, Share, ladder
from star.problem import calls
from star.seeding import stream


class Bank(ABC):
    """In each round it is asked to `admit`, for a `proposal`, and to `draw`, in that order."""

    archive: Archive

    @property
    def may_call(self) -> bool:
        """Whether a check may make calls of its own."""
        return False

    def has_spare(self, rounds: Sequence[Round]) -> bool:
        """Whether there are simulations for a round that the schedule could do without."""
        return True

    def admit(self, step: Step | None, rounds: Sequence[Round]) -> Step | None:
        """The step that it can serve, when the schedule wants `step`, or with None wants to end."""
        return step

    @abstractmethod
    def proposal(self, step: Step, rounds: Sequence[Round]) -> Proposal:
        """The prior, and later the prior truncated around the latest posterior of `rounds`."""

    @abstractmethod
    def draw(self, proposal: Proposal, step: Step, rounds: Sequence[Round]) -> Simulations:
        """Calls at independent draws of `proposal`, each for 1/k of the survey."""

    @abstractmethod
    def limit(self, simulations: Simulations) -> str:
        """What keeps a last round from having more `simulations`, such as a setting's name."""

    def calls(self, earlier: int = 0) -> int:
        """What the run has cost so far, if its `earlier` passes cost so many."""
        return earlier + calls.made()


@dataclass
class SimulatorBank(Bank):
    """Its calls are `like` those."""

    like: Requests
    budget: Budget
    placement: Placement
    seed: int
    archive: Archive = field(default_factory=Archive)
    cache: Cache = field(default_factory=Cache)
    _designs: list[Design] = field(default_factory=list)
    _probing: int = 0  # calls that placing the latest proposal took

    @property
    def may_call(self) -> bool:
        return self.budget.total is None

    def limit(self, simulations: Simulations) -> str:
        if self.budget.last.stated:
            return "last_round.examples"
        most = simulations.sizes[-1] >= MOST_PAIRS
        return "cap" if most or self.budget.total is None else "simulations"

    def has_spare(self, rounds: Sequence[Round]) -> bool:
        return self.budget.has_spare(rounds)

    def proposal(self, step: Step, rounds: Sequence[Round]) -> Proposal:
        placed = Placed(Proposal(self.like.simulator.prior), 0)
        if rounds:
            latest = rounds[-1].truncation, rounds[-1].step
            placed = self.cache("proposal", self.placement.around, *latest, step, self._like(step))
        self._probing = placed.calls
        return placed.proposal

    def draw(self, proposal: Proposal, step: Step, rounds: Sequence[Round]) -> Simulations:
        sources = self._designs[-2:], self.archive, round_seed(self.seed, len(rounds) + 1)
        inputs = Placed(proposal, self._probing), self._like(step), self.budget.share(step, rounds)
        return self.adopt(self.cache("design", _design, *inputs, *sources), step, rounds)

    def adopt(self, design: Design, step: Step, rounds: Sequence[Round]) -> Simulations:
        """The simulations of `design`, as those of the round after `rounds`."""
        self._designs.append(design)
        budgeted = design.embedding_calls is not None
        return Simulations(
            design.proposal,
            self._like(step).at(design.theta, design.seeds),
            self.archive,
            round_seed(self.seed, len(rounds) + 1),
            design.embedding_calls,
            [done.simulations.requests for done in rounds if budgeted],
            design.held_out,
            ladder(design.first, len(design.seeds) - design.held_out)[:-1],
            design.new,
            design.other_calls,
        )

    def _like(self, step: Step) -> Requests:
        return replace(self.like, fraction=self.like.fraction / step.k)


def round_seed(seed: int, index: int) -> int:
    return int(stream(seed, "round", index).integers(2**63))


def _design(
    proposal: Placed,
    like: Requests,
    size: Share,
    earlier_rounds: Sequence[Design],
    archive: Archive,
    seed: int,
) -> Design:
    """One earlier round's calls are reused by rejection sampling, and new ones make up the rest.

    Together they are independent draws of the proposal, so nothing downstream needs weights.
    """
    others, cut, usual = archive.earlier(), like.subsamples, size.size
    rng = stream(seed, "design", *(int(d.seeds.sum()) % 2**32 for d in others))  # Seeds of its own.
    held = -(-usual.held_out() // cut)
    wanted = held - (-usual.pairs // cut)
    limit = wanted if size.calls is None else size.calls
    sources = [d for d in (*earlier_rounds, *others) if d.fraction == like.called_fraction]
    theta, seeds, new = _drawn(proposal.proposal, sources, wanted, limit, rng)
    new |= ~archive.located(like.at(theta, seeds)).kept
    count = int(np.searchsorted(new.cumsum(), limit, "right"))
    if count < wanted:
        held = min(usual.held_out(round(count * cut / (1 + usual.validation))) // cut, count // 4)
    drawn = proposal.proposal, theta[:count], seeds[:count], like.called_fraction, held
    costs = new[:count].astype("i1"), (size.embedding_calls or 0) + proposal.calls
    return Design(*drawn, size.embedding_calls, *costs, size.first)


def _drawn(
    proposal: Proposal, sources: Sequence[Design], wanted: int, limit: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Up to `wanted` parameters and seeds, and which are new: about `limit` at most."""
    least = min(wanted, limit)
    found = [(overlap, s) for s in sources if (overlap := Overlap.of(proposal, s.proposal, rng))]
    if not found:
        theta = proposal.sample(least, rng)
        return theta, rng.integers(2**63, size=least), np.ones(least, bool)
    overlap, source = min(found, key=lambda pair: pair[0].fresh(least, len(pair[1].seeds)))
    counts = np.linspace(least, min(wanted, limit + len(source.seeds)), 40)
    count = max(int(n) for n in counts if overlap.fresh(n, len(source.seeds)) <= limit)
    theta, rows = overlap.merged(source.theta, count, rng)
    return theta, np.where(rows < 0, rng.integers(2**63, size=count), source.seeds[rows]), rows < 0
