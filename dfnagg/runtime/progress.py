"""How library code tells of its progress without printing."""

import math
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")

#: Called with a label, the steps done and the steps in all. The command line sets it on a terminal.
observer: ContextVar[Callable[[str, int, int], None] | None] = ContextVar("observer", default=None)


def _tell() -> Callable[[str, int, int], None]:
    """The observer, or a function that does nothing."""
    return observer.get() or (lambda *_: None)


def track(items: Iterable[Item], label: str, total: int) -> Iterator[Item]:
    """Yield the items, telling the observer how many of `total` are done."""
    tell = _tell()
    tell(label, 0, total)
    try:
        for done, item in enumerate(items, 1):
            yield item
            tell(label, done, total)
    finally:
        tell(label, total, total)


@contextmanager
def converging(label: str, reduction: float) -> Iterator[Callable[[float], None]]:
    """The progress of an iteration that must cut its residual by `reduction`: the share of those decades gained.

    It yields a function to call with each residual.
    """
    tell = _tell()
    first = math.nan
    done = 0

    def note(residual: float) -> None:
        nonlocal first, done
        if math.isnan(first):
            first = residual
        if 0 < residual < first < math.inf and 0 < reduction < 1:
            percent = int(100 * (math.log(residual) - math.log(first)) / math.log(reduction))
            done = max(done, min(percent, 99))
        tell(label, done, 100)

    try:
        yield note
    finally:
        tell(label, 100, 100)


@contextmanager
def waiting(label: str) -> Iterator[None]:
    """One long step that tells nothing of itself, and does not fork: a thread repeats that it is under way."""
    tell = observer.get()
    if tell is None:
        yield
        return
    over = threading.Event()

    def repeat() -> None:
        while not over.wait(0.2):
            tell(label, 0, 1)

    tell(label, 0, 1)
    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()
        tell(label, 1, 1)
