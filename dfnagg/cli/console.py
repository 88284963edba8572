"""Messages, progress and reports on standard error."""

import logging
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import click

from dfnagg.lazy import found
from dfnagg.rounding import format_interval
from dfnagg.runtime import progress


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
            print(f"dfnagg: {message}", file=sys.stderr, flush=True)


class _Bars:
    """Transient progress bars, on screen only while some work is being tracked."""

    def __init__(self) -> None:
        from rich.console import Console
        from rich.progress import Progress, TaskID

        self.display = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
        self.tasks: dict[str, TaskID] = {}

    def __call__(self, label: str, done: int, total: int) -> None:
        if done < total:
            if label not in self.tasks:
                self.tasks[label] = self.display.add_task(label, total=total)
                self.display.start()
            self.display.update(self.tasks[label], completed=done)
        elif label in self.tasks:
            self.display.remove_task(self.tasks.pop(label))
            if not self.tasks:
                self.display.stop()


@contextmanager
def console(quiet: bool = False, silent: bool = False) -> Iterator[list[str]]:
    """Show the library's messages, and on a terminal its progress. Yields the list that collects its warnings.

    When `silent`, not even those are shown.
    """
    logger, handler = logging.getLogger("dfnagg"), _Messages(silent)
    logger.setLevel(logging.WARNING if quiet else logging.INFO)
    logger.addHandler(handler)
    bars = _Bars() if sys.stderr.isatty() and not (quiet or silent) else None
    token = progress.observer.set(bars)
    try:
        yield handler.warnings
    finally:
        progress.observer.reset(token)
        logger.removeHandler(handler)
        if bars is not None and bars.tasks:
            bars.display.stop()


def format_report(title: str, report: Mapping[str, Any]) -> str:
    """A report as a table of dotted keys. Long lists, tables and what has yet to be found are left to the JSON."""
    rows = list(_rows(report, ""))
    width = max((len(key) for key, _ in rows), default=0)
    return "\n".join([click.style(title, bold=True), *(f"  {key:<{width}}  {value}" for key, value in rows)])


def show_report(title: str, report: Mapping[str, Any]) -> None:
    click.echo(format_report(title, report), err=True)


_LONGEST_LIST = 12
#: The values that are shown with their intervals.
_BOUNDED = ("flow", "well_head")


def _rows(report: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, str]]:
    for key, value in found(report).items():
        value = value.tolist() if hasattr(value, "tolist") else value
        if key == "seconds" and isinstance(value, Mapping):
            yield f"{prefix}seconds", f"{value['total']:.2f}"
        elif key.endswith("_bounds") and key.removesuffix("_bounds") in _BOUNDED:
            continue
        elif key in _BOUNDED and f"{key}_bounds" in report:
            for name, number in value.items():
                yield f"{prefix}{key}.{name}", f"{_text(number)}  in {format_interval(*report[f'{key}_bounds'][name])}"
        elif key == "conductivity_bounds":
            yield from (
                (f"{prefix}{key}.{axis * 2}", format_interval(*ends)) for axis, ends in zip("xyz", value, strict=True)
            )
        elif isinstance(value, Mapping):
            if (len(value) <= _LONGEST_LIST or not prefix) and key != "fractures":
                yield from _rows(value, f"{prefix}{key}.")
        elif key != "bounds_caveats" and (not isinstance(value, list | tuple) or _is_short(value)):
            yield f"{prefix}{key}", _text(value)


def _is_short(items: Sequence[Any]) -> bool:
    return len(items) <= _LONGEST_LIST and not any(isinstance(item, Mapping) for item in items)


def _text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_text, value)) + "]"
    return f"{value:.7g}" if isinstance(value, float) else str(value)
