"""How library code tells of its progress without printing."""

from collections.abc import Callable, Iterable, Iterator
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
