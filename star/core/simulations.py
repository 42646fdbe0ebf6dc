"""A round's simulations. A call is made only when its catalogue is first needed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from star.core.archive import Archive
from star.core.proposals.box import Box
from star.core.proposals.overdispersion import overdispersed
from star.core.proposals.proposal import Proposal
from star.core.requests import Requests, Thinned, View
from star.core.runtime import Workers
from star.errors import SimulatorError
from star.seeding import stream

_TELLING = 15  # The embedding's θ are spread as widely as the posterior of so many objects.
_MOST_FOR_EMBEDDING = 4000
_READ_TWICE, _READ_TWICE_BYTES = 300, 3e7  # of a round are kept; the first under a budget
_LIKELY_GROWTH, _FEWEST_HELD = 6, 350
_LEAST_SUCCESS = 0.05


@dataclass(frozen=True)
class Simulations:
    """`requests` are draws of `proposal`, of which the first `held_out` are for validation.

    Under a budget the embedding makes at most `embedding_calls` further calls, and no call is made
    twice. Its training set is then completed with the `spare` catalogues of earlier rounds.
    """

    proposal: Proposal
    requests: Requests
    archive: Archive
    seed: int
    embedding_calls: int | None = None
    spare: Sequence[Requests] = ()
    held_out: int = 0
    smaller: Sequence[int] = ()  # numbers of calls to train on first, if the round may grow
    # The rest bears on no single catalogue or pair.
    new: np.ndarray | None = field(default=None, compare=False)  # [call]: which cost a call
    other_calls: int = field(default=0, compare=False)
    box: Box = field(default_factory=dict, compare=False)  # beyond which nothing was simulated

    @property
    def workers(self) -> Workers:
        return self.archive.workers

    @property
    def budgeted(self) -> bool:
        return self.embedding_calls is not None

    @property
    def sizes(self) -> list[int]:
        """The numbers of calls that it may train on, in increasing order."""
        return [*self.smaller, len(self.requests) - self.held_out]

    @property
    def pairs(self) -> int:
        """About how many the round may come to train on."""
        return min(self.sizes[-1], _LIKELY_GROWTH * self.sizes[0]) * self.requests.subsamples

    def viewed(self, view: View) -> "Simulations":
        """The same calls, with each set seen through `view`."""
        own, *spare = (replace(requests, view=view) for requests in (self.requests, *self.spare))
        return replace(self, requests=own, spare=spare)

    def held_out_for(self, size: int) -> int:
        """The calls for validation that go with that `size`."""
        return min(max(round(self.held_out * size / self.sizes[-1]), _FEWEST_HELD), self.held_out)

    def charged(self, made: np.ndarray) -> int:
        """To a budget, if it has `made` the calls of those numbers."""
        return self.other_calls + (0 if self.new is None else int(self.new[made].sum()))

    def first(self, count: int) -> Requests:
        """Up to `count` of the round's own calls, for whatever is fitted without their θ."""
        fit = int(_READ_TWICE_BYTES / max(self.archive.size * self.requests.called_fraction, 1))
        count = min(count, self.sizes[0], max(_READ_TWICE, fit) if self.budgeted else count)
        requests = self.requests[self.held_out : self.held_out + count]
        return self.archive.filled(requests, needed=self.budgeted or count <= fit)

    def thinned(self, count: int, most: int) -> Thinned:
        """Up to `most` objects from each of the first `count` calls."""
        requests = self.first(count)
        found = requests.thinned(most, self.workers)
        if len(found.sets) < _LEAST_SUCCESS * len(requests):
            failed = f"{len(requests) - len(found.sets)} of {len(requests)}"
            raise SimulatorError(
                f"The simulator failed in {failed} calls, which leaves too few to learn from. "
                "failures=stop shows why"
            )
        return found

    def for_embedding(self, count: int, most: int, size: float = 0) -> Thinned:
        """The same for about `count` further calls, which no estimator is trained or judged on.

        Their parameters are overdispersed as suits sets of `size` objects, and unwrapped.
        """
        factor, rng = math.sqrt(size / _TELLING) / 2.2, stream(self.seed, "lessons")
        own, limit, parts = self.requests, self.embedding_calls, []
        limit = (
            min(self.pairs // own.subsamples // 3, _MOST_FOR_EMBEDDING) if limit is None else limit
        )
        if limit:
            fresh = own.alike(overdispersed(self.proposal, limit, factor, rng), rng)[:count]
            parts.append(self.archive.filled(fresh, needed=self.budgeted))
        for requests in reversed(self.spare):
            close = self.proposal.radius(requests.theta) < 1.5 * max(factor, 1)
            close = close if parts else np.ones(len(requests), bool)
            requests = self.archive.located(requests[close & ~np.isin(requests.seeds, own.seeds)])
            parts.append(requests[requests.kept][: count - sum(map(len, parts))])
        theta, sizes, sets = zip(*(part.thinned(most, self.workers) for part in parts), strict=True)
        charted = self.proposal.chart.unwrap(np.vstack(theta))
        return Thinned(charted, np.hstack(sizes), [c for part in sets for c in part])
