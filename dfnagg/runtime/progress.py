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


def track(items: Iterable[Item], label: str, total: int) -> Iterator[Item]:
    """Yield the items, telling the observer how many of `total` are done."""
    tell = observer.get() or (lambda *_: None)
    tell(label, 0, total)
    try:
        for done, item in enumerate(items, 1):
            yield item
            tell(label, done, total)
    finally:
        tell(label, total, total)


@contextmanager
def converging(label: str, reduction: float) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes each residual of an iteration. What is done is the decades gained on `reduction`."""
    tell, first, done = observer.get() or (lambda *_: None), math.nan, 0

    def note(residual: float) -> None:
        nonlocal first, done
        first = residual if math.isnan(first) else first
        if 0 < residual < first < math.inf and 0 < reduction < 1:
            done = max(done, min(int(100 * (math.log(residual) - math.log(first)) / math.log(reduction)), 99))
        tell(label, done, 100)

    try:
        yield note
    finally:
        tell(label, 100, 100)


@contextmanager
def waiting(label: str) -> Iterator[None]:
    """One long step that tells nothing of itself, and does not fork: a thread repeats that it is under way."""
    tell, over = observer.get(), threading.Event()
    if tell is None:
        yield
        return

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
