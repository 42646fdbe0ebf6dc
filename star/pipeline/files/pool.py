"""All the catalogues at hand, and those among them that are exact draws of a round's region."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from star.compute.team import Team
from star.inference.constrained_prior import ConstrainedPrior
from star.inference.thinning import chances
from star.pipeline.orders import Orders
from star.pipeline.shelf import Shelf
from star.runs.files.listing import Listing
from star.seeding import stream

FEWEST_TESTS, _MOST_TESTS = 300, 1000
_TESTS = 1 / 6  # of the rows are held back to validate on, if that makes enough
_LESSONS, _FEWEST_LESSONS, _MOST_LESSONS = 0.12, 40, 1000
_CLOSE = 1.5  # the depth to which rows that a region has no use for can serve as its lessons
_PROBES = 8000


@dataclass(frozen=True)
class Choice:
    """Rows of the pool, each kind in random order."""

    examples: np.ndarray
    lessons: np.ndarray  # Further ones are taken from the `rest`.
    tests: np.ndarray
    rest: np.ndarray


@dataclass
class Pool:
    """Batches of rows, each from a known region. A row's lots are drawn once, blind to its file."""

    orders: Orders
    seed: int
    _batches: list[tuple[ConstrainedPrior, slice]] = field(default_factory=list)
    _lots: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))  # for thinning, for order

    def add(self, number: int, region: ConstrainedPrior, listing: Listing) -> None:
        old, rows = self.orders, len(listing.theta)
        self._batches.append((region, slice(len(old), len(old) + rows)))
        self._lots = np.vstack([self._lots, stream(self.seed, "lots", number).random((rows, 2))])
        theta, seeds = np.vstack([old.theta, listing.theta]), np.append(old.seeds, listing.marks())
        places = [*(old.places or ()), *listing.paths]
        self.orders = replace(old, theta=theta, seeds=seeds, places=places)

    def first(self, batches: int) -> "Pool":
        """As it was with so many batches. Rows keep their numbers."""
        end = self._batches[batches - 1][1].stop
        return Pool(self.orders[:end], self.seed, self._batches[:batches], self._lots[:end])

    def shelf(self, folder: Path, team: Team, workers: int | None) -> Shelf:
        """One that knows where every row's file is, and copies none."""
        index = dict(zip(self.orders.keys(), self.orders.places or (), strict=True))
        return Shelf(folder / "no-catalogues", False, 0, 0, 0, team, workers, None, index)

    def draws(
        self, region: ConstrainedPrior, posterior: np.ndarray | None, rng: np.random.Generator
    ) -> np.ndarray:
        """The rows that are independent draws of `region`, which lies around `posterior`."""
        probes = [region.sample(_PROBES, rng), *([] if posterior is None else [posterior])]
        kept = np.concatenate(
            [
                np.ones(rows.stop - rows.start)
                if source is region
                else chances(region, source, self.orders.theta[rows], *probes)
                for source, rows in self._batches
            ]
        )
        return self.shuffled(np.flatnonzero(self._lots[:, 0] < kept))

    def shuffled(self, rows: np.ndarray) -> np.ndarray:
        return rows[np.argsort(self._lots[rows, 1])]

    def choice(
        self, region: ConstrainedPrior, draws: np.ndarray, most: int, trained: Sequence[int]
    ) -> Choice:
        """At most `most` examples. No test is among the rows that were `trained` on before."""
        tests = draws[self._lots[draws, 1] > 1 - _TESTS]
        enough = len(tests) >= FEWEST_TESTS and not np.isin(tests, trained).any()
        tests = tests[-_MOST_TESTS:] if enough else tests[:0]
        draws = draws[: len(draws) - len(tests)]
        rest = self.shuffled(np.setdiff1d(np.arange(len(self.orders)), [*draws, *tests]))
        close = int(np.sum(region.depth(self.orders.theta[rest]) < _CLOSE))
        wanted = min(round(_LESSONS * len(draws)), _MOST_LESSONS)
        count = min(len(draws) - max(wanted - close, _FEWEST_LESSONS), most)
        return Choice(draws[:count], draws[count:], tests, rest)
