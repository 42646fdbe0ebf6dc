"""The catalogues that are kept on disk, so that no call has to be made twice."""

import shutil
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from star.compute.team import Team
from star.compute.workers import capacity
from star.console import say, warn
from star.errors import DamagedFileError
from star.io.packs import Place, places, write_pack
from star.pipeline.dispatch import on_all_ranks
from star.pipeline.orders import Orders, called_fraction
from star.runs.fingerprint import digest
from star.runs.problem import Problem
from star.settings import Settings

# Storing a catalogue is taken to cost this much, which allows for a slow, shared disk.
_SECONDS_EACH, _BYTES_A_SECOND = 5e-4, 5e7
_PACK_SECONDS, _PACK_BYTES = 10.0, 3e7  # the most in one pack, which is what a kill can lose
_PACKS = "[!.]*.pack"  # but not those that are still being written
_SPARE = 0.2  # of the cap, left for the catalogues that later rounds read several times


@dataclass
class Shelf:
    """Whatever lies in `folder` is used. New catalogues are added only if it `keeps` them.

    Those that a budget needs again, but that may not be kept, lie in `scratch` until the run ends.
    """

    folder: Path
    keeps: bool
    cap: float  # bytes
    seconds: float  # that a whole catalogue takes
    size: float  # bytes of a whole catalogue
    team: Team
    workers: int | None
    scratch: Path | None = None
    _index: dict[int, Place | Path | None] = field(default_factory=dict)
    _read: set[Path] = field(default_factory=set)
    _said_full: bool = False

    @classmethod
    def of(
        cls, problem: Problem, settings: Settings, cache: Path, own: Path, team: Team
    ) -> "Shelf":
        """Other runs may share the `cache`, but not the folder `own`."""
        _, seconds, size = problem.probes[1]
        costly = settings.simulations or seconds > _SECONDS_EACH + size / _BYTES_A_SECOND
        keeps = bool(costly if settings.keep == "auto" else settings.keep)
        folder = cache.absolute() / f"catalogues-{problem.simulator_digest}"
        cap, scratch = 1e9 * settings.keep_gb, own.absolute() / ".catalogues" / folder.name
        return cls(folder, keeps, cap, seconds, size, team, settings.workers, scratch)

    def located(self, orders: Orders) -> Orders:
        """`orders`, with the places of those that are here."""
        packs = {*self.folder.glob(_PACKS), *(self.scratch.glob(_PACKS) if self.scratch else ())}
        for path in sorted(packs - self._read):
            try:
                self._index.update(places(path))
                self._read.add(path)
            except DamagedFileError as error:
                warn(f"{error}: its catalogues will be simulated again")
                path.unlink()
        known = list(map(self._index.get, orders.keys())) if self._index else None
        return replace(orders, places=known)

    def filled(self, orders: Orders, needed: bool = False) -> Orders:
        """The same, after making and keeping as many as fit. `needed` ones always are."""
        orders = self.located(orders)
        missing = orders[~orders.kept]
        if not (self.keeps or needed) or not len(missing):
            return orders
        share = called_fraction(orders.simulator, orders.fraction)
        found = [
            p.rows * p.columns * p.itemsize for p in orders.places or () if isinstance(p, Place)
        ]
        size = 50 + (float(np.mean(found)) if found else share * self.size)
        target = self.folder if self.keeps else self.scratch or self.folder
        target.mkdir(parents=True, exist_ok=True)
        if not needed:
            missing = missing[: self._room(len(missing), size)]
        even = len(missing) / (4 * self.team.size * capacity(self.team.workers(self.workers)))
        each = min(_PACK_SECONDS / max(share * self.seconds, 1e-6), _PACK_BYTES / size, even + 1)
        tasks = [partial(_pack, part, target) for part in missing.split(max(int(each), 1))]
        on_all_ranks(tasks, "simulating", self.workers, self.team)
        self._hold_to_cap()
        return self.located(orders)

    def tidy(self) -> None:
        """Delete what was only there for this run."""
        if self.scratch:
            shutil.rmtree(self.scratch.parent, ignore_errors=True)

    def _used(self) -> int:
        """By every simulator's catalogues in the cache."""
        return sum(
            path.stat().st_size for path in self.folder.parent.glob(f"catalogues-*/{_PACKS}")
        )

    def _hold_to_cap(self) -> None:
        """Move new packs to `scratch`, since their sizes could only be guessed."""
        excess = self._used() - self.cap
        for path in sorted(set(self.folder.glob(_PACKS)) - self._read):
            if excess > 0 and self.scratch:
                excess -= path.stat().st_size
                self.scratch.mkdir(parents=True, exist_ok=True)
                shutil.move(path, self.scratch / path.name)

    def _room(self, wanted: int, size: float) -> int:
        used = self._used()
        room = min((1 - _SPARE) * self.cap - used, shutil.disk_usage(self.folder).free / 2)
        count = int(np.clip(room / size, 0, wanted))
        if count < wanted and not self._said_full:
            self._said_full = True
            say(f"  {used / 1e9:.2g} GB of catalogues are kept; keep_gb or the disk limits more")
        return count


def _pack(orders: Orders, folder: Path) -> None:
    made: dict[int, np.ndarray | None] = {}
    try:
        for key, catalogue in zip(orders.keys(), orders.outcomes(), strict=True):
            made[key] = None if catalogue is None else catalogue.copy("K")  # It may be a buffer.
    finally:  # Whatever was made before a failure is kept too.
        if made:
            write_pack(folder / f"{digest(list(made))}.pack", made)
