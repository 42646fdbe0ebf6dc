"""Messages and progress bars, on standard error or in a notebook. Text is never read as markup."""

import contextlib
import html
import sys
import time
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn, TimeRemainingColumn

from star import warning_log

_console = Console(
    stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True, force_jupyter=False
)
_NOTEBOOK_INTERVAL = 0.25  # seconds between updates of a bar
_LOG_INTERVAL = 30.0  # seconds between lines of progress, where there is no terminal


def say(text: str) -> None:
    if _in_notebook():  # There, standard error looks like a failure.
        print(text, flush=True)
    else:
        _console.print(text)


def warn(text: str) -> None:
    """Of something that bears on the result, which will carry the warning too."""
    warning_log.record(text)
    notice(text)


def notice(text: str) -> None:
    """A warning for the console alone, as of a damaged file that is made again."""
    _console.print(f"Warning: {text}", style="bold yellow")


@contextlib.contextmanager
def progress(title: str, shown: bool = True) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share done, from 0 to 1."""
    if shown and _in_notebook():
        yield from _notebook_bar(title)
        return
    if not (shown and _console.is_terminal):
        yield _log_lines(title) if shown else lambda share: None
        return
    columns = TextColumn("  {task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    left = TimeRemainingColumn(), TextColumn("left")
    with Progress(*columns, *left, console=_console, transient=True, refresh_per_second=4) as bar:
        task = bar.add_task(title, total=1.0)
        yield lambda share: bar.update(task, completed=min(share, 0.999))


def _in_notebook() -> bool:
    get_ipython = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)
    return getattr(get_ipython(), "kernel", None) is not None


def _notebook_bar(title: str) -> Iterator[Callable[[float], None]]:
    """An output that is updated in place, which needs no widgets, and is emptied at the end."""
    from IPython.display import display

    start = last = time.monotonic()
    handle = None

    def report(share: float) -> None:
        nonlocal last, handle
        now = time.monotonic()
        if now - last < _NOTEBOOK_INTERVAL or not 0 < share < 1:
            return
        last, text = now, _progress_text(title, share, now - start)
        bar = f'<progress value="{share:.3f}"></progress> {html.escape(text)}'
        content = {"text/html": bar, "text/plain": text}
        if handle is None:
            handle = display(content, raw=True, display_id=True)
        else:
            handle.update(content, raw=True)

    try:
        yield report
    finally:
        if handle is not None:
            handle.update({"text/html": "", "text/plain": ""}, raw=True)


def _progress_text(title: str, share: float, seconds: float) -> str:
    return f"{title}: {share:.0%}, {seconds * (1 - share) / share:.0f} s left"


def _log_lines(title: str) -> Callable[[float], None]:
    start = last = time.monotonic()

    def report(share: float) -> None:
        nonlocal last
        now = time.monotonic()
        if now - last >= _LOG_INTERVAL and 0 < share < 1:
            last = now
            say(f"  {_progress_text(title, share, now - start)}")

    return report
