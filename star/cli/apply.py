"""`star apply`: another catalogue's posterior, from a finished run's network."""

from star.cli.invocation import Invocation
from star.cli.outcome import print_blinding, print_table
from star.console import warn
from star.errors import ConfigError
from star.result import applied
from star.settings import Section
from star.store.applied import checked_out
from star.store.folder import Run

_FREE = "data", "columns", "drop_missing", "sentinels", "seed", "truncation"


class Options(Section):
    out: str


def run(invocation: Invocation) -> None:
    options, stored = invocation.options(Options), Run.open(invocation.folder).require_finished()
    settings = invocation.on_top_of(stored, _FREE)
    if not invocation.names("data") or settings.data is None:
        raise ConfigError("data: give the catalogue to analyse, as data=FILE")
    out = checked_out(options.out, stored, settings.data)

    from star.runs.apply import TrainedNetwork  # Slow to import.

    result = applied(TrainedNetwork(stored, settings), settings.data, out, warn)
    print_table(result, None, "Posterior")
    print_blinding(stored.mark, stored.blinded)
    print(f"Wrote {out}")
