"""`star truncate`: a stage's last sampling and truncation again, under other settings."""

from star.cli.invocation import Invocation
from star.cli.outcome import print_outcome
from star.settings import Section
from star.store.folder import Run


def run(invocation: Invocation) -> None:
    invocation.options(Section)
    stored = Run.open(invocation.folder)
    settings = invocation.on_top_of(stored, ["truncation"])
    k = settings.stage.k if invocation.names("stage") else None

    from star.runs.retruncation import retruncate

    print_outcome(
        retruncate(invocation.folder, k, settings.truncation, settings.trainer.accelerator)
    )
