"""`star objects`: a table of each object's latent values, beside its identifiers."""

from collections.abc import Sequence

import numpy as np

from star.cli.invocation import Invocation
from star.console import notice
from star.errors import ConfigError
from star.inputs.identifiers import identifiers
from star.io.catalogue.writer import write_mock
from star.problem.schema.column import label_of
from star.settings import Section
from star.store.applied import checked_out
from star.store.folder import Run

_DRAWS, _HELD_DRAWS = (200, 2000), 1e8  # for each object, and for all
_QUANTILES = {"q025": 0.025, "q16": 0.16, "median": 0.5, "q84": 0.84, "q975": 0.975}


class Options(Section):
    latent: list[str] | str | None
    identifiers: list[str] | str | None
    out: str


def run(invocation: Invocation) -> None:
    options, stored = invocation.options(Options), Run.open(invocation.folder).require_finished()
    settings = invocation.on_top_of(stored, ["seed", "simulations", "data", "columns"])
    out = checked_out(options.out, stored, settings.data)
    if not out.name.lower().endswith((".csv", ".csv.gz")):
        raise ConfigError(f"out: the table is CSV, so its name must end in .csv, but is {out}")

    from star.runs.analysis import Analysis  # Slow to import.
    from star.runs.objects import Objects

    budget = settings.simulations if invocation.names("simulations") else None
    objects = Objects(Analysis.of(stored, settings), budget)
    names = _listed(options.latent) or objects.names
    for name in names or ["any"]:
        objects.require(name)
    table = identifiers(stored, settings, _listed(options.identifiers))
    count = int(np.clip(_HELD_DRAWS / max(len(table["row"]), 1), *_DRAWS))
    for name in names:
        draws = objects.draws(name, count, notice)
        table |= _summaries(name, draws, objects.values(name))
    cells = np.column_stack([np.array(column.tolist(), object) for column in table.values()])
    if kept := write_mock(out, list(table), cells):
        notice(f"{out} was not an untouched table of objects, so it was moved aside to {kept}")
    for warning in stored.warnings:
        notice(warning)
    print(f"Wrote {len(cells):,} objects to {out}, each from {count:,} draws")


def _summaries(
    name: str, draws: np.ndarray, values: Sequence[str | float] | None
) -> dict[str, np.ndarray]:
    """A categorical latent has a probability for each of its `values`."""
    if values is not None:
        return {f"{name}_p_{label_of(value)}": (draws == value).mean(0) for value in values}
    moments = {f"{name}_mean": draws.mean(0), f"{name}_sd": draws.std(0)}
    quantiles = np.quantile(draws, list(_QUANTILES.values()), 0, overwrite_input=True)
    return moments | {f"{name}_{key}": x for key, x in zip(_QUANTILES, quantiles, strict=True)}


def _listed(names: list[str] | str | None) -> list[str] | None:
    return [names] if isinstance(names, str) else names
