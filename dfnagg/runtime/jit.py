"""The two decorators that compile hot loops with numba.

Give each kernel one signature (C-contiguous, writable float64, int64 and bool arrays), and prefer plain loops to
array expressions inside it: both keep the first run's compilation short.
"""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from dfnagg.runtime.kernelcache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

#: Wrap a constant that is passed to a compiled function in this, or numba compiles the function again for that value.
integer = cast(Callable[[int], int], np.int64)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, and is cached on disk where that is possible."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    try:
        dispatcher._cache = KernelCache(function)
    except RuntimeError:  # no folder can hold a cache
        _Announcer.outlook = "no cache folder is writable, so set NUMBA_CACHE_DIR to keep the result"
    return cast(Function, dispatcher)


def inner(function: Function) -> Function:
    """Compile a function that only kernels call. It counts no references, so it cannot allocate or return arrays."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function))


class _Announcer(event.Listener):  # type: ignore[misc]
    """Says once why the first run is slow."""

    said = False
    outlook = "later runs use the cached result"

    def on_start(self, _: object) -> None:
        if not self.said:
            self.said = True
            logging.getLogger("dfnagg").info("compiling kernels for this machine; %s", self.outlook)

    def on_end(self, _: object) -> None:
        pass


event.register("numba:compile", _Announcer())
