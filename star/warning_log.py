"""The warnings of the work in hand, kept so that its result can carry them."""

import contextlib
import warnings
from collections.abc import Iterator
from contextvars import ContextVar

_LOGS: ContextVar[tuple[list[str], ...]] = ContextVar("warning_logs", default=())


@contextlib.contextmanager
def collected() -> Iterator[list[str]]:
    """Gives a list that gains each different warning. It also serves as a decorator."""
    log: list[str] = []
    token = _LOGS.set((*_LOGS.get(), log))
    try:
        yield log
    finally:
        _LOGS.reset(token)


def record(text: str) -> None:
    for log in _LOGS.get():
        if text not in log:
            log.append(text)


def so_far() -> list[str]:
    """Those of the innermost `collected`."""
    return [text for log in _LOGS.get()[-1:] for text in log]


def python_warning(text: str) -> None:
    """`console.warn` for the functions that users call from Python."""
    record(text)
    warnings.warn(text, stacklevel=2)
