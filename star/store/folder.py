"""A run's folder: its manifest `run.json`, its results, and the way to its cached rounds."""

import contextlib
import os
import shutil
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from star import warning_log
from star.config.blind import dependents
from star.config.prior import configured_prior
from star.console import say
from star.errors import DamagedFileError, StoreError
from star.io.arrays import Stored, read_arrays, read_json, write_arrays, write_json
from star.io.posterior import read_posterior
from star.problem.priors.prior import Prior
from star.problem.schema.encoding import Encoding
from star.problem.structure import Structure
from star.samples import Samples
from star.settings import Settings, checked
from star.store.blinding import FILE, Mark, hidden_by, marked, offsets_of
from star.store.fingerprint import digest
from star.store.offsets import Offsets, shifted
from star.store.warnings import boundary_warning, error_warning

if TYPE_CHECKING:
    from star.core.estimation import Trained
    from star.core.pairs import Shard
    from star.core.posterior import Posterior

    pass

_KEYS = {
    "command",
    "settings",
    "simulator",
    "catalogue",
    "truth",
    "cache",
    "pins",
    "rounds",
    "result",
}
_RESULTS = (
    *("posterior.nc", "summary.json", "chains", "corner.png", "stages.png"),
    *("validation.json", "validation", "report.html", "figures"),
)


