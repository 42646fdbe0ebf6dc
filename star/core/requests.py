"""Simulation requests: calls of the simulator, each with a seed of its own.

The catalogues are then the same however the work is shared out, and whether or not they are kept.
A worker never returns whole catalogues, only what is asked of each.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from star.core.pairs import Pairs
from star.core.runtime import Workers
from star.errors import DamagedFileError, MachineError, SimulatorError
from star.problem.simulator import Simulator, scales, simulate, structure_of
from star.seeding import stream

T = TypeVar("T")
View = Callable[[np.ndarray], np.ndarray]  # from a catalogue to another array of rows
_MOST_SUBSAMPLES = 4  # Subsets of one catalogue share their parameters, so more would add little.


class Kept(Protocol):
    """The outcome of a call that was made before."""

    @property
    def failed(self) -> bool: ...

    def read(self, simulator: Simulator) -> np.ndarray | None:
        """The catalogue, or None for a failure. DamagedFileError if it is lost."""


class Features(Protocol):
    """The fitted part of an embedding that pools a catalogue into one vector."""

    @property
    def sums(self) -> int:
        """How many of the vector's entries, from the first, are sums over objects."""

    def __len__(self) -> int: ...

    def count(self, objects: np.ndarray) -> int:
        """The size of that set: how many terms its sums have."""

    def __call__(self, objects: np.ndarray) -> np.ndarray: ...


class Thinned(NamedTuple):
    theta: np.ndarray  # [set, d]
    sizes: np.ndarray  # [set], before thinning
    sets: list[np.ndarray]


