"""All the catalogues at hand, and those among them that are exact draws of a round's proposal."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from star.core.archive import Archive
from star.core.proposals.proposal import Proposal
from star.core.proposals.reuse import chances
from star.core.requests import Requests
from star.core.runtime import Workers
from star.problem.simulator import Simulator
from star.runs.files.listing import Listing
from star.runs.files.simulator import FileSimulator
from star.seeding import stream

FEWEST_TESTS, _MOST_TESTS = 300, 1000
_TESTS = 1 / 6  # of the rows are held back to validate on, if that makes enough
_FOR_EMBEDDING, _FEWEST_FOR_EMBEDDING, _MOST_FOR_EMBEDDING = 0.12, 40, 1000
_CLOSE = 1.5  # the radius to which rows that a proposal has no use for can train its embedding
_PROBES = 8000


@dataclass(frozen=True)
class _File:
    path: Path
    failed = False  # A listing has the mark of a failure only where failures are allowed.

    def read(self, simulator: Simulator) -> np.ndarray | None:
        assert isinstance(simulator, FileSimulator)
        return simulator.read(self.path)


@dataclass(frozen=True)
class Choice:
    """Rows of the pool, each kind in random order."""

    pairs: np.ndarray
    embedding: np.ndarray  # Further ones are taken from the `rest`.
    tests: np.ndarray
    rest: np.ndarray


@dataclass
class Pool:
    """Batches of rows, each from a known proposal. A row's lots are drawn blind to its file."""

    requests: Requests
    seed: int
    _batches: list[tuple[Proposal, slice]] = field(default_factory=list)
    _lots: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))  # for thinning, for order

    def add(self, number: int, proposal: Proposal, listing: Listing) -> None:
        old, rows = self.requests, len(listing.theta)
        self._batches.append((proposal, slice(len(old), len(old) + rows)))
        self._lots = np.vstack([self._lots, stream(self.seed, "lots", number).random((rows, 2))])
        theta, seeds = np.vstack([old.theta, listing.theta]), np.append(old.seeds, listing.marks())
        places = [*(old.places or ()), *map(_File, listing.paths)]
        self.requests = replace(old, theta=theta, seeds=seeds, places=places)

    def first(self, batches: int) -> "Pool":
        """As it was with so many batches. Rows keep their numbers."""
        end = self._batches[batches - 1][1].stop
        return Pool(self.requests[:end], self.seed, self._batches[:batches], self._lots[:end])

    def archive(self, workers: Workers) -> Archive:
        """One that knows where every row's file is, and copies none."""
        places = zip(self.requests.identities(), self.requests.places or (), strict=True)
        return Archive(workers, index={key: place for key, place in places if place})

    def draws(
        self, proposal: Proposal, posterior: np.ndarray | None, rng: np.random.Generator
    ) -> np.ndarray:
        """The rows that are independent draws of `proposal`, which lies around `posterior`."""
        probes = [proposal.sample(_PROBES, rng), *([] if posterior is None else [posterior])]
        kept = np.concatenate(
            [
                np.ones(rows.stop - rows.start)
                if source is proposal
                else chances(proposal, source, self.requests.theta[rows], *probes)
                for source, rows in self._batches
            ]
        )
        return self.shuffled(np.flatnonzero(self._lots[:, 0] < kept))

    def shuffled(self, rows: np.ndarray) -> np.ndarray:
        return rows[np.argsort(self._lots[rows, 1])]

    def choice(
        self, proposal: Proposal, draws: np.ndarray, most: int, trained: Sequence[int]
    ) -> Choice:
        """At most `most` pairs. No test is among the rows that were `trained` on before."""
        tests = draws[self._lots[draws, 1] > 1 - _TESTS]
        enough = len(tests) >= FEWEST_TESTS and not np.isin(tests, trained).any()
        tests = tests[-_MOST_TESTS:] if enough else tests[:0]
        draws = draws[: len(draws) - len(tests)]
        rest = self.shuffled(np.setdiff1d(np.arange(len(self.requests)), [*draws, *tests]))
        close = int(np.sum(proposal.radius(self.requests.theta[rest]) < _CLOSE))
        wanted = min(round(_FOR_EMBEDDING * len(draws)), _MOST_FOR_EMBEDDING)
        count = min(len(draws) - max(wanted - close, _FEWEST_FOR_EMBEDDING), most)
        return Choice(draws[:count], draws[count:], tests, rest)
