"""Finished work, filed under the digest of everything that determined it.

A changed input gives a new name, so nothing stale is reused and nothing is overwritten. Trials
of a sweep share one cache: whoever holds an entry's lock makes it, and the others wait for it.
"""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from star.console import notice, say
from star.errors import DamagedFileError, StoreError
from star.io.arrays import Stored, read_arrays, write_arrays
from star.io.atomic import remove_leftovers
from star.store.fingerprint import digest


def entry(cache: Path, kind: str, inputs: Mapping[str, Any]) -> Path:
    return cache / f"{kind}-{digest(inputs)}.nc"


@contextlib.contextmanager
def locked(path: Path, refusal: str | None = None) -> Iterator[None]:
    """Hold `path`'s lock. If it is taken, wait; or with a `refusal`, raise that.

    The system releases the lock when its holder dies, so a killed run leaves none behind.
    """
    lock = FileLock(path.parent / ".locks" / f"{path.name}.lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        if refusal is not None:
            raise StoreError(refusal) from None
        say(f"  waiting for another process to finish {path.name}")
        lock.acquire()
    except OSError as error:
        raise StoreError(f"Cannot write in {path.parent}: {error.strerror}") from error
    try:
        remove_leftovers(path)
        yield
    finally:
        lock.release()


@contextlib.contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Be the only process that writes to a run's folder."""
    refusal = f"Another process is using {folder}. Wait for it to end, or choose another run_dir"
    with locked(folder / "run.json", refusal):
        yield


def read_if_sound(path: Path) -> Stored | None:
    """The file's content, or None if it has to be made again."""
    if not path.exists():
        return None
    try:
        return read_arrays(path)
    except DamagedFileError as error:
        notice(f"{error}: it will be rebuilt")
        path.unlink()
        return None


def fetch(path: Path, make: Callable[[], Stored]) -> tuple[Stored, bool]:
    """The entry at `path`, made first if need be, and whether it was there already."""
    with locked(path):
        stored = read_if_sound(path)
        if stored is not None:
            return stored, True
        stored = make()
        write_arrays(path, stored)
        return stored, False
