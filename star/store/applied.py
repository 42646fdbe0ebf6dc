"""The file of a posterior that a run's network gave for another catalogue."""

import os
import uuid
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from star.errors import ConfigError, StoreError
from star.io.atomic import replace_own
from star.io.posterior import write_posterior
from star.samples import Samples
from star.store.folder import Run, is_part_of_a_run


def checked_out(out: Any, run: Run, data: Any) -> Path:
    """Refuses a place where the file would displace the catalogue or a part of any run."""
    if not isinstance(out, str | os.PathLike):
        raise ConfigError(f"out: expected a file's name, but is {type(out).__name__}")
    path = Path(out).expanduser()
    if os.fspath(out).endswith(("/", os.sep)) or (os.path.exists(path) and not path.is_file()):
        raise ConfigError(f"out: {path} is not a file; name one")
    for source in (data, run.settings.data):
        if isinstance(source, str | os.PathLike) and _real(source) == _real(path):
            raise ConfigError(f"out: {path} is a catalogue; name another file")
    if is_part_of_a_run(_real(path)) or run.caches(_real(path)):
        raise ConfigError(f"out: {path} belongs to a run; name another file")
    return path


def write_applied(path: Path, samples: Samples, facts: Mapping[str, Any]) -> Path | None:
    """Gives the new name of what was at `path`, unless that was an untouched file like this."""
    temporary = path.with_name(f".{uuid.uuid4().hex}.nc")
    try:
        write_posterior(temporary, samples, facts)
        return replace_own(temporary, path)
    except (OSError, StoreError) as error:
        cause = error.__cause__ or error
        raise StoreError(
            f"Cannot write {path}: {getattr(cause, 'strerror', None) or cause}"
        ) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def _real(path: str | os.PathLike[str]) -> Path:
    return Path(os.path.realpath(os.path.expanduser(path)))
