"""Describes all that goes into a compiled function, as it is in memory: its files may have changed since the import."""

import hashlib
import logging
import re
import sys
from collections.abc import Iterator
from types import CodeType, ModuleType
from typing import Any

import numpy as np
from numba import types

#: Their versions stand for their contents.
_LIBRARIES = sys.stdlib_module_names | {"llvmlite", "numba", "numpy"}


def fingerprint(*values: Any) -> str:
    """A digest of the values, and of a compiled function's options, constants and callees; not of paths or lines."""
    return hashlib.sha256(repr(_Describer().describe(values)).encode()).hexdigest()


class _Describer:
    """Turns values into nested lists whose `repr` is the same in every process."""

    def __init__(self) -> None:
        self._seen: set[int] = set()

    def describe(self, value: Any, names: tuple[str, ...] = ()) -> Any:
        """A description of a value. Of a module, only the `names` count: those that the code at hand uses."""
        if isinstance(value, int | float | str | bytes | None):
            return repr(value)
        if isinstance(value, tuple | list):
            return self.describe(type(value)), [self.describe(item, names) for item in value]
        if isinstance(value, set | frozenset):
            return sorted(map(repr, value))
        if isinstance(value, dict):
            return [(key, self.describe(value[key], names)) for key in sorted(value, key=str)]
        if isinstance(value, np.ndarray):
            return repr(value.dtype), value.shape, value.strides, hashlib.sha256(value.tobytes()).hexdigest()
        if isinstance(value, CodeType):
            layout = value.co_argcount, value.co_flags, value.co_names, value.co_varnames, value.co_freevars
            return layout, value.co_code, value.co_exceptiontable, self.describe(value.co_consts)
        if isinstance(value, ModuleType):
            is_library = value.__name__.partition(".")[0] in _LIBRARIES
            return value.__name__ if is_library else self._look_up(vars(value), names)
        if isinstance(value, logging.Logger):  # `math.log` brings up a module's `log`, whose level varies
            return value.name
        if isinstance(value, type):
            parts = [getattr(value, name, None) for name in ("_fields", "_field_defaults", "__members__")]
            return value.__module__, value.__qualname__, repr(parts)
        if isinstance(value, types.BaseTuple):  # numba's name for the type of a tuple omits its fields
            return self.describe([getattr(value, "instance_class", None), *value.types])
        if hasattr(value, "__wrapped__") and type(value).__module__.startswith("numba."):
            return self._function(value.__wrapped__), self.describe(getattr(value, "targetoptions", None))
        return re.sub(r" at 0x\w+", "", repr(value)), repr(getattr(value, "sig", None))

    def _function(self, function: Any) -> Any:
        """A function's code, and all that it refers to. One that was described before is only named."""
        name = function.__module__, function.__qualname__
        if id(function) in self._seen:
            return name
        self._seen.add(id(function))
        names = tuple(_names(function.__code__))
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        own = self.describe([function.__code__, function.__defaults__, cells], names)
        return name, own, self._look_up(function.__globals__, names)

    def _look_up(self, scope: dict[str, Any], names: tuple[str, ...]) -> Any:
        return self.describe({name: scope[name] for name in names if name in scope}, names)


def _names(code: CodeType) -> Iterator[str]:
    """The global and attribute names that code uses, in its inner functions too."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
