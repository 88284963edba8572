"""Messages and progress on standard error."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from dfnagg.errors import printable
from dfnagg.runtime import progress

_REDRAW_SECONDS = 0.1
#: Work within other work that is advancing gets a bar once it has taken this long, as it would flicker otherwise.
_NESTED_SECONDS = 0.5


class _Messages(logging.Handler):
    """Prints the library's log, and keeps its warnings for the report."""

    def __init__(self, silent: bool) -> None:
        super().__init__()
        self.warnings: list[str] = []
        self._silent = silent

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if record.levelno >= logging.WARNING:
            if message in self.warnings:
                return
            self.warnings.append(message)
            message = f"warning: {message}"
        if not self._silent:
            print(f"dfnagg: {printable(message)}", file=sys.stderr, flush=True)


class _Bars:
    """Transient progress bars, on screen only while some work is being tracked. Labels are plain text.

    They are drawn when they are told of progress. A thread for that could hold a lock while the process forks.
    """

    def __init__(self) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TextColumn, TimeRemainingColumn

        self.display = Progress(
            TextColumn("{task.description}{task.fields[waited]}", markup=False),
            *(BarColumn(), TaskProgressColumn(), TimeRemainingColumn()),
            console=Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True),
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
        )
        self.tasks: dict[str, TaskID] = {}
        self._began: dict[str, float] = {}
        self._drawn = 0.0

    def __call__(self, label: str, done: int, total: int) -> None:
        now = time.monotonic()
        if done >= total:
            self._began.pop(label, None)
            if label in self.tasks:
                self.display.remove_task(self.tasks.pop(label))
                self.display.refresh() if self.tasks else self.display.stop()
            return
        waited = now - self._began.setdefault(label, now)
        if label not in self.tasks:
            if waited < _NESTED_SECONDS and any(task.completed for task in self.display.tasks):
                return
            self.tasks[label] = self.display.add_task(printable(label), total=total if total > 1 else None, waited="")
            self.display.start()
        # A single step has no share to show, only the time that it has taken.
        clock = f", {waited:.0f} s" if total == 1 and waited >= 1 else ""
        self.display.update(self.tasks[label], completed=done, waited=clock)
        if now - self._drawn >= _REDRAW_SECONDS:
            self.display.refresh()
            self._drawn = now


@contextmanager
def console(quiet: bool = False, silent: bool = False) -> Iterator[list[str]]:
    """Show the library's messages, and on a terminal its progress. Yields the list that collects its warnings.

    When `silent`, not even those are shown.
    """
    logger, handler = logging.getLogger("dfnagg"), _Messages(silent)
    logger.setLevel(logging.WARNING if quiet else logging.INFO)
    logger.addHandler(handler)
    bars = _Bars() if sys.stderr.isatty() and not (quiet or silent) else None
    token = progress.observer.set(bars if bars is not None and bars.display.console.is_interactive else None)
    try:
        yield handler.warnings
    finally:
        progress.observer.reset(token)
        logger.removeHandler(handler)
        if bars is not None and bars.tasks:
            bars.display.stop()
