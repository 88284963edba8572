"""Lets a kernel ask for memory that it will soon need."""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic


def _prefetch(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        view, pointer = context.make_array(signature.args[0])(context, builder, arguments[0]), cgutils.voidptr_t
        kind = ir.FunctionType(ir.VoidType(), [pointer, *[cgutils.int32_t] * 3])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        address = builder.bitcast(builder.gep(view.data, [arguments[1]]), pointer)
        builder.call(hint, [address, *map(cgutils.int32_t, (0, 3, 1))])  # to read, into every cache, as data

    return types.void(array, index), generate


#: Starts to load an entry of a flat array into the processor's cache, and does not wait for it.
prefetch = cast(Callable[[Any, Any], None], intrinsic(_prefetch))
