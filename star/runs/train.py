"""From a problem to a posterior in a run's folder, reusing whatever work is there."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from star.compute.cluster import connected
from star.compute.dispatch import Processes
from star.compute.process_group import ProcessGroup
from star.compute.threads import one_thread
from star.compute.tracking import tracking
from star.config.method import bank_options, scheduler_of
from star.console import notice, say
from star.core.bank import Bank
from star.core.method import Method
from star.core.rounds import Round, Step
from star.core.schedule import Scheduler
from star.core.truncation import Sampling
from star.errors import DamagedFileError
from star.inputs.problem import Problem
from star.runs import disk
from star.runs.archives import disk_archive
from star.runs.blinding import blind
from star.runs.execution import Execution, new_manifest, prepared
from star.runs.files.bank import FilesBank
from star.runs.files.problem import FilesProblem
from star.runs.forecast import Forecast
from star.runs.preflight import preflight
from star.runs.replay import ReplayingBank, replay_log
from star.settings import Settings, Truncation
from star.store.blinding import marked
from star.store.cache import DiskCache
from star.store.entries import exclusive
from star.store.fingerprint import digest
from star.store.folder import Run, set_aside
from star.store.keys import Keys
from star.store.records import Record
from star.store.results import write_results


def pin_name(network_file: str, settings: Settings) -> str:
    """A redone truncation stands for as long as its network and the run's own settings do."""
    return digest([network_file, settings.truncation.model_dump()])


def train(
    settings: Settings,
    problem: Problem,
    folder: Path,
    cache: Path,
    command: str,
    ranks: ProcessGroup,
    sweep: str | None = None,
    score: Callable[[Run], dict[str, float]] | None = None,
) -> Run:
    """Run or reuse every round up to the end of `settings.stage`.

    `command` is what a user would type to go on with the run. A trial gives the name of its
    `sweep`, and a `score` to log at the end.
    """
    (settings, method), workers = prepared(settings, problem), Processes(settings.workers, ranks)
    mark = blind(settings, problem, cache.parent)
    with exclusive(folder), connected(settings.cluster, cache), one_thread():
        remaining, doubts = preflight(problem, settings, workers)
        before = _earlier_run(folder)
        earlier = before.manifest if before else {}
        manifest = marked(new_manifest(settings, problem, command, doubts), mark)
        manifest["cache"] = Path(os.path.relpath(cache, folder)).as_posix()
        manifest["pins"] = earlier.get("pins", {})
        manifest["trail"] = replay_log(settings, manifest, earlier if problem.repeats else {})
        keys = Keys(problem.simulator, problem.reuse_key(settings))
        steps, run = DiskCache(cache, problem.simulator.prior, keys), Run(folder, manifest)
        bank, scheduler = _source(problem, remaining, workers, steps, run)
        with tracking(run.settings, folder, sweep, bool(run.hidden)) as tracker:
            run = _StoredExecution(
                settings=settings,
                problem=problem,
                method=method,
                bank=bank,
                scheduler=scheduler,
                cache=steps,
                ranks=ranks,
                tracker=tracker,
                records=run.rounds,
                forecast=None
                if isinstance(bank, FilesBank)
                else Forecast(problem, settings, scheduler, workers.capacity * ranks.size),
                own=run,
                before=before,
            ).to_the_end()
            if score is not None:
                tracker.summary(score(run))
            return run


def _source(
    problem: Problem, settings: Settings, workers: Processes, cache: DiskCache, run: Run
) -> tuple[Bank, Scheduler]:
    if isinstance(problem, FilesProblem):
        files = FilesBank(problem, settings, workers, cache, run.folder)
        return files, files.scheduler
    archive = disk_archive(problem, settings, workers, cache.folder, run.folder)
    options, log = bank_options(problem.simulator, settings), run.manifest["trail"]["rounds"]
    bank = ReplayingBank(**options, archive=archive, cache=cache, log=log)
    return bank, scheduler_of(settings)


def _earlier_run(folder: Path) -> Run | None:
    if not (folder / "run.json").exists():
        return None
    try:
        return Run.open(folder)
    except DamagedFileError:
        notice(f"{folder / 'run.json'} is damaged: it will be rebuilt")
        return None


