"""Tables of parameters that a run asks the user to simulate.

Each lies in a numbered folder with the region that it was drawn from. So its catalogues stay usable
whatever becomes of the cache, the network or the code.
"""

import os
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import numpy as np

from star.errors import CatalogueError, StarError
from star.inference.constrained_prior import ConstrainedPrior
from star.io.catalogue import write_catalogue
from star.io.store import Stored, read_arrays, write_arrays
from star.model.priors import Prior
from star.runs.files.listing import Listing
from star.runs.files.problem import FilesProblem, prior_digest
from star.runs.files.simulator import FAILED
from star.runs.models import region_arrays, stored_region

_FOLDER, _TABLE, _REGION = "simulate", "parameters.csv", "drawn_from.nc"
_ROUNDING = 1e-3  # of a parameter's spread, if the table was saved again


class SimulationsNeededError(StarError):
    """The run waits for catalogues. The same command goes on once they exist."""


@dataclass(frozen=True)
class Request:
    number: int
    region: ConstrainedPrior
    listing: Listing
    purpose: str  # "training", or the name of the network that it is to validate

    def wait(self) -> SimulationsNeededError:
        return SimulationsNeededError(
            f"{self.listing.missing()}. Repeat this command once they all exist"
        )


@dataclass(frozen=True)
class Requests:
    """Those of the run in `folder`."""

    folder: Path
    problem: FilesProblem
    may_fail: bool

    def made_for(self, purpose: str) -> list[Request]:
        """In order. Those that were drawn under another prior are left out."""
        found = [p.parent for p in self.folder.absolute().glob(f"{_FOLDER}/*/{_REGION}")]
        found = sorted((f for f in found if f.name.isdecimal()), key=lambda f: int(f.name))
        wanted = [purpose, prior_digest(self._prior)]
        pairs = ((folder, read_arrays(folder / _REGION)) for folder in found)
        return [
            self._opened(folder, stored)
            for folder, stored in pairs
            if [stored.facts["purpose"], stored.facts["prior"]] == wanted
        ]

    def ask(
        self, why: str, region: ConstrainedPrior, size: int, purpose: str, rng: np.random.Generator
    ) -> SimulationsNeededError:
        """Write a table of `size` draws in a new folder. Gives the error to stop with."""
        folders = (self.folder / _FOLDER / str(number) for number in count(1))
        folder = next(folder for folder in folders if not os.path.lexists(folder))
        rng = rng.spawn(int(folder.name))[-1]  # No two tables share their draws.
        arrays = {"theta": region.sample(size, rng), "seeds": rng.integers(2**63, size=size)}
        facts = {"purpose": purpose, "prior": prior_digest(self._prior), "suffix": self._suffix}
        stored = Stored(arrays | region_arrays(region), facts)
        write_arrays(folder / _REGION, stored)
        self._write_table(folder, stored)
        return SimulationsNeededError(
            f"{why}. Simulate the {size:,} rows of {folder / _TABLE}, save each catalogue beside "
            "it under the name in its column `file`, and repeat this command"
        )

    @property
    def _prior(self) -> Prior:
        return self.problem.simulator.prior

    @property
    def _suffix(self) -> str:
        """That of the user's own files."""
        path = Path(self.problem.listing.paths[0].name.removesuffix(FAILED))
        ending = "".join(path.suffixes[-2:]) if path.suffix == ".gz" else path.suffix
        return ending if ending[1:2].isalpha() else ""

    def _write_table(self, folder: Path, stored: Stored) -> None:
        theta, seeds, prior = stored.arrays["theta"], stored.arrays["seeds"].tolist(), self._prior
        rows = [prior.completed(prior.named(x), s) for x, s in zip(theta, seeds, strict=True)]
        names, digits = list(rows[0]), len(str(len(rows) - 1))
        cells = [
            [*map(row.get, names), f"{i:0{digits}}{stored.facts['suffix']}"]
            for i, row in enumerate(rows)
        ]
        write_catalogue(folder / _TABLE, [*names, "file"], np.array(cells, object))

    def _opened(self, folder: Path, stored: Stored) -> Request:
        table, theta = folder / _TABLE, stored.arrays["theta"]
        if not os.path.lexists(table):
            self._write_table(folder, stored)
        read = Listing.read(table, "file", self._prior, self.may_fail)
        same = read.theta.shape == theta.shape
        if not same or (abs(read.theta - theta) > _ROUNDING * theta.std(0)).any():
            raise CatalogueError(
                f"{table} no longer has the {len(theta):,} rows of parameters that were asked for, "
                "in their order. Only its column `file` may change. Delete it to have it rewritten"
            )
        listing, region = Listing(table, theta, read.paths, {}), stored_region(stored, self._prior)
        return Request(int(folder.name), region, listing, stored.facts["purpose"])
