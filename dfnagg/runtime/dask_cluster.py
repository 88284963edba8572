"""A connection to a dask.distributed cluster, whose workers must run the very code that runs here."""

import logging
import os
import pickle
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from dfnagg.errors import DfnError, InputError
from dfnagg.version import VERSION

CONNECT_SECONDS = 30


def submit(client: Any, work: Callable[..., Any], *futures: Any) -> Any:
    """The future of `work` on the results of these futures. Each task checks its worker, as they join at any time."""
    import cloudpickle

    wanted = VERSION

    # Being local, this travels as code, and so runs on a worker that has any dfnagg or none.
    def dfnagg_task(packed: bytes, *results: Any) -> Any:
        from distributed import get_worker

        try:
            from dfnagg.version import VERSION as found
        except ImportError:
            found = ""
        if found != wanted:
            theirs = f"dfnagg {found}" if found else "an earlier dfnagg or none"
            raise ImportError(f"{get_worker().address} has {theirs}, and this is dfnagg {wanted}")
        return pickle.loads(packed)(*results)

    # All travels inside the task, not by scatter, so the scheduler can rerun those of a lost worker.
    return client.submit(dfnagg_task, cloudpickle.dumps(work), *futures, pure=False)


@contextmanager
def connected(scheduler: str) -> Iterator[Any]:
    """A client. Each way in which the cluster can fail it becomes one message."""
    try:
        from distributed import KilledWorker
        from distributed.comm import CommClosedError
    except ImportError:
        raise InputError("--scheduler needs dask.distributed: install dfnagg's `cluster` extra") from None
    with _quiet():
        client = _connect(scheduler)
        try:
            if not client.nthreads():
                logging.getLogger("dfnagg").info("waiting for workers to join %s", scheduler)
            yield client
        except ImportError as error:
            raise InputError(f"{scheduler}: install this dfnagg on every worker, and restart them: {error}") from None
        except KilledWorker:
            raise DfnError(f"{scheduler}: each worker that took one batch died, perhaps for lack of memory") from None
        except Exception as error:
            if client.status != "running" or isinstance(error, CancelledError | CommClosedError):
                raise DfnError(f"{scheduler}: lost the dask scheduler before the work was done") from None
            raise
        finally:
            with suppress(Exception):
                client.close()


@contextmanager
def _quiet() -> Iterator[None]:
    """Silence dask, which logs tracebacks of its own while it tries to reconnect."""
    levels = {logger: logger.level for logger in map(logging.getLogger, ("distributed", "distributed.client"))}
    for logger in levels:
        logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


def _connect(scheduler: str) -> Any:
    """A client of the scheduler at an address, or named in a scheduler file."""
    from distributed import Client

    is_file = os.path.isfile(scheduler)
    if not is_file and ":" not in scheduler:
        raise InputError(f"{scheduler}: neither a scheduler file nor an address such as tcp://host:8786")
    try:
        return Client(**{"scheduler_file" if is_file else "address": scheduler}, timeout=CONNECT_SECONDS)
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{scheduler}: cannot reach a dask scheduler ({error})") from None
