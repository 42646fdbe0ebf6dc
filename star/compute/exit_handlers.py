"""Ending a command at once on Ctrl-C or SIGTERM.

Every file is written atomically, so none needs tidying. Only what would outlive the process, such
as jobs in a queue, is closed first.
"""

import contextlib
import os
import shutil
import signal
import sys
import threading
from collections.abc import Iterator
from types import FrameType

import psutil

from star.compute import watchdog

_OPEN: list[contextlib.ExitStack] = []
_MOST_SECONDS = 10
_SHOW_CURSOR = b"\x1b[?25h"


def exit_at_once_on_interrupt() -> None:
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, _exit)
        signal.signal(signal.SIGTERM, _exit)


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


def _exit(number: int, frame: FrameType | None) -> None:
    doing = watchdog.interrupted()
    close_all()
    children = psutil.Process().children(recursive=True)
    for child in children:
        with contextlib.suppress(psutil.Error):
            child.kill()
    if folder := watchdog.current().folder:
        shutil.rmtree(folder, ignore_errors=True)
    message = f"\n{doing}".rstrip().encode()
    message += b"\nInterrupted. Finished work is kept: repeat the same command to resume.\n"
    os.write(2, _SHOW_CURSOR * sys.stderr.isatty() + message)
    os._exit(128 + number)
