"""The catalogues that a round's features are fitted on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from star.errors import SimulatorError
from star.inference.constrained_prior import ConstrainedPrior
from star.inference.widening import widened
from star.pipeline.orders import Orders
from star.pipeline.shelf import Shelf
from star.pipeline.simulation import Thinned, thinned
from star.seeding import stream

_TELLING = 15  # Lessons are spread as widely as the posterior of so many objects.
_MOST_LESSONS = 4000
_READ_TWICE, _READ_TWICE_BYTES = 300, 3e7  # What a budget always keeps of a round: the greater.
_LEAST_SUCCESS = 0.05


@dataclass(frozen=True)
class Supply:
    """`orders` are the round's own, drawn from `region`.

    Under a budget there are at most `lessons` further calls, and no call is made twice. The
    lessons are then eked out with the `spare` catalogues of earlier rounds.
    """

    region: ConstrainedPrior
    orders: Orders
    shelf: Shelf
    seed: int
    lessons: int | None = None
    spare: Sequence[Orders] = ()

    @property
    def workers(self) -> int:
        return self.shelf.team.workers(self.shelf.workers)

    def near(self, count: int) -> Orders:
        """Up to `count` of the round's own calls, for whatever is fitted without their θ."""
        if self.lessons is None:
            return self.shelf.filled(self.orders[:count])
        most = max(_READ_TWICE, int(_READ_TWICE_BYTES / max(self.shelf.size, 1)))
        return self.shelf.filled(self.orders[: min(count, most)], needed=True)

    def pilot(self, count: int, most: int) -> Thinned:
        """Up to `most` objects from each of the first `count` calls."""
        orders = self.near(count)
        found = thinned(orders, most, self.workers)
        if len(found.sets) < _LEAST_SUCCESS * len(orders):
            raise SimulatorError(
                f"The simulator failed in {len(orders) - len(found.sets)} of {len(orders)} calls, "
                "which leaves too few to learn from. failures=stop shows why"
            )
        return found

    def taught(self, count: int, size: float, most: int) -> Thinned:
        """The same for about `count` lessons, which no network is trained or judged on."""
        factor, rng = math.sqrt(size / _TELLING) / 2.2, stream(self.seed, "lessons")
        limit = min(len(self.orders) // 3, _MOST_LESSONS) if self.lessons is None else self.lessons
        like, parts = self.orders, []
        if limit:
            theta = widened(self.region, limit, factor, rng)
            fresh = like.alike(theta, rng)[:count]
            parts.append(self.shelf.filled(fresh, needed=self.lessons is not None))
        for orders in reversed(self.spare):
            close = self.region.depth(orders.theta) < 1.5 * max(factor, 1)
            close = close if parts else np.ones(len(orders), bool)
            orders = self.shelf.located(orders[close & ~np.isin(orders.seeds, like.seeds)])
            parts.append(orders[orders.kept][: count - sum(map(len, parts))])
        theta, sizes, sets = zip(*(thinned(p, most, self.workers) for p in parts), strict=True)
        return Thinned(np.vstack(theta), np.hstack(sizes), [c for part in sets for c in part])
