"""numba's disk cache, made safe for many jobs at once.

numba numbers its cache files through a shared index, so jobs that compile together on different processors can load
each other's code. It also misses a change to a callee or a constant in another file, and fails the run when the disk is
full. Here a kernel is one file named by all that it depends on, one job compiles it while the others wait, and no fault
is fatal, not even a change to the internals of numba that this leans on.
"""

import logging
import os
import pickle
import sys
import time
from contextlib import suppress
from typing import IO, Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, serialize
from numba.core.runtime import rtsys

from dfnagg.runtime.fingerprint import fingerprint

#: After this many seconds a job stops waiting for another, and compiles for itself.
PATIENCE = 120
#: What numba takes from the environment that changes the code.
_SETTINGS = (
    "OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT", "EXTEND_VARIABLE_LIFETIMES",
    "DEBUG_JIT", "DEBUG_NRT", "USING_SVML", "DISABLE_INTEL_SVML",
)  # fmt: skip


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """The cache of one kernel, which numba asks before it compiles and tells afterwards."""

    #: The lock file, while it is this job's turn to compile the kernel.
    _turn: IO[bytes] | None = None
    _complained = False

    def __init__(self, dispatcher: Any) -> None:
        super().__init__(dispatcher.py_func)
        self._kernel = dispatcher

    def load_overload(self, signature: Any, context: Any, *_: Any, **__: Any) -> Any:
        """The compiled kernel, or None if this job must compile it."""
        with suppress(Exception):  # it is then compiled, and `save_overload` replaces the file or complains
            path = self._path(signature, context.codegen())
            if not os.path.exists(path):
                self._wait_for_turn(path)
            with open(path, "rb") as stream:
                payload = pickle.load(stream)
            self._end_turn()
            # Loading needs numba's runtime, but not the import of all that it can compile, which outlasts a stage.
            rtsys.initialize(context)
            return self._impl.rebuild(context, payload)
        return None

    def save_overload(self, signature: Any, compiled: Any, *_: Any, **__: Any) -> None:
        """Store a kernel that has just been compiled, and let the waiting jobs go on."""
        try:
            if self._impl.check_cachable(compiled):
                _write(self._path(signature, compiled.codegen), serialize.dumps(self._impl.reduce(compiled)))
        except Exception as error:
            if not KernelCache._complained:
                KernelCache._complained = True
                logging.getLogger("dfnagg").info("a kernel cannot be cached, so later runs compile it too (%s)", error)
        finally:
            self._end_turn()

    def _path(self, signature: Any, codegen: Any) -> str:
        versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
        settings = [getattr(numba.config, name, None) for name in _SETTINGS]
        key = fingerprint(self._kernel, signature, codegen.magic_tuple(), versions, settings)
        return os.path.join(self.cache_path, f"{self._kernel.__module__}.{self._kernel.__name__}-{key[:20]}.kernel")

    def _wait_for_turn(self, path: str) -> None:
        """Take the kernel's lock, waiting while another job holds it."""
        with suppress(ImportError, OSError):  # some systems and file systems have no locks
            import fcntl

            self._end_turn()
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


def _write(path: str, content: bytes) -> None:
    """Write a file so that no reader sees a part of it."""
    temporary = f"{path}.{os.urandom(6).hex()}"
    try:
        with open(temporary, "wb") as stream:
            stream.write(content)
        os.replace(temporary, path)
    finally:
        with suppress(OSError):
            os.unlink(temporary)
