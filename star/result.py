"""A finished run, as Python sees it."""

from pathlib import Path

from star.runs.folder import Run
from star.samples import Samples


def load(run_dir: str | Path) -> Samples:
    """The latest posterior of the run in `run_dir`."""
    return Run.open(Path(run_dir)).posterior()