@dataclass(frozen=True)
class Run:
    """A run as `run.json` records it, finished or not."""

    folder: Path
    manifest: dict[str, Any]

    @classmethod
    def open(cls, folder: Path) -> "Run":
        if not (folder / "run.json").exists():
            raise StoreError(f"{folder} holds no run. `star train run_dir={folder}` makes one")
        try:
            manifest = read_json(folder / "run.json")
            for key in _KEYS - set(manifest):
                raise DamagedFileError(f"{folder / 'run.json'} is damaged (it lacks {key!r})")
            return cls(folder, manifest)
        except DamagedFileError as error:
            raise _rebuildable(error) from error

    @property
    def settings(self) -> Settings:
        return checked(Settings, self.manifest["settings"])

    @property
    def prior(self) -> Prior:
        prior = configured_prior(self.settings)
        prior.blind = tuple(self.hidden)
        return prior

    @property
    def mark(self) -> Mark | None:
        """Which of its parameters are blinded, or were."""
        return self.manifest.get("blinding")

    @property
    def hidden(self) -> list[str]:
        """The inferred parameters that its results show with a secret offset."""
        return hidden_by(self.mark)

    @property
    def blinded(self) -> list[str]:
        """Those, and the derived parameters that follow from them."""
        return self.hidden and self.hidden + dependents(self.hidden, self.settings, self.prior)

    @property
    def blinding_facts(self) -> dict[str, Any]:
        """What a file of its results says of that."""
        return {"blinded": self.blinded, "blinding": self.mark} if self.mark else {}

    @property
    def offsets(self) -> Offsets:
        return offsets_of(self.root, self.mark)

    @property
    def unmarked(self) -> "Run":
        """With all of a mock's truth, for computing with. Nothing of it may be shown."""
        return Run(self.folder, marked(self.manifest, None))

    @property
    def shown_prior(self) -> Prior:
        """For figures and exports. A limit beside shifted draws would give their offset away."""
        prior = self.prior
        hidden = np.isin(prior.names, self.hidden)
        hidden[self.rounds[-1].get("periodic", [])] = False
        prior.lower[hidden], prior.upper[hidden] = -np.inf, np.inf
        return prior

    @property
    def labels(self) -> dict[str, str]:
        """For figures and exports. That of a blinded parameter says so."""
        labels = self.settings.labels
        if not self.hidden:
            return labels
        from star.plots.style import latex  # Matplotlib is slow to import.

        return labels | {n: latex(n, labels) + r"\ \mathrm{(blinded)}" for n in self.blinded}

    @property
    def structure(self) -> Structure:
        """Which of its catalogue's rows belong together."""
        return Encoding.recorded(self.settings.simulator, ()).structure

    @property
    def rounds(self) -> list[dict[str, Any]]:
        return self.manifest["rounds"]

    @property
    def truth(self) -> dict[str, float] | None:
        return self.manifest["truth"]

    @property
    def cache(self) -> Path:
        return self.folder / self.manifest["cache"]

    @property
    def root(self) -> Path:
        """The folder that it shares with its earlier results and with the trials of a sweep."""
        return self.cache.parent

    @property
    def finished(self) -> bool:
        return self.manifest["result"] is not None and self.rounds[-1]["last"]

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt the latest posterior."""
        record, misfit = self.rounds[-1], (self.manifest["result"] or {}).get("misfit")
        names = self.prior.names if record.get("relative_errors") else ()
        found = [boundary_warning(record), misfit, record.get("uninformed")]
        found += [
            record.get("lost_information"),
            error_warning(record, names, self.settings.tolerance),
        ]
        found += self.manifest.get("warnings", [])
        return [warning for warning in dict.fromkeys(found) if warning]

    def keep_warnings(self) -> None:
        """Add those that the command has given so far to its manifest."""
        given = [*self.manifest.get("warnings", []), *warning_log.so_far()]
        self.manifest["warnings"] = list(dict.fromkeys(given))

    @property
    def stopped(self) -> str | None:
        """The misfit of the data, if training could not go on because of it."""
        return self.manifest.get("stopped")

    def require_finished(self) -> "Run":
        if self.stopped:
            raise StoreError(f"The run in {self.folder} could not finish. {self.stopped}")
        if not self.finished:
            reached = f"stops after round {len(self.rounds)}" if self.rounds else "has no round yet"
            raise StoreError(
                f"The run in {self.folder} {reached}, so the last round at k = 1 is missing. "
                f"To make it: {self.manifest['command']}"
            )
        return self

    def catalogue(self) -> np.ndarray:
        return self._read(self.folder / "catalogue.nc").arrays["catalogue"]

    def posterior(self) -> Samples:
        """What `posterior.nc` holds, in the order of the prior, however the file was last saved."""
        path, names = self.folder / "posterior.nc", self.prior.names
        try:
            stored = read_posterior(path)[0]
            for name in set(names) - set(stored.names):
                raise DamagedFileError(f"{path} is damaged (it lacks {name!r})")
        except DamagedFileError as error:
            raise _rebuildable(error) from error
        chains = stored.chains.take([stored.names.index(name) for name in names], axis=-1)
        return samples_of(chains, self.prior, self.rounds[-1])

    def true_posterior(self) -> Samples:
        """`posterior` with no offset, for computing with. Nothing of it may be shown."""
        stored = self.posterior()
        if not self.hidden:
            return stored
        offsets, true = self.offsets, self.true_samples(self.rounds[-1])
        if np.array_equal(shifted(true, offsets).chains, stored.chains):
            return true  # Taking the offsets off again would round the draws.
        return shifted(stored, offsets, -1)

    def validation(self, posterior: Samples) -> dict[str, Any] | None:
        """`validation.json`, unless it is missing or is of another posterior."""
        try:
            validation = read_json(self.folder / "validation.json")
        except DamagedFileError:
            return None
        return validation if validation.get("posterior") == digest(posterior.chains) else None

    def where_it_is_now(self) -> "Run":
        """This run, which a later one in its folder may have set aside since it was opened."""
        for folder in [self.folder, *self.folder.glob("previous/*")]:
            with contextlib.suppress(StoreError):
                run = Run.open(folder)
                if [r["files"] for r in run.rounds] == [r["files"] for r in self.rounds]:
                    return run
        raise StoreError(f"{self.folder} no longer holds the run that gave this posterior")

    def stored(self, kind: str, record: Mapping[str, Any]) -> Stored:
        """A round's `network` or `truncation`."""
        return self._read(self.cache / record["files"][kind])

    def samples(self, record: Mapping[str, Any]) -> Samples:
        """A round's draws as they may be shown: with the offsets of any blinded parameters."""
        return shifted(self.true_samples(record), self.offsets)

    def true_samples(self, record: Mapping[str, Any]) -> Samples:
        return samples_of(self.stored("truncation", record).arrays["chains"], self.prior, record)

    def stages(self) -> dict[int, Samples]:
        """The latest posterior at each k; of a blinded run, only the very latest.

        Earlier ones often end at a limit of the prior, and that edge would show the offset.
        """
        rounds = self.rounds[-1:] if self.hidden else self.rounds
        return {k: self.samples(r) for k, r in {r["k"]: r for r in rounds}.items()}

    def network(self, record: Mapping[str, Any] | None = None) -> "Trained":
        """That of a round, or else of the latest."""
        from star.store.formats import stored_network  # PyTorch takes seconds to import.

        record = record or self.rounds[-1]
        stored = self.stored("network", record)
        facts = {"examples": record["examples"]} | stored.facts  # Formats 1 and 2 lack it there.
        return stored_network(Stored(stored.arrays, facts), self.prior)

    def model(self, device: str = "cpu") -> "Posterior":
        """The latest round's posterior, for any catalogue."""
        return self.network().posterior.on(device)

    def shards(self) -> Iterator["Shard"]:
        """The latest round's training pairs, as far as they are still there, the last first."""
        from star.store.shards import StoredShard

        folder = self.rounds[-1]["files"]["examples"]
        for path in sorted((self.cache / folder).glob("shard-*.nc"), reverse=True):
            yield StoredShard(self.cache, f"{folder}/{path.name}")

    def caches(self, path: Path) -> bool:
        """Whether `path`, with no link in it, lies in its cache."""
        return path.is_relative_to(os.path.realpath(self.cache))

    def save(self) -> None:
        write_json(self.folder / "run.json", self.manifest)

    def save_catalogue(self, catalogue: np.ndarray) -> None:
        write_arrays(self.folder / "catalogue.nc", Stored({"catalogue": catalogue}, {}))

    @staticmethod
    def _read(path: Path) -> Stored:
        try:
            return read_arrays(path)
        except DamagedFileError as error:
            raise _rebuildable(error) from error


