"""What is to be inferred: a simulator and a catalogue, from settings or from a stored run.

A few calls at fixed seeds, the probes, show what the simulator does and what it costs.
"""

import time
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from star.compute.threads import one_thread
from star.config.prior import configured_prior
from star.console import say, warn
from star.errors import ConfigError, SimulatorError, StoreError
from star.inputs.data_file import DataFile, at_origin, origin_folder, record_origin, recorded_rows
from star.inputs.matching import Matched, SchemaMatching
from star.io.catalogue import Catalogue
from star.io.depths import read_depths
from star.notation import interval
from star.problem import plugins
from star.problem.precision import rounded
from star.problem.priors.prior import Prior
from star.problem.schema.encoding import KEY, Encoding
from star.problem.schema.tables import TableError, match
from star.problem.schema.unsimulated import Unsimulated
from star.problem.signatures import arguments_of
from star.problem.simulator import Sample, Simulator, mock, outcome, raised
from star.problem.trials import Trials
from star.problem.wrappers import Encoded, Reordered, encoded, encoding_of
from star.seeding import stream
from star.settings import Settings
from star.store.fingerprint import digest, simulator_digest
from star.store.folder import Run
from star.vectors import listed

CALLS = 4


class Probe(NamedTuple):
    digest: str  # of the catalogues
    seconds: float  # of a typical call
    size: float  # bytes of a typical catalogue


def rounded_digest(outcomes: Sequence[np.ndarray | None]) -> str:
    """Rounded so that other machines agree on it."""
    return digest([None if each is None else rounded(each) for each in outcomes])


@one_thread()
def probe(simulator: Simulator) -> tuple[Probe, list[Sample]]:
    """With the calls that succeed. Whether a failure stops the run is decided later."""
    outcomes, seconds, samples = [], [], []
    for seed, point in enumerate(simulator.prior.sample(CALLS, stream(0, "probe"))):
        start, theta = time.perf_counter(), simulator.prior.named(point)
        outcomes.append(catalogue := outcome(simulator, theta, 1.0, seed))
        if catalogue is not None:
            seconds.append(time.perf_counter() - start)
            samples.append(Sample(theta, seed, catalogue))
    sizes = [float(sample.catalogue.nbytes) for sample in samples]
    middle = (len(seconds) - 1) // 2  # The first call may compile or load something.
    typical = (sorted(values)[middle] if values else 0.0 for values in (seconds, sizes))
    return Probe(rounded_digest(outcomes), *typical), samples


@dataclass(frozen=True)
class Problem:
    """`truth` is known only for a mock. It is for figures and tables, never for the inference."""

    simulator: Simulator
    catalogue: np.ndarray
    truth: dict[str, float] | None
    described: str | None = None  # the digest of the simulator's code and state, before any call
    unsimulated: tuple[Unsimulated, ...] = ()

    @classmethod
    def of(cls, matched: Matched) -> "Problem":
        return cls(
            matched.simulator, matched.catalogue, None, matched.described, matched.unsimulated
        )

    @cached_property
    def simulator_digest(self) -> str:
        """Of its code and state; for a user's, also of what it returns, which catches the rest."""
        own = self.simulator.simulator if isinstance(self.simulator, Encoded) else self.simulator
        described = self.described or simulator_digest(own)
        if plugins.is_built_in(self.simulator):
            return described
        return digest([described, self.behaviour, encoding_of(self.simulator).record()])

    def reuse_key(self, settings: Settings) -> str:
        """Under which its work is stored. If it does not repeat itself, no edit could be seen."""
        own = self.simulator_digest if self.repeats else self._unique
        decides = settings.failures == "impossible" and settings.simulator_timeout
        return digest([own, settings.simulator_timeout]) if decides else own

    @property
    def repeats(self) -> bool:
        """Whether the same call always gives the same catalogue."""
        return plugins.is_built_in(self.simulator) or self.behaviour is not None

    @property
    def probes(self) -> tuple[Probe, Probe]:
        """The same calls twice. The second time is free of a first call's delays."""
        return self._probed[:2]

    @property
    def samples(self) -> list[Sample]:
        return self._probed[2]

    @property
    def behaviour(self) -> str | None:
        """The probes' digest, or None if the simulator does not repeat itself."""
        first, second = self.probes
        return first.digest if first.digest == second.digest else None

    @cached_property
    def _unique(self) -> str:
        return digest(uuid.uuid4().hex)

    @cached_property
    def _probed(self) -> tuple[Probe, Probe, list[Sample]]:
        return probe(self.simulator)[0], *probe(self.simulator)


def configured_problem(settings: Settings) -> Problem:
    """The problem that the settings describe: a user's file, or else the built-in mock."""
    prior = configured_prior(settings)
    trials = Trials(prior, settings.failures == "impossible")
    if settings.data is not None:
        read = configured_catalogue(settings)
        say(f"Read {len(read.values):,} rows of {settings.data}: {read.origins()}")
        return Problem.of(configured_matching(settings, prior, read, trials))
    truth = configured_truth(settings, prior)
    make = partial(mock, truth=truth, fraction=settings.survey_fraction, seed=settings.mock_seed)
    trials.calls[0] = make
    problem = Problem.of(configured_matching(settings, prior, None, trials))
    catalogue = make(problem.simulator).astype(float)
    say(f"No data given: analysing a mock of {len(catalogue):,} objects")
    return replace(problem, catalogue=catalogue, truth=truth)


