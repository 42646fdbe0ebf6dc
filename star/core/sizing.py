"""How much to simulate.

The early rounds only have to find the posterior, so each gets a small, fixed number of pairs. The
last round starts small too, and grows until the posterior's numerical error is within a tolerance,
or until it has reached a cap. That error falls as one over the square root of the number of pairs.

The most calls that a run may make, if the user has stated that, takes the place of the default cap.
Each early round then gets an equal share, and they leave at least 40 % for the last.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from star.core.rounds import Round, Step

_PROBES = 30  # calls before the first round
_EARLY, _LAST = 0.11, 0.4  # of the budget
_EARLY_EACH = 60  # calls for each parameter, below which an early round learns too little
_EMBEDDING, _FEWEST_FOR_EMBEDDING = 0.14, 40  # of a round's calls
MOST_PAIRS = 400_000  # whatever the budget, since they must fit in memory
FEW = 30  # objects. So few leave a posterior far from Gaussian, and cost little to pool.
_COSTLY, _COSTLY_BINNED = 30_000, 150_000  # objects, beyond which the default sizes are smaller
_MARGIN = 1.15  # on the pairs that are expected to meet the tolerance
_LEAST_GROWTH = 1.9  # Every size is trained anew, so small steps do not pay.


def default_pairs(d: int, objects: int, columns: int) -> tuple[int, int]:
    """For `d` parameters and such a catalogue: an early round's pairs, and the last round's cap."""
    # Beyond two columns every object passes through the features' network, which costs most.
    costly, least = (_COSTLY_BINNED, 0.6) if columns < 3 else (_COSTLY, 0.25)
    thrift = min(max((costly / max(objects, 1)) ** 0.5, least), 1)
    early, cap = min(700 + 250 * d, 8000), min(12 + 3 * d, 48) * 1000
    early, cap = (4500, 40_000) if objects < FEW else (early, cap)
    return max(round(early * thrift**0.5), 700), round(cap * thrift)


def first_pairs(d: int) -> int:
    """With which a last round starts."""
    return 2000 + 500 * d


def ladder(first: int | None, cap: int) -> list[int]:
    """The sizes that a round may have. They do not depend on the tolerance, so runs share them."""
    steps = math.floor(2 * math.log2(cap / first) - 0.4) + 1 if first else 0
    return [*(round((first or 0) * 2 ** (step / 2)) for step in range(steps) if steps > 1), cap]


def needed(size: int, error: float, tolerance: float) -> float:
    """The size that should meet `tolerance`, if `size` gave `error`."""
    return size * _MARGIN * (error / tolerance) ** 2


def next_size(sizes: Sequence[int], size: int, error: float, tolerance: float) -> int | None:
    """Among `sizes`, after `size` gave `error`. None if that will do, or if there is no larger."""
    if error <= tolerance or size == sizes[-1]:
        return None
    wanted = max(needed(size, error, tolerance), _LEAST_GROWTH * size)
    return next((larger for larger in sizes if larger >= wanted), sizes[-1])


class Size(NamedTuple):
    """A round's, where no budget limits it."""

    pairs: int  # for training
    validation: float  # further ones, as a share of those
    stated: bool  # by the user. A budget then leaves it as it is.

    def held_out(self, pairs: int | None = None) -> int:
        """The validation sets that go with so many training `pairs`, or with its own."""
        pairs = self.pairs if pairs is None else pairs
        return max(round(pairs * self.validation), min(pairs // 4, 100))

    @property
    def stated_calls(self) -> int:
        return self.stated * (self.pairs + self.held_out() + _for_embedding(self.pairs))


class Share(NamedTuple):
    """What a round may ask for."""

    size: Size  # exactly so many pairs, or with `calls`, at most
    calls: int | None = None  # for its training and validation sets
    embedding_calls: int | None = None
    first: int | None = None  # pairs to start with, if the round may grow


@dataclass(frozen=True)
class Budget:
    """At most `total` calls, or with None any number, for `d` parameters."""

    total: int | None
    d: int
    early: Size
    last: Size
    required: int  # early rounds that cannot be left out
    fewest: int  # calls from which the network can learn anything
    until_settled: bool  # whether one round at k = 1 is all that the schedule insists on

    @property
    def least(self) -> int:
        """The smallest total that would do."""
        early = self.early.stated_calls or self._least_round
        return _PROBES + self.required * (early + self._probing) + self._least_last + self._probing

    def has_spare(self, rounds: Sequence[Round]) -> bool:
        """Whether there is room for a round that the schedule could do without."""
        if self.total is None:
            return True
        if rounds and rounds[-1].step.last:
            return self._left(rounds) >= max(self._least_last, self.total / 5)
        owed = max(self.required - sum(not done.step.repeat for done in rounds), 0)
        if self.until_settled and rounds and rounds[-1].step.k == 1:
            owed = 0
        spent = (owed + 1) * (self._early_calls + self._probing)
        return self._left(rounds) - spent >= self._kept_for_last

    def share(self, step: Step, rounds: Sequence[Round]) -> Share:
        usual = self.last if step.last else self.early
        first = first_pairs(self.d) if step.last and not usual.stated else None
        if self.total is None:
            return Share(usual, first=first)
        if usual.stated:
            return Share(usual, None, _for_embedding(usual.pairs))
        allowed = self._left(rounds) if step.last else self._early_calls
        most = min(allowed, MOST_PAIRS) if step.last else usual.pairs
        embedding = _for_embedding(min(allowed, usual.pairs))
        return Share(usual._replace(pairs=most), allowed - embedding, embedding, first)

    def _left(self, rounds: Sequence[Round]) -> int:
        spent = _PROBES + sum(done.charged for done in rounds) + self._probing
        return (self.total or 0) - spent

    @property
    def _probing(self) -> int:
        """The most calls that a round spends on looking for periodic parameters."""
        from star.core.proposals.periodic import most_calls  # Slow to import.

        return most_calls(self.d)

    @property
    def _least_round(self) -> int:
        return self.fewest + 10 * self.d

    @property
    def _least_last(self) -> int:
        return self.last.stated_calls or 200 + self._least_round

    @property
    def _kept_for_last(self) -> float:
        share, usual = _LAST * (self.total or 0), 1.3 * self.last.pairs
        return self.last.stated_calls or max(min(share, usual), self._least_last)

    @property
    def _early_calls(self) -> int:
        room = (self._left([]) - self._kept_for_last) / max(self.required, 1) - self._probing
        wanted = max(_EARLY * (self.total or 0), _EARLY_EACH * (self.d + 1))
        usual = 1.3 * self.early.pairs
        return self.early.stated_calls or int(max(min(wanted, room, usual), self._least_round))


def _for_embedding(calls: int) -> int:
    return max(min(round(_EMBEDDING * calls), 500 + calls // 20), _FEWEST_FOR_EMBEDDING)
