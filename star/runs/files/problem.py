"""The problem of a run with `simulator=files`."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from star.config.prior import configured_prior
from star.console import say, warn
from star.errors import CatalogueError, ConfigError
from star.inputs.problem import Problem, read_data
from star.problem import plugins
from star.problem.priors.prior import Prior
from star.problem.schema.encoding import KEY, Encoding
from star.problem.schema.matching import EncodingChoice, first_encoding, numbers_of
from star.problem.schema.unsimulated import unsimulated
from star.runs.files.drawn_from import drawn_from
from star.runs.files.listing import Listing
from star.runs.files.simulator import FAILED, Files, FileSimulator, Reader
from star.settings import Section, Settings, checked
from star.store.fingerprint import code_digest, digest
from star.store.folder import Run

_TARGET = f"{Files.__module__}.{Files.__name__}"
_WHERE = "_table_"  # among the simulator's settings: the table's whole path, when it was trained on
_SAMPLED = 60  # files that show the units, text and gaps


class Options(Section):
    table: str
    files: str | None = None
    columns: list[str] | str
    drawn_from: Any = None
    gaps: Any = None
    units: Any = None
    group_by: Any = None
    neighbours: Any = None


@dataclass(frozen=True)
class FilesProblem(Problem):
    """The parameters of the `listing` are draws of `stated`."""

    listing: Listing = field(kw_only=True)
    stated: Prior = field(kw_only=True)


def from_files(settings: Settings) -> bool:
    return settings.simulator.get("_target_") == _TARGET


def files_problem(settings: Settings) -> FilesProblem:
    """The encoding and the table's place are recorded in `settings`."""
    config, prior = settings.simulator, configured_prior(settings)
    options = _options(settings)
    if settings.data is None:
        raise ConfigError("data: give a catalogue, as data=FILE")
    if settings.survey_fraction != 1:
        raise ConfigError("survey_fraction: must be 1, since the files are whole catalogues")
    if settings.stage.k != 1 or (
        "schedule.k" not in settings.automatic and settings.schedule.k[1:]
    ):
        raise ConfigError("schedule.k, stage: simulator=files has only the stage k = 1")
    config["columns"] = [options.columns] if isinstance(options.columns, str) else options.columns
    names, table = plugins.columns_of(config), Path(options.table).expanduser().absolute()
    read = read_data(settings, names, lenient=True).catalogue
    say(f"Read {len(read.values):,} rows of {settings.data}: {read.origins()}")
    listing, stated = _checked_listing(table, options, prior, settings)
    say(f"Read the parameters of {len(listing.theta):,} catalogues from {options.table}")
    reader, paths = _reader(settings, names, listing)
    simulated = [reader(path).columns for path in paths]
    simulated = [table for table in simulated if len(table[names[0]])]
    rules = options.gaps, settings.drop_missing, settings.sentinels
    first = first_encoding(names, read.columns, _declared(settings, names))
    encoding = EncodingChoice(read.columns, simulated, (), *rules, warn).encoding(first)
    config.pop(KEY, None)
    config.update({_WHERE: str(table)} | ({} if encoding.is_plain else {KEY: encoding.record()}))
    numbers = np.column_stack([numbers_of(k, read.columns[k.name]) for k in encoding.kinds])
    catalogue = np.ascontiguousarray(encoding.filled(numbers))
    simulator = FileSimulator(prior, reader, encoding, encoding.columns)
    doubts = unsimulated(encoding, read.columns, simulated, options.gaps or ())
    return FilesProblem(
        simulator, catalogue, None, _described(settings), doubts, listing=listing, stated=stated
    )


def stored_files_problem(run: Run) -> FilesProblem:
    """The table is looked for where it was, and then where the settings say from here."""
    settings, prior = run.settings, run.prior
    options, table = _options(settings), Path(settings.simulator[_WHERE])
    table = table if os.path.isfile(table) else Path(options.table).expanduser().absolute()
    listing, stated = _checked_listing(table, options, prior, settings)
    encoding = Encoding.recorded(settings.simulator, plugins.columns_of(settings.simulator))
    reader = _reader(settings, encoding.names, listing)[0]
    simulator = FileSimulator(prior, reader, encoding, encoding.columns)
    return FilesProblem(
        simulator, run.catalogue(), None, _described(settings), listing=listing, stated=stated
    )


def prior_digest(prior: Prior) -> str:
    return digest([prior.spec, prior.names, prior.fixed, prior.constraints, prior.nuisance])


def _described(settings: Settings) -> str:
    """Of how files are read. Their contents go into the seeds of their rows."""
    config = settings.simulator
    reading = settings.columns, settings.drop_missing, settings.sentinels
    return digest(
        [
            prior_digest(configured_prior(settings)),
            [*reading, *(config.get(key) for key in ("columns", "units", KEY))],
            code_digest(Reader.__module__),
        ]
    )


def _options(settings: Settings) -> Options:
    config = {k: v for k, v in settings.simulator.items() if v is not None and k[0] != "_"}
    if "table" not in config:
        raise ConfigError("simulator.table: give the file with each catalogue's parameters")
    if "columns" not in config:
        raise ConfigError("simulator.columns: list the catalogues' columns, as in [x,y]")
    return checked(Options, config, "simulator.")


def _checked_listing(
    table: Path, options: Options, prior: Prior, settings: Settings
) -> tuple[Listing, Prior]:
    from star.checks.stated_draws import contradiction, within_limits  # Slow to import.

    listing = Listing.read(table, options.files, prior, settings.failures == "impossible")
    stated = drawn_from(options.drawn_from, prior, listing.theta)
    listing = replace(listing, theta=within_limits(listing.theta, stated))
    if reason := contradiction(listing.theta, listing.nuisance, stated):
        source = "the prior" if options.drawn_from in (None, "prior") else "simulator.drawn_from"
        raise CatalogueError(
            f"{table} cannot have been drawn from {source}: {reason}. Every row must be a draw of "
            "its own, none may be left out, and simulator.drawn_from must state their distribution"
        )
    if missing := listing.missing():
        raise CatalogueError(f"{missing}. One with no objects needs its file too")
    return listing, stated


def _declared(settings: Settings, names: tuple[str, ...]) -> dict[str, Any]:
    return plugins.declarations(settings.simulator, Files.simulate, names)


def _reader(
    settings: Settings, names: tuple[str, ...], listing: Listing
) -> tuple[Reader, list[Path]]:
    """With the files that stand for all."""
    units = _declared(settings, names).get("units", {})
    sources = {name: settings.columns.get(name) for name in names}
    label = settings.simulator.get("group_by")
    reader = Reader(sources, settings.drop_missing, settings.sentinels, units, group_by=label)
    paths = [path for path in listing.paths if not path.name.endswith(FAILED)]
    paths = paths[:: len(paths) // _SAMPLED + 1]
    if not paths:
        raise CatalogueError(f"{listing.table}: every simulation is marked as failed")
    largest = reader(max(paths, key=os.path.getsize))
    return replace(reader, headless=all(map(str.isdigit, largest.sources.values()))), paths