def configured_matching(
    settings: Settings, prior: Prior, read: Catalogue | None, trials: Trials
) -> Matched:
    """The simulator and the catalogue, encoded. A built-in simulator needs no encoding."""
    config = settings.simulator
    config.pop(KEY, None)
    names, target = plugins.columns_of(config), plugins.find(config)
    if plugins.is_built_in(target):
        values = None if read is None else read.values
        simulator = configured_simulator(settings, prior, values)
        return Matched(simulator, np.empty((0, len(names))) if values is None else values)
    declared = plugins.declarations(config, target, names)
    given = config.get("given") or plugins.declared_given(target)
    matching = SchemaMatching(names, read.columns if read else {}, declared, given)
    simulator = configured_simulator(settings, prior, matching.numbers if read else None)
    return matching.settle(simulator, trials, settings, warn)


def stored_problem(run: Run) -> Problem:
    """A run's own problem. Its simulator is built from today's code, which may have changed.

    Its columns stay in the order that the networks were trained on, whatever today's is.
    """
    catalogue, today = run.catalogue(), plugins.columns_of(run.settings.simulator)
    encoding = Encoding.recorded(run.settings.simulator, run.manifest.get("columns", today))
    stored = encoding.names
    try:
        sources, doubt = match(today, stored)
        if len(today) > len(stored):
            raise TableError(f"columns {', '.join(today)}, not only {', '.join(stored)}")
    except TableError as error:
        raise StoreError(f"Since {run.folder} was made, the simulator has {error}") from None
    if doubt:
        warn(f"The simulator now has {doubt}")
    order = [sources.index(name) for name in today]
    numbers = encoding.unfilled(catalogue).take(order, axis=1)
    simulator = configured_simulator(run.settings, run.prior, numbers)
    encoding = encoding.renamed(sources)
    if not encoding.is_plain:
        plugins.output_names(simulator).encoding = Encoding(tuple(encoding[n] for n in today))
    if order != sorted(order):
        simulator = Reordered(simulator, sources)
    return Problem(encoded(simulator, encoding), catalogue, run.unmarked.truth)


def configured_simulator(
    settings: Settings, prior: Prior, catalogue: np.ndarray | None
) -> Simulator:
    """A simulator that has a `depth_grid` gets the file `simulator.depths` read onto it."""
    config = dict(settings.simulator)
    grid = getattr(plugins.find(config), "depth_grid", None)
    if grid and config.get("depths") is not None:
        config["depths"] = read_depths(Path(str(config["depths"])).expanduser(), *grid)
    config |= recorded_rows(config)
    return at_origin(config, lambda: plugins.build(config, prior, catalogue))


def configured_truth(settings: Settings, prior: Prior) -> dict[str, float]:
    known = (*prior.names, *prior.fixed, *prior.nuisance)
    for name in settings.truth:
        if name not in known:
            raise ConfigError(f"truth.{name}: not one of the parameters {listed(prior.names)}")
    for name, lower, upper in zip(prior.names, prior.lower, prior.upper, strict=True):
        if name not in settings.truth:
            raise ConfigError(f"truth.{name}: a mock needs it; or give a catalogue with data=FILE")
        if not lower <= settings.truth[name] <= upper:
            raise ConfigError(f"truth.{name}: must be within its prior, {interval(lower, upper)}")
    for text in prior.broken(settings.truth):
        raise ConfigError(f"truth: breaks the constraint {text}")
    for name, value in prior.fixed.items():
        if settings.truth.get(name, value) != value:
            warn(f"the mock has {name} = {settings.truth[name]:g}, but it is fixed at {value:g}")
    return {name: settings.truth[name] for name in known if name in settings.truth}


def configured_catalogue(settings: Settings) -> Catalogue:
    return configured_file(settings).catalogue


def configured_file(settings: Settings) -> DataFile:
    """The objects to analyse. If the simulator selects them, `settings` gain their origin."""
    if settings.data is None:
        raise ConfigError("data: give a catalogue, as data=FILE")
    config = settings.simulator
    names, target = plugins.columns_of(config), plugins.find(config)
    if not hasattr(target, "select_from_file"):
        return read_data(settings, names, lenient=not plugins.is_built_in(target))
    file = _data_file(settings, names)
    if origin_folder(config) != Path.cwd():
        file.path = file.path.absolute()
    try:
        file.select(at_origin(config, lambda: target.select_from_file(file.read, config)), names)
    except SystemExit as error:
        raise SimulatorError(f"The simulator's select_from_file {raised(error)}") from error
    taken = arguments_of(target)
    rows = file.rows() if "file_rows" in taken else None
    record_origin(config, rows, file.index if "file_index" in taken else None)
    return file


def read_data(settings: Settings, names: Sequence[str], lenient: bool) -> DataFile:
    """A `lenient` reading keeps missing values and text."""
    file = replace(_data_file(settings, names), lenient=lenient)
    file.read(names)
    return file


def _data_file(settings: Settings, names: Sequence[str]) -> DataFile:
    for name in set(settings.columns) - set(names):
        raise ConfigError(f"columns.{name}: the simulator's columns are {', '.join(names)}")
    return DataFile(Path(str(settings.data)).expanduser(), settings)
