"""Writing files that appear whole or not at all, and never in the place of a user's own.

Beside each file that `replace_own` places is a hidden one with its digest. Only a file that still
has that digest is ever replaced, so a lost or stale record costs no more than a spare copy.
"""

import contextlib
import hashlib
import os
import shutil
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path

from star.errors import StoreError


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary path beside `path`, and move it into place once it is written."""
    temporary = path.with_name(f".{os.getpid()}.partial.{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("r+b") as written:
            os.fsync(written.fileno())
        os.replace(temporary, path)
    except (OSError, RuntimeError) as error:  # netCDF reports a full disk as a RuntimeError.
        full = path.parent.is_dir() and shutil.disk_usage(path.parent).free < 2**20
        cause = "the disk is full" if full else getattr(error, "strerror", None) or error
        raise StoreError(
            f"Cannot write {path}: {cause}. Finished work is kept: "
            "mend that, then repeat the command"
        ) from error
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def write_text(path: Path, text: str) -> None:
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def remove_leftovers(path: Path) -> None:
    """Delete what killed writers left of `path`, or inside it. The caller must hold its lock."""
    for leftover in [*path.parent.glob(f".*.partial.{path.stem}*"), *path.glob(".*.partial.*")]:
        leftover.unlink(missing_ok=True)


def replace_own(new: Path, path: Path) -> Path | None:
    """Move `new` to `path`. Gives the new name of what was there, if that had to be kept."""
    record, digest = path.with_name(f".{path.name}.star"), file_digest(new)
    kept = _move_aside(path) if os.path.lexists(path) and not _is_own(path, record) else None
    try:
        os.replace(new, path)
    except BaseException:
        if kept and not os.path.lexists(path):
            os.rename(kept, path)
        raise
    with suppress(StoreError):
        write_text(record, digest)
    return kept


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _is_own(path: Path, record: Path) -> bool:
    """A link never is, wherever it leads."""
    try:
        return not path.is_symlink() and record.read_bytes() == file_digest(path).encode()
    except OSError:
        return False


def _move_aside(path: Path) -> Path:
    """Rename `a.csv.gz` to `a.previous-N.csv.gz`, with the first N that is free."""
    ending = "".join(path.suffixes[-2 if path.suffix.lower() == ".gz" else -1 :])
    for number in count(1):
        kept = path.with_name(f"{path.name.removesuffix(ending)}.previous-{number}{ending}")
        with suppress(FileExistsError):
            kept.touch(exist_ok=False)  # Claims the name, even against another process.
            break
    try:
        os.replace(path, kept)
    except OSError:
        kept.unlink()
        raise
    return kept
