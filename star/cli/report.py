"""`star report`: a finished run as one HTML file."""

from star.cli.invocation import Invocation
from star.settings import Section
from star.store.folder import Run


def run(invocation: Invocation) -> None:
    invocation.options(Section)
    stored = Run.open(invocation.folder).require_finished()
    invocation.on_top_of(stored)

    from star.report.page import write_report  # Slow to import.

    print(f"Wrote {write_report(stored)}")
