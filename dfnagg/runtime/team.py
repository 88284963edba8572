"""Threads for an algorithm of many short parallel steps, where starting threads for each step would cost too much."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Self, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

#: Fewer items than this are not worth a thread.
SMALLEST_SHARE = 2**15


def spans(count: int, most: int) -> list[slice]:
    """The fewest ranges of nearly equal length, at `most` this long, that cover `range(count)`."""
    pieces = math.ceil(count / most)
    return [slice(count * piece // pieces, count * (piece + 1) // pieces) for piece in range(pieces)]


class Team:
    """The calling thread and up to `jobs - 1` others, which start when needed and end with the `with` block.

    So none is left over to keep the process from forking.
    """

    def __init__(self, jobs: int) -> None:
        self._others = jobs - 1
        self._pool = ThreadPoolExecutor(max(self._others, 1), "team")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown()

    def map(self, work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """The result of `work` for each item, in order. Whichever thread is idle takes the next."""
        results: list[Any] = [None] * len(items)
        waiting = iter(range(len(items)))

        def serve() -> None:
            try:
                for index in waiting:
                    results[index] = work(items[index])
            finally:
                list(waiting)  # after a failure, nothing more is begun

        helpers = [self._pool.submit(serve) for _ in range(min(self._others, len(items) - 1))]
        serve()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
        return results


def share_out(work: Callable[[slice], Result], count: int, jobs: int) -> list[Result]:
    """One step, in which each thread takes a part of `range(count)`. What it makes must not depend on those parts."""
    with Team(jobs) as team:
        return team.map(work, spans(count, max(math.ceil(count / jobs), SMALLEST_SHARE)))
