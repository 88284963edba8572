"""The two decorators that compile hot loops with numba.

Give each kernel one signature (C-contiguous, writable float64, int64 and bool arrays), and prefer plain loops to
array expressions inside it: both keep the first run's compilation short. Whatever is not public in numba only saves
time here, and is left out where a release lacks it.
"""

import ctypes
import logging
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

#: Wrap a constant that is passed to a compiled function in this, or numba compiles the function again for that value.
integer = cast(Callable[[int], int], np.int64)


def _if_known(**options: Any) -> dict[str, Any]:
    """Those of these compiler options that the installed numba has."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


# With numpy's error model, a division by zero gives infinity or NaN. Wrappers that nothing calls are left out.
_OPTIONS = {"nogil": True, "error_model": "numpy", **_if_known(no_cfunc_wrapper=True)}
_INNER_OPTIONS = _OPTIONS | _if_known(no_cpython_wrapper=True, _nrt=False)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, and is cached on disk where that is possible."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    try:
        from dfnagg.runtime.kernelcache import KernelCache

        if not hasattr(dispatcher, "_cache"):
            raise AttributeError
        dispatcher._cache = KernelCache(dispatcher)
    except RuntimeError:
        _Announcer.outlook = "no cache folder is writable, so set NUMBA_CACHE_DIR to keep the result"
    except Exception:
        _Announcer.outlook = f"dfnagg cannot keep the result with numba {numba.__version__}, so install an earlier one"
    return cast(Function, dispatcher)


def inner(function: Function) -> Function:
    """Compile a function that only kernels call. It counts no references, so it cannot allocate or return arrays."""
    return cast(Function, numba.njit(**_INNER_OPTIONS)(function))


def c_function(name: str, signature: Any) -> Any:
    """A function of the C library, for kernels to call."""
    if sys.platform == "win32":  # a process holds several C libraries there, and the old ones round differently
        from llvmlite.binding import add_symbol

        add_symbol(name, ctypes.cast(ctypes.CDLL("ucrtbase")[name], ctypes.c_void_p).value)
    return numba.types.ExternalFunction(name, signature)


class _Announcer:
    """Says once why the first run is slow."""

    said = False
    outlook = "later runs use the cached result"

    def on_start(self, _: object) -> None:
        if not self.said:
            self.said = True
            logging.getLogger("dfnagg").info("compiling kernels for this machine; %s", self.outlook)

    def on_end(self, _: object) -> None:
        pass


with suppress(Exception):
    from numba.core import event

    event.register("numba:compile", type("Announcer", (_Announcer, event.Listener), {})())
