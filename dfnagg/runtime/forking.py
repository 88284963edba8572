"""Parallel work in forked processes, for libraries that do not release Python's lock."""

import logging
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

log = logging.getLogger("dfnagg")
#: In a child process, the function that it is to call. It is inherited, so it need not pickle.
_work: list[Callable[[Any], Any]] = []


def can_fork() -> bool:
    """Whether forking is safe.

    It is not beside other threads, whose locks a child would inherit held, nor in a worker that may have no children.
    """
    import multiprocessing

    return sys.platform == "linux" and threading.active_count() == 1 and not multiprocessing.current_process().daemon


def map_forked(work: Callable[[Item], Result], items: Sequence[Item], processes: int) -> Iterator[Result]:
    """Yield `work(item)` for each item in turn, and log here what it logged.

    It forks at once, while `can_fork` still holds: by the first result, another thread may have started.
    """
    results = _results(work, items, processes)
    next(results)
    return results


def _results(work: Callable[[Any], Any], items: Sequence[Any], processes: int) -> Iterator[Any]:
    """Yield None once the processes have started, and then each result."""
    import multiprocessing
    from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor

    pool = ProcessPoolExecutor(min(processes, len(items)), multiprocessing.get_context("fork"), _start, (work,))
    try:
        outcomes = pool.map(_call, items)
        yield None
        for result, messages in outcomes:
            for level, message in messages:
                log.log(level, "%s", message)
            yield result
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

    parent = multiprocessing.parent_process()
    if parent is not None:
        parent.join()
        os._exit(1)


class _KeptMessages(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.messages: list[tuple[int, str]] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append((record.levelno, record.getMessage()))


def _call(item: Any) -> tuple[Any, list[tuple[int, str]]]:
    """In a child process: the result for one item, and the messages that it logged."""
    kept = _KeptMessages()
    log.handlers = [kept]
    log.propagate = False
    return _work[-1](item), kept.messages
