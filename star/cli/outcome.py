"""What a command prints when it has a posterior."""

from collections.abc import Collection

from rich.console import Console
from rich.table import Table

from star import warning_log
from star.config.prior import truth_with_derived, with_derived
from star.console import warn
from star.samples import ERRORS_NOTE, Samples, table_rows
from star.store.blinding import Mark, note
from star.store.folder import Run


def print_outcome(run: Run) -> None:
    record = run.rounds[-1]
    title = "Posterior" if record["last"] else f"Fuzzy posterior at k = {record['k']}: not final"
    samples = with_derived(run.samples(record), run.settings)
    print_table(samples, truth_with_derived(run.truth, run.settings), title)
    print_blinding(run.mark, run.blinded)
    print(f"In {run.folder}: posterior.nc, summary.json, chains/ (GetDist)")
    print(f"Corner plot: {run.folder / 'corner.png'}")
    for warning in run.warnings:
        if warning not in warning_log.so_far():
            warn(warning)


def print_table(samples: Samples, truth: dict[str, float] | None, title: str) -> None:
    show(table_rows(samples, truth), title)
    if samples.errors:
        print(ERRORS_NOTE)


def print_blinding(mark: Mark | None, blinded: Collection[str] = ()) -> None:
    if text := note(mark, blinded):
        print(text)


def show(rows: list[list[str]], title: str) -> None:
    """A table on standard output, its header first."""
    table = Table(*rows[0], title=title)
    for row in rows[1:]:
        table.add_row(*row)
    width = None if Console().is_terminal else 200
    Console(markup=False, highlight=False, emoji=False, width=width).print(table)
