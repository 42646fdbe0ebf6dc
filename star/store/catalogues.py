"""The core's `Archive` on disk: catalogues that outlast the run that made them."""

import hashlib
import shutil
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from star.compute.dispatch import Processes
from star.console import notice, say
from star.core.archive import Archive, copies
from star.core.design import Design
from star.core.requests import Requests
from star.errors import DamagedFileError
from star.problem.priors.prior import Prior
from star.store.entries import read_if_sound
from star.store.fingerprint import digest
from star.store.formats import stored_design
from star.store.packs import Place, places, write_pack

_PACK_SECONDS, _PACK_BYTES = 10.0, 3e7  # the most in one pack, which is what a kill can lose
_PACKS = "[!.]*.pack"  # but not those that are still being written
_SPARE = 0.2  # of the cap, left for the catalogues that later rounds read several times
_MOST_DESIGNS = 12  # earlier runs' rounds that are looked at, the latest first


@dataclass(kw_only=True)
class DiskArchive(Archive):
    """Whatever lies in `folder` is used. New catalogues are added only if it `keeps` them.

    Those that a budget needs again, but that may not be kept, lie in `scratch` until the run ends.
    """

    workers: Processes
    folder: Path
    scratch: Path
    seconds: float  # that a whole catalogue takes
    prior: Prior
    seed: int
    _places: dict[int, Place] = field(default_factory=dict)
    _read: set[Path] = field(default_factory=set)
    _own: set[str] = field(default_factory=set)
    _said_full: bool = False

    def located(self, requests: Requests) -> Requests:
        for path in sorted({*self.folder.glob(_PACKS), *self.scratch.glob(_PACKS)} - self._read):
            try:
                self._places.update(places(path))
                self._read.add(path)
            except DamagedFileError as error:
                notice(f"{error}: its catalogues will be simulated again")
                path.unlink()
        known = list(map(self._places.get, _keys(requests.identities()))) if self._places else None
        return replace(requests, places=known)

    def note(self, design: str) -> None:
        """Let later runs with this seed find the cache's `design`, whose catalogues are kept."""
        self._own.add(design)
        if self.keeps:
            self.folder.mkdir(parents=True, exist_ok=True)
            (self.folder / f"{self._prefix}{design}").touch()

    def earlier(self) -> list[Design]:
        marks = sorted(self.folder.glob(f"{self._prefix}*"), key=lambda p: -p.stat().st_mtime_ns)
        names = [
            n for mark in marks if (n := mark.name.removeprefix(self._prefix)) not in self._own
        ]
        found = (read_if_sound(self.folder.parent / n) for n in sorted(names[:_MOST_DESIGNS]))
        return [stored_design(stored, self.prior) for stored in found if stored]

    def tidy(self) -> None:
        shutil.rmtree(self.scratch.parent, ignore_errors=True)

    @property
    def _prefix(self) -> str:
        return f"seed-{digest(self.seed)}-"

    def _keep(self, missing: Requests, among: Requests, needed: bool) -> None:
        share, known = missing.called_fraction, among.places or ()
        found = [p.rows * p.columns * p.itemsize for p in known if isinstance(p, Place)]
        size = 50 + (float(np.mean(found)) if found else share * self.size)
        target = self.folder if self.keeps else self.scratch
        target.mkdir(parents=True, exist_ok=True)
        if not needed:
            missing = missing[: self._room(len(missing), size)]
        even = len(missing) / (4 * self.workers.ranks.size * self.workers.capacity)
        each = min(_PACK_SECONDS / max(share * self.seconds, 1e-6), _PACK_BYTES / size, even + 1)
        tasks = [partial(_pack, part, target) for part in missing.split(max(int(each), 1))]
        self.workers.on_all_ranks(tasks, "simulating")
        self._hold_to_cap()

    def _bytes(self) -> int:
        """Of every simulator's catalogues in the cache."""
        return sum(p.stat().st_size for p in self.folder.parent.glob(f"catalogues-*/{_PACKS}"))

    def _hold_to_cap(self) -> None:
        """Move new packs to `scratch`, since their sizes could only be guessed."""
        excess = self._bytes() - self.cap
        for path in sorted(set(self.folder.glob(_PACKS)) - self._read):
            if excess > 0:
                excess -= path.stat().st_size
                self.scratch.mkdir(parents=True, exist_ok=True)
                shutil.move(path, self.scratch / path.name)

    def _room(self, wanted: int, size: float) -> int:
        used = self._bytes()
        room = min((1 - _SPARE) * self.cap - used, shutil.disk_usage(self.folder).free / 2)
        count = int(np.clip(room / size, 0, wanted))
        if count < wanted and not self._said_full:
            self._said_full = True
            kept = (used + count * size) / 1e9
            say(f"  keep_gb or the free disk limits the kept catalogues to {kept:.2g} GB")
        return count


def _keys(identities: Iterable[bytes]) -> list[int]:
    return [int.from_bytes(hashlib.sha1(each).digest()[:8]) >> 1 for each in identities]


def _pack(requests: Requests, folder: Path) -> None:
    made: dict[bytes, np.ndarray | None] = {}
    try:
        copies(requests, made)
    finally:  # Whatever was made before a failure is kept too.
        if keys := _keys(made):
            write_pack(folder / f"{digest(keys)}.pack", dict(zip(keys, made.values(), strict=True)))