@dataclass(frozen=True)
class _Pinned(Method):
    """Samples under the options that `star truncate` has pinned to a network, if it has."""

    pin: Callable[[], Truncation | None] = lambda: None

    def sampling(self, step: Step, seed: int) -> Sampling:
        return replace(super().sampling(step, seed), options=self.pin() or self.truncation)


@dataclass(kw_only=True)
class _StoredExecution(Execution):
    """Records itself as its `own` run, once it departs from the one that was there `before`."""

    cache: DiskCache
    own: Run
    before: Run | None
    _earlier: list[Record] = field(default_factory=list)
    _earlier_calls: int = 0
    _space_checked: bool = False
    _taken_over: bool = False

    def __post_init__(self) -> None:
        if self.before:
            self._earlier, self._earlier_calls = (
                self.before.rounds,
                self.before.manifest.get("calls") or 0,
            )
        self.method = _Pinned(**vars(self.method), pin=self._pin)
        self.cache.before_making = self._check_space
        self._look_back()

    def to_the_end(self) -> Run:
        self.run()
        before, record = self.before, self.records[-1]
        same = before is not None and before.finished and not self._diverged()
        if before and same and len(self._earlier) > len(self.records):
            say(f"The results in {before.folder} already go further, and stay as they are")
            return before
        if before and same:
            misfit = before.manifest["result"]["misfit"]  # Its check is not paid for again.
        else:
            misfit = self.misfit() if record["last"] else None
        self._take_over()
        write_results(self.own, misfit)
        if record["last"]:
            self.bank.archive.tidy()
        self.tracker.results(self.own.samples(record), self.own.folder / "corner.png")
        return self.own

    def finished(self, round: Round) -> None:
        super().finished(round)
        self._look_back()
        if self._diverged():
            self._take_over()

    def is_plausible(self) -> bool:
        if isinstance(self.bank, FilesBank):  # It has to know, in order to choose its first round.
            return True
        same = self.before and self.before.manifest["catalogue"] == self.own.manifest["catalogue"]
        designs = [record["files"].get("orders") for record in self._earlier[:1]]
        return bool(same) and designs == [self.cache.latest["design"].name]

    def stopped(self, misfit: str) -> None:
        """It is recorded, unless the folder still holds a finished run."""
        if self._taken_over or not (self.before and self.before.finished):
            self.own.manifest["stopped"] = misfit
            self._take_over()

    def progress_line(self) -> str:
        return super().progress_line() + ", as set by `star truncate`" * bool(self._pin())

    def _pin(self) -> Truncation | None:
        name = pin_name(self.cache.network.name, self.settings)
        return Truncation(**pin) if (pin := self.own.manifest["pins"].get(name)) else None

    def _look_back(self) -> None:
        """Let the cache compare the next round with the same round of the earlier run."""
        same: list[Any] = self._earlier[len(self.records) :]
        self.cache.earlier = same[0]["inputs"] if same else {}

    def _diverged(self) -> bool:
        """Whether this pass has gone beyond, or away from, what the folder records."""
        return _files(self.records) != _files(self._earlier[: len(self.records)])

    def _take_over(self) -> None:
        """Record this pass in the folder, first moving aside any result that it would replace."""
        if not self._taken_over:
            continues = self.before and not self.before.finished
            own = self.records[: len(self._earlier)] if continues else self.records
            if _files(self._earlier) != _files(own):
                set_aside(self.own.folder, self.before)
                self._earlier_calls = 0
            self.own.save_catalogue(self.problem.catalogue)
            self._taken_over = True
        self.own.manifest["calls"] = self.bank.calls(self._earlier_calls)
        self.own.save()

    def _check_space(self, kind: str) -> None:
        if kind in ("embedding", "pairs") and not self._space_checked:
            self._space_checked = True
            steps = [step for step in self.scheduler.planned() if step.k >= self.settings.stage.k]
            ahead = steps[min(len(self.records), len(steps) - 1) :]
            needed = disk.bytes_needed(self.settings, self.method, ahead, self.problem.catalogue)
            disk.require_space(self.cache.folder, needed)


def _files(records: list[Record]) -> list[dict[str, str]]:
    return [record["files"] for record in records]
