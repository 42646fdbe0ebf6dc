"""Calls of the simulator, each with a seed of its own.

The catalogues are then the same however the work is shared out, and whether or not they are kept.
"""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast

import numpy as np

from star.console import warn
from star.errors import DamagedFileError, SimulatorError
from star.io.packs import Place, read_packed
from star.model.simulator import Simulator, scales, simulate
from star.runs.files.simulator import FileSimulator
from star.seeding import stream

_MOST_PIECES = 4  # Subsets of one catalogue share their parameters, so more would add little.


def pieces(simulator: Simulator, fraction: float) -> int:
    """How many sets of `fraction` of the survey are cut from one call."""
    return 1 if scales(simulator) else int(np.clip(1 / fraction + 1e-9, 1, _MOST_PIECES))


def called_fraction(simulator: Simulator, fraction: float) -> float:
    """The share of the survey that is simulated to get sets of `fraction`."""
    return fraction if scales(simulator) else max(fraction, 1.0)


@dataclass(frozen=True)
class Orders:
    """One call for each row of `theta`, from the seed beside it, for sets of `fraction`."""

    simulator: Simulator
    fraction: float
    theta: np.ndarray
    seeds: np.ndarray
    may_fail: bool = False  # If so, a failed call gives no set, and no error.
    places: Sequence[Place | Path | None] | None = None  # of calls made before: packs, or files

    @classmethod
    def at(
        cls,
        simulator: Simulator,
        fraction: float,
        theta: np.ndarray,
        rng: np.random.Generator,
        may_fail: bool = False,
    ) -> "Orders":
        return cls(simulator, fraction, theta, rng.integers(2**63, size=len(theta)), may_fail)

    @classmethod
    def none(cls, simulator: Simulator, fraction: float = 1, may_fail: bool = False) -> "Orders":
        """No call, as a pattern for others."""
        theta, seeds = np.empty((0, len(simulator.prior.names))), np.empty(0, np.int64)
        return cls(simulator, fraction, theta, seeds, may_fail)

    def alike(self, theta: np.ndarray, rng: np.random.Generator) -> "Orders":
        return self.at(self.simulator, self.fraction, theta, rng, self.may_fail)

    def __len__(self) -> int:
        return len(self.seeds)

    def __getitem__(self, rows: slice | np.ndarray) -> "Orders":
        known = self.places and [self.places[i] for i in np.arange(len(self))[rows].tolist()]
        return replace(self, theta=self.theta[rows], seeds=self.seeds[rows], places=known)

    def split(self, size: int) -> list["Orders"]:
        return [self[start : start + size] for start in range(0, len(self), size)]

    def shared_out(self, tasks: int = 8) -> list["Orders"]:
        """In parts that do not depend on the number of workers."""
        return self.split(max(-(-len(self) // tasks), 1))

    @property
    def kept(self) -> np.ndarray:
        """Whether each call was made before."""
        return np.array([place is not None for place in self.places or [None] * len(self)], bool)

    def keys(self) -> list[int]:
        """A number for each call, from all that determines it."""
        fraction = np.full(len(self), called_fraction(self.simulator, self.fraction))
        rows = np.column_stack([self.theta, fraction, self.seeds.astype(np.int64).view(float)])
        return [int.from_bytes(hashlib.sha1(row.tobytes()).digest()[:8]) >> 1 for row in rows]

    def outcomes(self) -> Iterator[np.ndarray | None]:
        """What each call returns, or None where it fails."""
        for i, place in enumerate(self.places or [None] * len(self)):
            if isinstance(place, Path):
                yield cast(FileSimulator, self.simulator).read(place)
                continue
            if place is not None and (place.itemsize or self.may_fail):
                try:
                    yield read_packed(place)
                    continue
                except DamagedFileError as error:
                    warn(f"{error}: a catalogue in it is simulated again")
            yield self._call(i)

    def sets(self, most: int) -> Iterator[tuple[int, np.ndarray]]:
        """Up to `most` sets from each call that succeeds, with the call's index."""
        whole = called_fraction(self.simulator, self.fraction) != self.fraction
        for i, catalogue in enumerate(self.outcomes()):
            if catalogue is not None and not whole:
                yield i, catalogue
            elif catalogue is not None:  # Parts of one random partition (eq. B.2).
                part = stream(int(self.seeds[i]), "pieces").random(len(catalogue)) // self.fraction
                for piece in range(min(pieces(self.simulator, self.fraction), most)):
                    yield i, catalogue[part == piece]

    def __iter__(self) -> Iterator[np.ndarray]:
        """One set from each call that succeeds."""
        return (objects for _, objects in self.sets(1))

    def _call(self, i: int) -> np.ndarray | None:
        simulator, theta = self.simulator, self.simulator.prior.named(self.theta[i])
        fraction = called_fraction(simulator, self.fraction)
        try:
            return simulate(simulator, theta, fraction, int(self.seeds[i]))
        except SimulatorError as error:
            if self.may_fail:
                return None
            advice = "If it cannot work there, set failures=impossible"
            raise SimulatorError(f"{error}. {advice}") from error.__cause__