@dataclass(frozen=True)
class Requests:
    """One call for each row of `theta`, from the seed beside it, for sets of `fraction`."""

    simulator: Simulator
    fraction: float
    theta: np.ndarray
    seeds: np.ndarray
    may_fail: bool = False  # If so, a failed call gives no set, and no error.
    places: Sequence[Kept | None] | None = field(default=None, compare=False)
    view: View | None = None  # through which each set is seen

    @classmethod
    def none(cls, simulator: Simulator, fraction: float = 1, may_fail: bool = False) -> "Requests":
        """No call, as a pattern for others."""
        theta, seeds = np.empty((0, len(simulator.prior.names))), np.empty(0, np.int64)
        return cls(simulator, fraction, theta, seeds, may_fail)

    def at(self, theta: np.ndarray, seeds: np.ndarray) -> "Requests":
        return replace(self, theta=theta, seeds=seeds, places=None)

    def alike(self, theta: np.ndarray, rng: np.random.Generator) -> "Requests":
        return self.at(theta, rng.integers(2**63, size=len(theta)))

    def __len__(self) -> int:
        return len(self.seeds)

    def __getitem__(self, rows: slice | np.ndarray) -> "Requests":
        known = self.places and [self.places[i] for i in np.arange(len(self))[rows].tolist()]
        return replace(self, theta=self.theta[rows], seeds=self.seeds[rows], places=known)

    def split(self, size: int) -> list["Requests"]:
        return [self[start : start + size] for start in range(0, len(self), size)]

    def shared_out(self, tasks: int = 8) -> list["Requests"]:
        """In parts that do not depend on the number of workers."""
        return self.split(max(-(-len(self) // tasks), 1))

    @property
    def subsamples(self) -> int:
        """How many sets are cut from one call."""
        whole = not scales(self.simulator)
        return int(np.clip(1 / self.fraction + 1e-9, 1, _MOST_SUBSAMPLES)) if whole else 1

    @property
    def called_fraction(self) -> float:
        """The share of the survey that each call simulates."""
        return self.fraction if scales(self.simulator) else max(self.fraction, 1.0)

    @property
    def kept(self) -> np.ndarray:
        """Whether each call was made before."""
        return np.array([place is not None for place in self.places or [None] * len(self)], bool)

    def identities(self) -> list[bytes]:
        """For each call, all that determines it but the simulator."""
        fraction = np.full(len(self), self.called_fraction)
        rows = np.column_stack([self.theta, fraction, self.seeds.astype(np.int64).view(float)])
        return [row.tobytes() for row in rows]

    def outcomes(self) -> Iterator[np.ndarray | None]:
        """What each call returns, or None where it fails."""
        return map(self._outcome, range(len(self)))

    def sets(self, most: int) -> Iterator[tuple[int, np.ndarray]]:
        """Up to `most` sets from each call that succeeds, with the call's index."""
        view, structure = self.view or np.asarray, structure_of(self.simulator)
        for i, catalogue in enumerate(self.outcomes()):
            if catalogue is not None and self.called_fraction == self.fraction:
                yield i, view(catalogue)
            elif catalogue is not None:  # Parts of one random partition (eq. B.2).
                rng = stream(int(self.seeds[i]), "pieces")
                part = structure.by_object(catalogue, rng.random) // self.fraction
                for number in range(min(self.subsamples, most)):
                    yield i, view(catalogue[part == number])

    def __iter__(self) -> Iterator[np.ndarray]:
        """One set from each call that succeeds."""
        return (objects for _, objects in self.sets(1))

    def pooled(
        self, features: Features, with_objects: bool, most: int | None = None, first: int = 0
    ) -> Pairs:
        """Up to `most` sets from each call. The calls are numbered from `first`."""
        most, rows, sizes = most or self.subsamples, [], []
        kept = [np.empty((0, len(self.simulator.columns)), np.float32)]
        vectors = np.empty((len(self) * most, len(features)), np.float32)
        for i, (row, objects) in enumerate(self.sets(most)):
            vectors[i] = features(objects)
            rows.append(row)
            sizes.append(features.count(objects))
            if with_objects:
                kept.append(objects.astype(np.float32))
        calls, together = np.array(rows, int), np.concatenate(kept) if with_objects else None
        counts = np.array(sizes, int)
        return Pairs(first + calls, self.theta[calls], counts, vectors[: len(calls)], together)

    def thinned(self, most: int, workers: Workers) -> Thinned:
        """Up to `most` random objects from each call."""
        tasks = [partial(part._thinned, most) for part in self.shared_out()]
        found = [each for part in workers.map(tasks) for each in part]
        theta = np.reshape([each[0] for each in found], (-1, self.theta.shape[1]))
        return Thinned(theta, np.array([x[1] for x in found], int), [x[2] for x in found])

    def measured(
        self, measure: Callable[[np.ndarray], T], workers: Workers, title: str
    ) -> tuple["Requests", list[T]]:
        """The calls that succeed, and `measure` of one set from each."""
        parts = self.shared_out(max(4 * workers.capacity, len(self) // 50))
        tasks, rows, found, first = [partial(part._measured, measure) for part in parts], [], [], 0
        for part, pairs in zip(parts, workers.map(tasks, title), strict=True):
            rows += [first + row for row, _ in pairs]
            found += [value for _, value in pairs]
            first += len(part)
        return self[np.array(rows, int)], found

    def some_objects(self, share: float) -> np.ndarray:
        """A random `share` of the objects of all the calls."""
        rng = np.random.default_rng(self.seeds)
        none = (self.view or np.asarray)(np.empty((0, len(self.simulator.columns)), np.float32))
        return np.concatenate([none, *(c[rng.random(len(c)) < share] for c in self)])

    def _thinned(self, most: int) -> list[tuple[np.ndarray, int, np.ndarray]]:
        rng = np.random.default_rng(self.seeds)
        return [
            (self.theta[i], len(c), rng.choice(c, min(len(c), most), False))
            for i, c in self.sets(1)
        ]

    def _measured(self, measure: Callable[[np.ndarray], T]) -> list[tuple[int, T]]:
        return [(row, measure(objects)) for row, objects in self.sets(1)]

    def _outcome(self, i: int) -> np.ndarray | None:
        place = self.places[i] if self.places else None
        if place is not None and (self.may_fail or not place.failed):
            try:
                return place.read(self.simulator)
            except DamagedFileError:
                pass  # The same call makes it again.
        theta = self.simulator.prior.named(self.theta[i])
        try:
            return simulate(self.simulator, theta, self.called_fraction, int(self.seeds[i]))
        except MachineError:
            raise
        except SimulatorError as error:
            if self.may_fail:
                return None
            advice = "If it cannot work there, set failures=impossible"
            raise SimulatorError(f"{error}. {advice}") from error.__cause__
