"""`star unblind`: lift a folder's blinding, and record when."""

from star.cli.invocation import Invocation
from star.cli.outcome import print_outcome, show
from star.runs.blinding import unblind
from star.settings import Section
from star.store.folder import Run


def run(invocation: Invocation) -> None:
    invocation.options(Section)
    folder = invocation.folder
    has_run, had_report = (folder / "run.json").exists(), (folder / "report.html").exists()
    if has_run:  # It cannot be undone, so a command that means another run is refused.
        invocation.on_top_of(Run.open(folder))
    blinding, lifted = unblind(folder)
    print(f"{'Unblinded' if lifted else 'It was unblinded already,'} at {blinding.unblinded_at}")
    rows = [
        [name, kind, str(offset)]
        for kind in ("data", "mock")
        for name, offset in blinding.offsets(kind).items()
    ]
    show([["parameter", "analysed on", "offset"], *rows], "Blinded results carried")
    if has_run and (stored := Run.open(folder)).manifest["result"]:
        print_outcome(stored)
        if had_report and not (folder / "report.html").exists():
            from star.report.page import write_report  # Slow to import.

            print(f"Wrote {write_report(stored)}")
