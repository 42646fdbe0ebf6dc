"""`star compare RUN RUN ...`: the Bayes factors between finished runs of one catalogue."""

from pathlib import Path

from star.cli.invocation import Invocation
from star.cli.outcome import show
from star.console import notice
from star.errors import ConfigError
from star.settings import Section
from star.store.applied import checked_out
from star.store.folder import Run

_OWN = "seed", "simulations", "tolerance", "workers", "cluster", "runs", "out"


class Options(Section):
    runs: list[str]
    out: str


def run(invocation: Invocation) -> None:
    options, settings = invocation.options(Options), invocation.settings
    if len(options.runs) < 2:
        raise ConfigError("runs: give two or more folders, as in `star compare runs/a runs/b`")
    for key in (key for key in invocation.typed if key.partition(".")[0] not in _OWN):
        raise ConfigError(f"{key}: each run has its own. This takes only {', '.join(_OWN)}")
    folders = [Path(folder).expanduser() for folder in options.runs]
    if len({folder.resolve() for folder in folders}) < len(folders):
        raise ConfigError("runs: a folder is listed more than once")
    names = [folder.resolve().name for folder in folders]
    names = names if len(set(names)) == len(names) else options.runs
    runs = dict(zip(names, map(Run.open, folders), strict=True))
    for stored in runs.values():
        out = checked_out(options.out, stored, None)

    from star.comparison import NOTES, compared, table_rows  # Slow to import.
    from star.report.comparison import write_comparison
    from star.runs.analysis import Analysis

    own = {"workers": settings.workers, "cluster": settings.cluster}
    analyses = {n: Analysis.of(r, r.settings.model_copy(update=own)) for n, r in runs.items()}
    comparison = compared(analyses, settings.simulations, settings.tolerance, settings.seed)
    rows = table_rows(comparison)
    cost = f"It took {comparison.calls:,} calls, and reused {comparison.reused:,} kept catalogues."
    show(rows, "Models")
    print(*NOTES, cost, sep="\n")
    for warning in comparison.warnings:
        notice(warning)
    if kept := write_comparison(out, rows, [*NOTES, cost], comparison.warnings, runs):
        notice(f"{out} was not an untouched report, so it was moved aside to {kept}")
    print(f"Wrote {out}")
