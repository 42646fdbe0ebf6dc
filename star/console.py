"""Messages and progress bars, on standard error. Text is never read as markup."""

import contextlib
import time
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn, TimeRemainingColumn

_console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
_LOG_INTERVAL = 30.0  # seconds between lines of progress, where there is no terminal


def say(text: str) -> None:
    _console.print(text)


def warn(text: str) -> None:
    _console.print(f"Warning: {text}", style="bold yellow")


@contextlib.contextmanager
def progress(title: str, shown: bool = True) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share done, from 0 to 1."""
    if not (shown and _console.is_terminal):
        yield _log_lines(title) if shown else lambda share: None
        return
    columns = TextColumn("  {task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    left = TimeRemainingColumn(), TextColumn("left")
    with Progress(*columns, *left, console=_console, transient=True, refresh_per_second=4) as bar:
        task = bar.add_task(title, total=1.0)
        yield lambda share: bar.update(task, completed=min(share, 0.999))


def _log_lines(title: str) -> Callable[[float], None]:
    start = last = time.monotonic()

    def report(share: float) -> None:
        nonlocal last
        now = time.monotonic()
        if now - last >= _LOG_INTERVAL and 0 < share < 1:
            last = now
            say(f"  {title}: {share:.0%}, {(now - start) * (1 - share) / share:.0f} s left")

    return report
