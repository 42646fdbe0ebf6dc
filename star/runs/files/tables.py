"""Tables of parameters that a run asks the user to simulate.

Each lies in a numbered folder with the proposal that it was drawn from. So its catalogues stay
usable whatever becomes of the cache, the network or the code.
"""

import os
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import numpy as np

from star.console import warn
from star.core.proposals.proposal import Proposal
from star.core.sizing import first_pairs, needed
from star.errors import CatalogueError, ConfigError, StarError
from star.io.arrays import Stored, read_arrays, write_arrays
from star.io.catalogue import write_catalogue
from star.problem.priors.prior import Prior
from star.runs.files.listing import Listing
from star.runs.files.problem import FilesProblem, prior_digest
from star.runs.files.simulator import FAILED
from star.settings import Settings
from star.store.formats import proposal_arrays, stored_proposal

_FOLDER, _TABLE, _PROPOSAL = "simulate", "parameters.csv", "drawn_from.nc"
_ROUNDING = 1e-3  # of a parameter's spread, if the table was saved again


class SimulationsNeededError(StarError):
    """The run waits for catalogues. The same command goes on once they exist."""


@dataclass(frozen=True)
class Sizes:
    """How many catalogues a last round of `d` parameters needs, and how many are asked for.

    So many have been `asked` for already.
    """

    settings: Settings
    d: int
    asked: int

    @property
    def least(self) -> int:
        return self.settings.network.needs.fewest_files + 50 * self.d

    @property
    def enough(self) -> int:
        """A stated number of examples must be reached, besides the embedding's and validation's."""
        if not self._stated:
            return self.least
        training = self.settings.training_for(last=True)
        return max(round((1.2 + training.validation) * training.examples), self.least)

    def further(self, pairs: int, error: float) -> int:
        """Catalogues that should bring the `error` of so many `pairs` within the tolerance.

        A user must simulate them by hand, so none is asked for unless `simulations` allows it.
        """
        left, tolerance = (self.settings.simulations or 0) - self.asked, self.settings.tolerance
        if error <= tolerance or left < self.least or self._stated:
            return 0
        return min(max(round(needed(pairs, error, tolerance)), self.least), left)

    @property
    def _stated(self) -> bool:
        return "last_round.examples" not in self.settings.automatic

    def request(self, share: float, why: str, may_end: bool) -> int:
        """That `share` of what `simulations` has left. 0 if it is spent, and the run `may_end`."""
        if self.settings.simulations is None:
            return max(first_pairs(self.d) // 2, self.enough)
        left = self.settings.simulations - self.asked
        if left >= self.least:
            size = max(round(share * left), self.enough)
            return size if left - size >= self.least else left
        advice = f"simulations={self.asked + self.enough} or more would allow a further table"
        if not may_end:
            raise ConfigError(f"simulations: too few are left. {why}; {advice}")
        warn(f"{why}, but the budget is spent; {advice}")
        return 0


@dataclass(frozen=True)
class RequestedTable:
    number: int
    proposal: Proposal
    listing: Listing
    purpose: str  # "training", or the name of the network that it is to validate

    def wait(self) -> SimulationsNeededError:
        return SimulationsNeededError(
            f"{self.listing.missing()}. Repeat this command once they all exist"
        )


@dataclass(frozen=True)
class RequestedTables:
    """Those of the run in `folder`."""

    folder: Path
    problem: FilesProblem
    may_fail: bool

    def made_for(self, purpose: str) -> list[RequestedTable]:
        """In order. Those that were drawn under another prior are left out."""
        found = [p.parent for p in self.folder.absolute().glob(f"{_FOLDER}/*/{_PROPOSAL}")]
        found = sorted((f for f in found if f.name.isdecimal()), key=lambda f: int(f.name))
        wanted = [purpose, prior_digest(self._prior)]
        pairs = ((folder, read_arrays(folder / _PROPOSAL)) for folder in found)
        return [
            self._opened(folder, stored)
            for folder, stored in pairs
            if [stored.facts["purpose"], stored.facts["prior"]] == wanted
        ]

    def ask(
        self, why: str, proposal: Proposal, size: int, purpose: str, rng: np.random.Generator
    ) -> SimulationsNeededError:
        """Write a table of `size` draws in a new folder. Gives the error to stop with."""
        folders = (self.folder / _FOLDER / str(number) for number in count(1))
        folder = next(folder for folder in folders if not os.path.lexists(folder))
        rng = rng.spawn(int(folder.name))[-1]  # No two tables share their draws.
        arrays = {"theta": proposal.sample(size, rng), "seeds": rng.integers(2**63, size=size)}
        facts = {"purpose": purpose, "prior": prior_digest(self._prior), "suffix": self._suffix}
        stored = Stored(arrays | proposal_arrays(proposal), facts)
        write_arrays(folder / _PROPOSAL, stored)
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

    def _opened(self, folder: Path, stored: Stored) -> RequestedTable:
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
        listing, proposal = (
            Listing(table, theta, read.paths, {}),
            stored_proposal(stored, self._prior),
        )
        return RequestedTable(int(folder.name), proposal, listing, stored.facts["purpose"])
