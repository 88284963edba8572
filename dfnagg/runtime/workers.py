"""Runs batches of work on threads or on a dask.distributed cluster, with results in order."""

import math
import operator
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from dfnagg.errors import InputError
from dfnagg.runtime.control_groups import processor_quota
from dfnagg.runtime.forking import can_fork, map_forked
from dfnagg.runtime.progress import track

Batch = TypeVar("Batch")
Result = TypeVar("Result")

#: Fewer batches than this are not worth forking for.
FORK_BATCHES = 8
#: The batches for each worker that `stream` keeps under way.
AHEAD = 3


def available_cores(root: Path = Path("/")) -> int:
    """The cores that this process may use: those that a batch scheduler left it, up to a container's quota.

    The quota is rounded up, so that all of it can be used.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(cores, processor_quota(root)))


@dataclass(frozen=True)
class Workers:
    """Where parallel work runs: on `jobs` threads (default: every core), or on a dask `scheduler` (address or file)."""

    jobs: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.jobs is not None and self.jobs < 1:
            raise InputError(f"jobs must be at least 1, not {self.jobs}")

    @property
    def threads(self) -> int:
        return self.jobs or available_cores()

    @property
    def local(self) -> "Workers":
        """This machine's threads, for work on arrays that are too large to send away."""
        return Workers(self.jobs)

    def map(
        self,
        work: Callable[[Any], Result],
        batches: Sequence[Batch],
        label: str,
        prepare: Callable[[Batch], Any] = lambda batch: batch,
        holds_lock: bool = False,
    ) -> Iterator[Result]:
        """Yield `work(prepare(batch))` for each batch in turn.

        `prepare` always runs on this machine. For a cluster, `work` and the prepared batches must pickle. Work that
        `holds_lock`, Python's, goes to forked processes where that is safe and there is enough of it.
        """
        if self.scheduler is not None:
            results = _on_cluster(work, map(prepare, batches), self.scheduler)
        elif self.threads == 1 or len(batches) < 2:
            results = map(work, map(prepare, batches))
        elif holds_lock and len(batches) >= FORK_BATCHES and can_fork():
            results = map_forked(lambda batch: work(prepare(batch)), batches, self.threads)
        else:
            results = _on_threads(lambda batch: work(prepare(batch)), batches, self.threads, len(batches))
        return track(results, label, len(batches))

    def stream(self, work: Callable[[Batch], Result], batches: Sequence[Batch], label: str) -> Iterator[Result]:
        """Like `map`, for results too many to hold: only a few batches are begun ahead of the one that is awaited.

        `work` may be large, as it travels to a cluster once.
        """
        if self.scheduler is not None:
            results = _stream_on_cluster(work, batches, self.scheduler)
        elif self.threads == 1:
            results = map(work, batches)
        else:
            results = _on_threads(work, batches, self.threads, AHEAD * self.threads)
        return track(results, label, len(batches))


def _in_turn(futures: Iterable[Any], ahead: Callable[[], int]) -> Iterator[Any]:
    """The results of futures that are made as they are asked for, with up to `ahead()` more of them under way."""
    waiting: deque[Any] = deque()
    for future in futures:
        waiting.append(future)
        if len(waiting) > ahead():
            yield waiting.popleft().result()
    while waiting:
        yield waiting.popleft().result()


def _on_threads(
    work: Callable[[Batch], Result], batches: Iterable[Batch], threads: int, ahead: int
) -> Iterator[Result]:
    pool = ThreadPoolExecutor(threads)
    try:
        yield from _in_turn((pool.submit(work, batch) for batch in batches), lambda: ahead)
        pool.shutdown()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _on_cluster(work: Callable[[Batch], Result], batches: Iterable[Batch], scheduler: str) -> Iterator[Result]:
    from dfnagg.runtime.dask_cluster import connected, submit

    with connected(scheduler) as client:
        for future in [submit(client, partial(work, batch)) for batch in batches]:
            yield future.result()


def _stream_on_cluster(work: Callable[[Batch], Result], batches: Iterable[Batch], scheduler: str) -> Iterator[Result]:
    from dfnagg.runtime.dask_cluster import connected, submit

    with connected(scheduler) as client:
        shared = submit(client, lambda: work)  # as the result of a task, it can be made again if its worker is lost
        futures = (submit(client, operator.methodcaller("__call__", batch), shared) for batch in batches)
        yield from _in_turn(futures, lambda: AHEAD * sum(client.nthreads().values()))
