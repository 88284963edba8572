"""Lets a kernel ask for memory that it will soon need."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, cast

from numba import types
from numba.extending import intrinsic


def _prefetch(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        with suppress(Exception):  # it is only a hint, and can be left out if numba's internals change
            from llvmlite import ir
            from numba.core.cgutils import int32_t, voidptr_t

            view = context.make_array(signature.args[0])(context, builder, arguments[0])
            kind = ir.FunctionType(ir.VoidType(), [voidptr_t, *[int32_t] * 3])
            hint = builder.module.declare_intrinsic("llvm.prefetch", [voidptr_t], kind)
            address = builder.bitcast(builder.gep(view.data, [arguments[1]]), voidptr_t)
            builder.call(hint, [address, *map(int32_t, (0, 3, 1))])  # to read, into every cache, as data

    return types.void(array, index), generate


#: Starts to load an entry of a flat array into the processor's cache, and does not wait for it.
prefetch = cast(Callable[[Any, Any], None], intrinsic(_prefetch))
