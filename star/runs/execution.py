"""One pass through the core's loop, reported on the console and followed by the closing checks."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from star.checks.doubts import empty_shares, uninformed
from star.checks.predictive import predictive_misfit
from star.checks.sharpness import lost_information
from star.compute.dispatch import Processes
from star.compute.process_group import ProcessGroup
from star.compute.threads import one_thread
from star.compute.tracking import Tracker
from star.compute.trainer import LightningTrainer
from star.compute.workers import stopped_on_error
from star.config.method import bank_options, method_of, pattern, scheduler_of
from star.config.sizes import plan
from star.console import progress, say, warn
from star.core.bank import Bank, SimulatorBank
from star.core.embeddings.features import kept_rows
from star.core.estimation import Epoch
from star.core.loop import star_nre
from star.core.method import Method
from star.core.rounds import Round, Step
from star.core.runtime import Observer
from star.core.schedule import Scheduler
from star.core.simulations import Simulations
from star.errors import InferenceError
from star.inputs.problem import Problem
from star.problem.simulator import given_columns, structure_of
from star.runs.archives import memory_archive
from star.runs.blinding import blind_in_memory
from star.runs.forecast import Forecast
from star.runs.preflight import check_plausible, preflight
from star.seeding import stream
from star.settings import Settings
from star.store.blinding import marked
from star.store.cache import TimedCache
from star.store.fingerprint import digest
from star.store.folder import samples_of
from star.store.formats import encode
from star.store.memory import MemoryRun
from star.store.records import Record, round_record
from star.store.results import versions
from star.store.warnings import error_sentence


class ConsoleObserver(Observer):
    progress = staticmethod(progress)

    def say(self, text: str) -> None:
        say(f"  {text}")


@dataclass(kw_only=True)
class Execution(ConsoleObserver):
    """`records` are the entries of `run.json` for the finished `rounds`."""

    settings: Settings
    problem: Problem
    method: Method
    bank: Bank
    scheduler: Scheduler
    cache: TimedCache
    ranks: ProcessGroup
    tracker: Tracker
    records: list[Record]
    forecast: Forecast | None
    rounds: list[Round] = field(default_factory=list)
    _fits: int = 0  # finished ones, of which a growing round has several
    _step: Step = field(default_factory=lambda: Step(1))

    def run(self) -> None:
        if self.forecast:
            say(self.forecast.opening())
        trainer = LightningTrainer(
            self.settings.trainer, self.ranks, self.cache.checkpoint, self._log
        )
        parts = self.bank, self.scheduler, self.method, trainer, self.cache
        try:
            star_nre(self.problem.catalogue, *parts, self)
        except InferenceError as error:  # Data that the simulator cannot make are a common cause.
            if self.rounds and (misfit := self.misfit()):
                self.stopped(misfit)
                raise InferenceError(f"{error}. The likely cause: {misfit}") from error
            raise
        if (last := self.rounds[-1]).step.last:
            names = last.pairs.prior.names
            say(str(error_sentence(self.records[-1], names, self.settings.tolerance)))
            if kept := kept_rows(last.pairs.embedding.features):
                count = len(self.problem.catalogue) - len(kept(self.problem.catalogue))
                say(f"{count:,} rows scatter so widely that they carry no weight, and are left out")
            inputs = last.network, last.simulations, last.pairs.succeeded
            self.records[-1]["lost_information"] = self.cache(
                "sharpness", lost_information, *inputs
            )
            self.records[-1]["uninformed"] = uninformed(last.pairs.prior, last.truncation.flat)
            if doubt := empty_shares(last.pairs.prior, last.truncation.flat):
                warn(doubt)

    def drawn(self, index: int, step: Step, simulations: Simulations) -> None:
        if index == 1 and not self.is_plausible():
            check_plausible(self.problem, step.k, simulations)
        self._step = step
        note = ", the last" * step.last + ", repeated in a larger bound" * step.repeat
        say(f"Round {index} (k = {step.k}{note})")

    def growing(self, round: Round, size: int) -> None:
        assert round.truncation.errors is not None
        self._log(round.network.history)
        self._fits += 1
        error = round.truncation.errors.worst
        self.say(f"numerical error {error:.2f} σ from {round.size:,} calls: going on to {size:,}")

    def finished(self, round: Round) -> None:
        self._log(round.network.history)
        self._fits += 1
        self.rounds.append(round)
        self.records.append(record := round_record(round, self.cache))
        if errors := round.truncation.errors:
            met = errors.worst <= self.settings.tolerance
            record["ended_by"] = "tolerance" if met else self.bank.limit(round.simulations)
        self.tracker.round(record)
        self.say(self.progress_line())
        if self.forecast and not self.cache.network.reused:
            simulating = self.cache.latest["pairs"].seconds
            if rest := self.forecast.revised(self.rounds, record, simulating):
                self.say(rest)
        self.cache.latest.clear()

    def is_plausible(self) -> bool:
        """Whether the catalogue has been compared with the first round's simulations already."""
        return False

    def stopped(self, misfit: str) -> None:
        """The run cannot go on, and this is the likely cause."""

    def progress_line(self) -> str:
        record, seconds = self.records[-1], self.records[-1]["seconds"]
        training = (
            f"simulated in {seconds['simulating']:.0f} s, trained in {seconds['training']:.0f} s"
        )
        sampling = f"sampled in {seconds['sampling']:.0f} s"
        parts = [
            "network reused" if self.cache.network.reused else training,
            "samples reused" if self.cache.latest["truncation"].reused else sampling,
            f"validation loss {record['validation_loss']:.3f}",
            f"ln volume of the bound {record['log_volume']:.1f}",
        ]
        return "; ".join(parts)

    def misfit(self) -> str | None:
        """What the posterior predictive check finds, under the latest finished posterior."""
        latest, simulator = self.rounds[-1], self.problem.simulator
        samples = samples_of(latest.truncation.chains, simulator.prior, self.records[-1])
        kept = kept_rows(latest.pairs.embedding.features)
        like = replace(pattern(simulator, self.settings), view=kept)
        source = latest.simulations, like, self.bank.may_call
        rng = stream(self.settings.seed, "misspecification")
        return predictive_misfit(self.problem.catalogue, samples, *source, rng)

    def _log(self, history: list[Epoch]) -> None:
        groups = self.method.parts(self._step).estimator.architecture.groups
        self.tracker.epochs(self._fits, len(self.rounds) + 1, self._step.k, groups, history)


