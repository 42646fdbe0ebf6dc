"""Putting a file where a user asked for it, without losing what was there.

Beside each file that it places, this module keeps a hidden one with its digest. Only a file that
still has that digest is ever replaced, so a lost or stale record costs no more than a spare copy.
"""

import hashlib
import os
from contextlib import suppress
from itertools import count
from pathlib import Path

from star.errors import StoreError
from star.io.atomic import write_text


def replace_own(new: Path, path: Path) -> Path | None:
    """Move `new` to `path`. Gives the new name of what was there, if that had to be kept."""
    record, digest = path.with_name(f".{path.name}.star"), _digest(new)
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


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _is_own(path: Path, record: Path) -> bool:
    """A link never is, wherever it leads."""
    try:
        return not path.is_symlink() and record.read_bytes() == _digest(path).encode()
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
