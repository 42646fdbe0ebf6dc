"""Files that appear whole or not at all."""

import contextlib
import os
import shutil
from collections.abc import Iterator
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