def prepared(settings: Settings, problem: Problem) -> tuple[Settings, Method]:
    """The settings with nothing left at `auto`, and the method that they state."""
    structure = structure_of(problem.simulator)
    size = structure.count(problem.catalogue)
    settings = plan(settings, problem.simulator, size, len(problem.catalogue))
    method = replace(method_of(settings, problem.simulator.prior, size), structure=structure)
    method.last.embedder.check(len(problem.simulator.columns))
    return settings, method


def new_manifest(
    settings: Settings, problem: Problem, command: str, doubts: list[str]
) -> dict[str, Any]:
    """`run.json` before the first round. `command` is what a user would type to go on.

    `doubts` are the warnings about the simulator, which hold for any catalogue.
    """
    return {
        "command": command,
        "settings": settings.model_dump(mode="json"),
        "versions": versions(),
        "simulator": problem.simulator_digest,
        "simulator_warnings": doubts,
        "catalogue": digest(problem.catalogue),
        "columns": list(problem.simulator.columns),
        "given": list(given_columns(problem.simulator)),
        "truth": problem.truth,
        "rounds": [],
        "result": None,
    }


def train_in_memory(
    settings: Settings, problem: Problem, command: str, ranks: ProcessGroup
) -> MemoryRun:
    """Every round up to the end of `settings.stage`, with no file read or written."""
    (settings, method), cache = prepared(settings, problem), TimedCache()
    workers = Processes(settings.workers, ranks)
    mark, offsets = blind_in_memory(settings, problem)
    with stopped_on_error(), one_thread():
        remaining, doubts = preflight(problem, settings, workers)
        archive, manifest = (
            memory_archive(problem, settings, workers),
            marked(new_manifest(settings, problem, command, doubts), mark),
        )
        scheduler = scheduler_of(settings)
        execution = Execution(
            settings=settings,
            problem=problem,
            method=method,
            bank=SimulatorBank(
                **bank_options(problem.simulator, remaining), archive=archive, cache=cache
            ),
            scheduler=scheduler,
            cache=cache,
            ranks=ranks,
            tracker=Tracker(),
            records=manifest["rounds"],
            forecast=Forecast(problem, settings, scheduler, workers.capacity * ranks.size),
        )
        execution.run()
        last = execution.rounds[-1]
        manifest["result"] = {"misfit": execution.misfit() if last.step.last else None}
    manifest["calls"] = execution.bank.calls()
    arrays = {("truncation", r.index): encode("truncation", r.truncation) for r in execution.rounds}
    arrays["network", last.index] = encode("network", last.network)
    pairs = [shard.load() for shard in last.pairs.shards]
    run = MemoryRun(Path(), manifest, problem.catalogue, arrays, list(pairs), offsets)
    run.keep_warnings()
    return run
