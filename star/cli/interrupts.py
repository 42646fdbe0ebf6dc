"""Ctrl-C ends a command at once. Every file is written atomically, so none needs tidying."""

import contextlib
import os
import signal
import sys
import threading
from types import FrameType

import psutil

from star.compute.parting import close_all

_SHOW_CURSOR = b"\x1b[?25h"


def exit_at_once_on_interrupt() -> None:
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, _exit)
        signal.signal(signal.SIGTERM, _exit)


def _exit(number: int, frame: FrameType | None) -> None:
    close_all()
    children = psutil.Process().children(recursive=True)
    for child in children:
        with contextlib.suppress(psutil.Error):
            child.kill()
    message = b"\nInterrupted. Finished work is kept: repeat the same command to resume.\n"
    os.write(2, _SHOW_CURSOR * sys.stderr.isatty() + message)
    os._exit(128 + number)
