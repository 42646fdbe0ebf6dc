"""Walking the schedule, from a problem to a posterior in a run's folder."""

import contextlib
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from star.compute.cluster import connected
from star.compute.team import Team
from star.compute.threads import one_thread
from star.console import say, warn
from star.errors import DamagedFileError, InferenceError
from star.model.groups import free_groups
from star.model.simulator import given_columns
from star.pipeline import disk
from star.pipeline.closing import closing_misfit
from star.pipeline.course import Course, Scheduled
from star.pipeline.files.course import FromFiles
from star.pipeline.placing import Placed
from star.pipeline.plan import plan
from star.pipeline.preflight import announce, preflight
from star.pipeline.rounds import Outcome, Round, Workshop
from star.pipeline.schedule import planned
from star.pipeline.trail import trail_of
from star.pipeline.truncation import TruncationJob
from star.runs import cache
from star.runs.files.problem import FilesProblem
from star.runs.fingerprint import digest
from star.runs.folder import Run, set_aside
from star.runs.problem import Problem
from star.runs.results import versions, write_results
from star.settings import Settings, Truncation
from star.training.tracking import Tracker, tracking


@contextlib.contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Be the only process that writes to a run's folder."""
    refusal = f"Another process is using {folder}. Wait for it to end, or choose another run_dir"
    with cache.locked(folder / "run.json", refusal):
        yield


def pin_name(network_file: str, settings: Settings) -> str:
    """A redone truncation stands for as long as its network and the run's own settings do."""
    return digest([network_file, settings.truncation.model_dump()])


def train(
    settings: Settings,
    problem: Problem,
    folder: Path,
    cache: Path,
    command: str,
    team: Team,
    sweep: str | None = None,
    score: Callable[[Run], dict[str, float]] | None = None,
) -> Run:
    """Run or reuse every round up to the end of `settings.stage`.

    `command` is what a user would type to go on with the run. A trial gives the name of its
    `sweep`, and a `score` to log at the end.
    """
    settings = plan(settings, problem)
    with exclusive(folder), connected(settings.cluster, cache), one_thread():
        preflight(problem, settings, team)
        if not isinstance(problem, FilesProblem):
            announce(problem, settings, team)
        with tracking(settings, folder, sweep) as tracker:
            run = _Runner(settings, problem, folder, cache, command, team, tracker).train()
            if score is not None:
                tracker.summary(score(run))
            return run


