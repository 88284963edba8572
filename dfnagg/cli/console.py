"""Messages and progress on standard error."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from dfnagg.errors import printable
from dfnagg.runtime import progress

_REDRAW_SECONDS = 0.1
#: A task inside another that is advancing gets a bar only after this long, as the display would flicker otherwise.
_NESTED_SECONDS = 0.5


class _MessagePrinter(logging.Handler):
    """Prints the library's log, and keeps its warnings for the report. A repeated warning is dropped."""

    def __init__(self, silent: bool) -> None:
        super().__init__()
        self.warnings: list[str] = []
        self._is_silent = silent

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if record.levelno >= logging.WARNING:
            if message in self.warnings:
                return
            self.warnings.append(message)
            message = f"warning: {message}"
        if not self._is_silent:
            print(f"dfnagg: {printable(message)}", file=sys.stderr, flush=True)


class _ProgressBars:
    """Transient progress bars, on screen only while some work is being tracked. Labels are plain text.

    They are redrawn only when progress is reported. A thread for redrawing could hold a lock while the process forks.
    """

    def __init__(self) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TextColumn, TimeRemainingColumn

        self.display = Progress(
            TextColumn("{task.description}{task.fields[waited]}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TimeRemainingColumn(),
            console=Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True),
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
        )
        self.tasks: dict[str, TaskID] = {}  # by label, those that have a bar
        self._start_times: dict[str, float] = {}  # by label
        self._last_drawn = 0.0

    def __call__(self, label: str, done: int, total: int) -> None:
        """Show that `done` of the `total` steps of a task are finished."""
        if done >= total:
            self._remove(label)
            return
        now = time.monotonic()
        waited = now - self._start_times.setdefault(label, now)
        if label not in self.tasks:
            is_nested = any(task.completed for task in self.display.tasks)
            if is_nested and waited < _NESTED_SECONDS:
                return
            self.tasks[label] = self.display.add_task(printable(label), total=total if total > 1 else None, waited="")
            self.display.start()
        # A single step has no share to show, only the time that it has taken.
        clock = f", {waited:.0f} s" if total == 1 and waited >= 1 else ""
        self.display.update(self.tasks[label], completed=done, waited=clock)
        if now - self._last_drawn >= _REDRAW_SECONDS:
            self.display.refresh()
            self._last_drawn = now

    def _remove(self, label: str) -> None:
        self._start_times.pop(label, None)
        if label not in self.tasks:
            return
        self.display.remove_task(self.tasks.pop(label))
        if self.tasks:
            self.display.refresh()
        else:
            self.display.stop()


@contextmanager
def console(quiet: bool = False, silent: bool = False) -> Iterator[list[str]]:
    """Show the library's messages, and on a terminal its progress. Yields the list that collects its warnings.

    When `quiet`, only warnings are shown. When `silent`, nothing is.
    """
    printer = _MessagePrinter(silent)
    logger = logging.getLogger("dfnagg")
    logger.setLevel(logging.WARNING if quiet else logging.INFO)
    logger.addHandler(printer)
    bars = None if quiet or silent else _bars_if_on_terminal()
    token = progress.observer.set(bars)
    try:
        yield printer.warnings
    finally:
        progress.observer.reset(token)
        logger.removeHandler(printer)
        if bars is not None and bars.tasks:
            bars.display.stop()


def _bars_if_on_terminal() -> _ProgressBars | None:
    if not sys.stderr.isatty():
        return None
    bars = _ProgressBars()
    return bars if bars.display.console.is_interactive else None
