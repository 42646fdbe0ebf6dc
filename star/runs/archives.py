"""Whether a run keeps whole catalogues, and where."""

from pathlib import Path

import psutil

from star.compute.dispatch import Processes
from star.core.archive import Archive
from star.inputs.problem import Problem
from star.settings import Settings
from star.store.catalogues import DiskArchive

# Storing a catalogue is taken to cost this much, which allows for a slow, shared disk.
_SECONDS_EACH, _BYTES_A_SECOND = 5e-4, 5e7
_OF_MEMORY = 0.25  # the most that kept catalogues may take of it


def memory_archive(problem: Problem, settings: Settings, workers: Processes) -> Archive:
    cap = min(1e9 * settings.keep_gb, _OF_MEMORY * psutil.virtual_memory().total)
    return Archive(workers, _keeps(problem, settings), cap, problem.probes[1].size)


def disk_archive(
    problem: Problem, settings: Settings, workers: Processes, cache: Path, own: Path
) -> DiskArchive:
    """Other runs may share the `cache`, but not the folder `own`."""
    folder = cache.absolute() / f"catalogues-{problem.reuse_key(settings)}"
    return DiskArchive(
        workers=workers,
        keeps=_keeps(problem, settings),
        cap=1e9 * settings.keep_gb,
        size=problem.probes[1].size,
        folder=folder,
        scratch=own.absolute() / ".catalogues" / folder.name,
        seconds=problem.probes[1].seconds,
        prior=problem.simulator.prior,
        seed=settings.seed,
    )


def _keeps(problem: Problem, settings: Settings) -> bool:
    _, seconds, size = problem.probes[1]
    costly = settings.simulations or seconds > _SECONDS_EACH + size / _BYTES_A_SECOND
    return bool(costly if settings.keep == "auto" else settings.keep)
