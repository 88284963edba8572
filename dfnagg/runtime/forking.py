"""Parallel work in forked processes, for libraries that do not release Python's lock."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from dfnagg.errors import DfnError
from dfnagg.runtime import progress

Item = TypeVar("Item")
Result = TypeVar("Result")

_work: list[Callable[[Any], Any]] = []


def can_fork() -> bool:
    """Not beside other threads, whose locks a child would inherit held, nor in a worker that may have no children."""
    import multiprocessing

    return sys.platform == "linux" and threading.active_count() == 1 and not multiprocessing.current_process().daemon


def map_forked(work: Callable[[Item], Result], items: Sequence[Item], processes: int) -> Iterator[Result]:
    """Yield `work(item)` for each item in turn. `work` is inherited as it is when the first result is asked for."""
    import multiprocessing
    from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor

    pool = ProcessPoolExecutor(min(processes, len(items)), multiprocessing.get_context("fork"), _start, (work,))
    try:
        yield from pool.map(_call, items)
        pool.shutdown()
    except BrokenProcessPool:
        raise DfnError("a worker process was killed, perhaps for lack of memory: use fewer --jobs") from None
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _start(work: Callable[[Any], Any]) -> None:
    """Leave Ctrl-C and the terminal to the parent, and end when it does, however that happens."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    progress.observer.set(None)
    _work.append(work)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    import multiprocessing

    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        os._exit(1)


def _call(item: Any) -> Any:
    return _work[-1](item)
