"""Moves large arrays that will not be read for a long while out of memory, into temporary files."""

import mmap
import tempfile
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Array = TypeVar("Array", bound=NDArray[Any])

#: An array of fewer bytes than this stays where it is.
LEAST_BYTES = 2**22


def parked(array: Array) -> Array:
    """An equal array that takes memory only as it is read. It is the same array if there is no room for its file.

    The file has no name, and is gone with the array or the process.
    """
    if array.nbytes < LEAST_BYTES:
        return array
    try:
        with tempfile.TemporaryFile() as file:
            file.write(np.ascontiguousarray(array).data)
            file.flush()
            # A private mapping is writable, as kernels expect their arguments to be.
            mapping = mmap.mmap(file.fileno(), array.nbytes, access=mmap.ACCESS_COPY)
    except OSError:
        return array
    return cast(Array, np.frombuffer(mapping, array.dtype).reshape(array.shape))
