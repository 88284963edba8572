"""Moves large arrays that will not be read for a long while out of memory, into temporary files."""

import mmap
import tempfile
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Array = TypeVar("Array", bound=NDArray[Any])

#: An array of fewer bytes than this stays where it is.
LEAST_BYTES = 2**23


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
            mapping = mmap.mmap(file.fileno(), array.nbytes)
    except OSError:
        return array
    return cast(Array, np.ndarray(array.shape, array.dtype, mapping))


def park_again(array: NDArray[Any]) -> None:
    """Free the memory that a `parked` array has taken by being read. Any other array is left as it is."""
    if isinstance(array.base, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        array.base.madvise(mmap.MADV_DONTNEED)
