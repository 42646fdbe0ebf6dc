"""Whole catalogues that are kept, so that no call has to be made twice."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from star.core.design import Design
from star.core.requests import Kept, Requests
from star.core.runtime import Service, Workers
from star.problem.simulator import Simulator


@dataclass(frozen=True)
class _InMemory:
    catalogue: np.ndarray | None

    @property
    def failed(self) -> bool:
        return self.catalogue is None

    def read(self, simulator: Simulator) -> np.ndarray | None:
        return None if self.catalogue is None else self.catalogue.copy("K")


@dataclass
class Archive(Service):
    """In memory. Beyond those that are needed again, it `keeps` catalogues up to `cap` bytes."""

    workers: Workers = field(default_factory=Workers)
    keeps: bool = False
    cap: float = 0
    size: float = 0  # bytes of a typical whole catalogue
    index: dict[bytes, Kept] = field(default_factory=dict)
    _used: int = 0

    def located(self, requests: Requests) -> Requests:
        """`requests`, with the places of those that are here."""
        known = list(map(self.index.get, requests.identities())) if self.index else None
        return replace(requests, places=known)

    def filled(self, requests: Requests, needed: bool = False) -> Requests:
        """The same, after making and keeping as many as fit. `needed` ones always are."""
        requests = self.located(requests)
        missing = requests[~requests.kept]
        if (self.keeps or needed) and len(missing):
            self._keep(missing, requests, needed)
            return self.located(requests)
        return requests

    def earlier(self) -> list[Design]:
        """The designs of earlier runs whose catalogues are kept."""
        return []

    def tidy(self) -> None:
        """Let go of what was only there for this run."""
        self.index.clear()

    def _keep(self, missing: Requests, among: Requests, needed: bool) -> None:
        for part in missing.split(200 * self.workers.capacity):
            if not needed:
                room = (self.cap - self._used) / (part.called_fraction * self.size + 1)
                part = part[: max(int(room), 0)]
            tasks = [partial(copies, share) for share in part.shared_out(4 * self.workers.capacity)]
            for made in self.workers.map(tasks):
                self.index.update({key: _InMemory(catalogue) for key, catalogue in made.items()})
                self._used += sum(c.nbytes for c in made.values() if c is not None)


def copies(
    requests: Requests, made: dict[bytes, np.ndarray | None] | None = None
) -> dict[bytes, np.ndarray | None]:
    """Each call's catalogue, added to `made` as it comes. A simulator may reuse its buffer."""
    made = {} if made is None else made
    for key, catalogue in zip(requests.identities(), requests.outcomes(), strict=True):
        made[key] = None if catalogue is None else catalogue.copy("K")
    return made
