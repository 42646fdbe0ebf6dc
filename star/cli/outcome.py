"""What a command prints when it has a posterior."""

from typing import Any

from rich.console import Console
from rich.table import Table

from star.pipeline.console import warn
from star.pipeline.folder import Run
from star.samples import Samples, decimals


def print_outcome(run: Run) -> None:
    record = run.rounds[-1]
    title = "Posterior" if record["last"] else f"Fuzzy posterior at k = {record['k']}: not final"
    print_table(run.samples(record), run.truth, title)
    print(f"In {run.folder}: posterior.nc, summary.json, chains/ (GetDist)")
    print(f"Corner plot: {run.folder / 'corner.png'}")
    for warning in run.warnings:
        warn(warning)


def print_table(samples: Samples, truth: dict[str, float] | None, title: str) -> None:
    headers = ["parameter", "mean", "sd", "68 % interval", "95 % interval"] + ["truth"] * bool(
        truth
    )
    table = Table(*headers, title=title)
    summary: dict[str, Any] = samples.summary()
    for name, row in summary.items():
        number = f"{{:.{decimals(row['sd'])}f}}".format
        intervals = [" to ".join(map(number, row[key])) for key in ("interval_68", "interval_95")]
        true = [number(truth[name])] if truth else []
        table.add_row(name, number(row["mean"]), number(row["sd"]), *intervals, *true)
    show(table)


def show(table: Table) -> None:
    width = None if Console().is_terminal else 200
    Console(markup=False, highlight=False, emoji=False, width=width).print(table)
