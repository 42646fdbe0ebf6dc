"""What must be closed even when a command exits at once, such as jobs in a queue."""

import contextlib
import threading
from collections.abc import Iterator

_OPEN: list[contextlib.ExitStack] = []
_MOST_SECONDS = 10


@contextlib.contextmanager
def closed_on_interrupt(resources: contextlib.ExitStack) -> Iterator[None]:
    """They are closed at the end too."""
    _OPEN.append(resources)
    try:
        with resources:
            yield
    finally:
        _OPEN.remove(resources)


def close_all() -> None:
    """On another thread, since the interrupted one may hold a lock that closing needs."""
    for resources in _OPEN:
        closing = threading.Thread(target=resources.close, daemon=True)
        closing.start()
        closing.join(_MOST_SECONDS)