@dataclass
class _Runner:
    """One pass over the schedule."""

    settings: Settings
    problem: Problem
    folder: Path
    cache: Path
    command: str
    team: Team
    tracker: Tracker

    def __post_init__(self) -> None:
        self._before = self._earlier_run()
        earlier = self._before.manifest if self._before else {}
        self._earlier_rounds: list[dict[str, Any]] = earlier.get("rounds", [])
        self._space_checked = self._taken_over = False
        manifest = {
            "command": self.command,
            "settings": self.settings.model_dump(mode="json"),
            "versions": versions(),
            "simulator": self.problem.simulator_digest,
            "catalogue": digest(self.problem.catalogue),
            "columns": list(self.problem.simulator.columns),
            "given": list(given_columns(self.problem.simulator)),
            "truth": self.problem.truth,
            "cache": Path(os.path.relpath(self.cache, self.folder)).as_posix(),
            "pins": earlier.get("pins", {}),
            "rounds": [],
            "result": None,
        }
        manifest["trail"] = trail_of(self.settings, manifest, earlier)
        self.run = Run(self.folder, manifest)
        self._earlier_calls = earlier.get("calls") or 0
        self._placed: list[Placed] = []
        same = self._earlier_rounds and earlier["catalogue"] == manifest["catalogue"]
        checked = self._earlier_rounds[0]["files"].get("orders") if same else None
        self._course: Course = (
            FromFiles(self.problem, self.settings, self.run, self.team)
            if isinstance(self.problem, FilesProblem)
            else Scheduled(self.problem, self.settings, self.run, self.team, checked)
        )

    def train(self) -> Run:
        workshop = Workshop(self.problem, self.cache, self._check_space)
        outcome = None
        while True:
            try:
                if (placed := self._course.next(outcome)) is None:
                    return self._finish()
                self._placed.append(placed)
                outcome = self._round(workshop, placed, outcome)
            except InferenceError as error:
                # Data that the simulator cannot make are a common cause.
                if outcome and (misfit := self._misfit()):
                    self._stop(misfit)
                    raise InferenceError(f"{error}. The likely cause: {misfit}") from error
                raise
            self.run.rounds.append(outcome.record)
            self.tracker.round(outcome.record)
            if self._diverged():
                self._take_over()

    def _round(self, workshop: Workshop, placed: Placed, previous: Outcome | None) -> Outcome:
        index, step = placed.index, placed.step
        note = ", the last" * step.last + ", repeated in a larger bound" * step.repeat
        say(f"Round {index} (k = {step.k}{note})")
        earlier = self._earlier_rounds[index - 1 : index]
        earlier_inputs = earlier[0]["inputs"] if earlier else {}
        current = Round(workshop, self.settings, placed, previous, earlier_inputs)
        prior = self.problem.simulator.prior
        groups = free_groups(current.settings.groups, prior)
        log_epochs = partial(self.tracker.epochs, index, step.k, groups)
        network, trained_before = current.train(log_epochs)
        log_epochs(network.facts["history"])
        pin = self.run.manifest["pins"].get(pin_name(current.path("network").name, self.settings))
        record, truncation, sampled_before = TruncationJob(
            current.record(network) | placed.notes,
            network,
            prior,
            self.problem.catalogue,
            Truncation(**pin) if pin else self.settings.truncation,
            self.settings.trainer.accelerator,
        ).run(self.cache, earlier_inputs)
        note = ", as set by `star truncate`" * bool(pin)
        say(_progress_line(record, trained_before, sampled_before) + note)
        return Outcome(record, network, truncation)

    def _earlier_run(self) -> Run | None:
        if not (self.folder / "run.json").exists():
            return None
        try:
            return Run.open(self.folder)
        except DamagedFileError:
            warn(f"{self.folder / 'run.json'} is damaged: it will be rebuilt")
            return None

    def _diverged(self) -> bool:
        """Whether this pass has gone beyond, or away from, what the folder records."""
        done = [record["files"] for record in self.run.rounds]
        return done != [record["files"] for record in self._earlier_rounds[: len(done)]]

    def _take_over(self) -> None:
        """Record this pass in the folder, first moving aside any result that it would replace."""
        if not self._taken_over:
            files = [[r["files"] for r in rs] for rs in (self._earlier_rounds, self.run.rounds)]
            continues = self._before and not self._before.finished
            if files[0] != (files[1][: len(files[0])] if continues else files[1]):
                set_aside(self.folder, self._before)
                self._earlier_calls = 0
            self.run.save_catalogue(self.problem.catalogue)
            self._taken_over = True
        self.run.manifest["calls"] = self._course.calls(self._earlier_calls)
        self.run.save()

    def _check_space(self, index: int, examples: Path) -> None:
        if not self._space_checked:
            self._space_checked = True
            steps = [s for s in planned(self.settings.schedule) if s.k >= self.settings.stage.k]
            ahead = steps[min(index, len(steps)) - 1 :]
            needed = disk.bytes_needed(self.settings, ahead, *self.problem.catalogue.shape)
            stored = sum(path.stat().st_size for path in examples.glob("shard-*.nc"))
            disk.require_space(self.cache, max(needed - stored, 0))

    def _finish(self) -> Run:
        before, further = self._before, len(self._earlier_rounds) > len(self.run.rounds)
        if before and before.finished and further and not self._diverged():
            say(f"The results in {self.folder} already go further, and stay as they are")
            return before
        record = self.run.rounds[-1]
        if before and before.finished and not self._diverged():
            misfit = before.manifest["result"]["misfit"]  # Its check is not paid for again.
        else:
            misfit = self._misfit() if record["last"] else None
        self._take_over()
        write_results(self.run, misfit)
        if record["last"]:
            self._course.shelf.tidy()
        self.tracker.results(self.run.samples(record), self.folder / "corner.png")
        return self.run

    def _stop(self, misfit: str) -> None:
        """Record why the run cannot go on, unless the folder still holds a finished one."""
        if self._taken_over or not (self._before and self._before.finished):
            self.run.manifest["stopped"] = misfit
            self._take_over()

    def _misfit(self) -> str | None:
        """Under the latest finished round's posterior."""
        samples = self.run.samples(self.run.rounds[-1])
        supply, may_call = self._placed[len(self.run.rounds) - 1].supply, self._course.may_call
        return closing_misfit(self.problem.catalogue, samples, supply, self.settings, may_call)


def _progress_line(record: dict[str, Any], trained_before: bool, sampled_before: bool) -> str:
    seconds = record["seconds"]
    training = f"simulated in {seconds['simulating']:.0f} s, trained in {seconds['training']:.0f} s"
    parts = [
        "network reused" if trained_before else training,
        "samples reused" if sampled_before else f"sampled in {seconds['sampling']:.0f} s",
        f"validation loss {record['validation_loss']:.3f}",
        f"ln volume of the bound {record['log_volume']:.1f}",
    ]
    return "  " + "; ".join(parts)