def samples_of(chains: np.ndarray, prior: Prior, record: Mapping[str, Any]) -> Samples:
    """A round's draws, with the periodic parameters and the errors that its `record` has."""
    periodic, errors = record.get("periodic", ()), record.get("relative_errors")
    periods = {prior.names[i]: (float(prior.lower[i]), float(prior.upper[i])) for i in periodic}
    pairs = zip(errors["mean"], errors["sd"], strict=True) if errors else ()
    return Samples(
        prior.names, chains, periods=periods, errors=dict(zip(prior.names, pairs, strict=False))
    )


def is_part_of_a_run(path: Path) -> bool:
    """Whether a run has, or may come to have, a file of its own at the absolute `path`."""
    own = *_RESULTS, "run.json", "catalogue.nc", "cache", "previous", "baselines", "metrics.csv"
    return any(
        part.name.lower() in (*own, FILE) and part.with_name("run.json").exists()
        for part in (path, *path.parents)
    )


def set_aside(folder: Path, run: Run | None) -> None:
    """Move any results in `folder` to `previous/N`, which then opens as their `run`."""
    # In a folder with no run, whatever has the name of a result is the user's own.
    telling = ["posterior.nc"] if (folder / "run.json").exists() else [*_RESULTS, "catalogue.nc"]
    if not any((folder / name).exists() for name in telling):
        return
    taken = [int(path.name) for path in folder.glob("previous/*") if path.name.isdigit()]
    target = folder / "previous" / str(max(taken, default=0) + 1)
    target.mkdir(parents=True)
    if run is not None:
        cache = Path(os.path.relpath(run.cache, target)).as_posix()
        Run(target, run.manifest | {"cache": cache}).save()
        Run(folder, run.manifest | {"result": None}).save()
    if (folder / "catalogue.nc").exists():
        shutil.copy(folder / "catalogue.nc", target)
    for name in reversed(_RESULTS):
        if (folder / name).exists():
            (folder / name).rename(target / name)
    say(f"  the earlier result is kept in {target}")


def _rebuildable(error: DamagedFileError) -> DamagedFileError:
    return DamagedFileError(f"{error}. Repeating the training command rebuilds it")
