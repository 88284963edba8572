"""numba's disk cache, made safe for many jobs at once.

numba numbers its cache files through a shared index, so jobs that compile together on different processors can load
each other's code. It also misses a change to a callee in another file, and fails the run when the disk is full. Here a
kernel is one file named by all that it depends on, one job compiles it while the others wait, and no fault is fatal.
"""

import hashlib
import os
import pickle
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Any

import numba
from numba.core import caching, serialize
from numba.core.runtime import rtsys

#: After this many seconds a job stops waiting for another, and compiles for itself.
PATIENCE = 120


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    _turn: IO[bytes] | None = None

    def load_overload(self, signature: Any, context: Any) -> Any:
        path = self._path(signature, context.codegen())
        compiled = self._load(path, context)
        if compiled is None:
            self._wait_for_turn(path)
            compiled = self._load(path, context)
        if compiled is not None:
            self._end_turn()
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        path = self._path(signature, compiled.codegen)
        temporary = f"{path}.{os.urandom(6).hex()}"
        try:
            if self._impl.check_cachable(compiled):
                with open(temporary, "wb") as stream:
                    stream.write(serialize.dumps(self._impl.reduce(compiled)))
                os.replace(temporary, path)
        except OSError:
            with suppress(OSError):
                os.unlink(temporary)
        finally:
            self._end_turn()

    def _path(self, signature: Any, codegen: Any) -> str:
        digest = hashlib.sha256(repr((signature, codegen.magic_tuple(), numba.__version__, sys.version)).encode())
        for source in sorted(set(_sources(self._py_func))):
            with suppress(OSError), open(source, "rb") as stream:
                digest.update(stream.read())
        name = f"{self._py_func.__module__}.{self._py_func.__name__}-{digest.hexdigest()[:20]}.kernel"
        return os.path.join(self.cache_path, name)

    def _load(self, path: str, context: Any) -> Any:
        try:
            with open(path, "rb") as stream:
                payload = pickle.load(stream)
        except (OSError, EOFError, pickle.UnpicklingError):
            return None
        # Loading needs numba's runtime, but not the import of all that it can compile, which takes longer than a stage.
        rtsys.initialize(context)
        return self._impl.rebuild(context, payload)

    def _wait_for_turn(self, path: str) -> None:
        with suppress(ImportError, OSError):  # some systems and file systems have no locks
            import fcntl

            self._turn = open(f"{path.rpartition('-')[0]}.lock", "ab")  # noqa: SIM115
            deadline = time.monotonic() + PATIENCE
            while time.monotonic() < deadline:
                with suppress(BlockingIOError):
                    fcntl.flock(self._turn, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    return
                time.sleep(0.05)

    def _end_turn(self) -> None:
        if self._turn is not None:
            self._turn.close()
            self._turn = None


def _sources(function: Any) -> Iterator[str]:
    """The files of a function and of the compiled functions that it calls."""
    yield function.__code__.co_filename
    for name in function.__code__.co_names:
        callee = getattr(function.__globals__.get(name), "py_func", function)
        if callee is not function:
            yield from _sources(callee)
