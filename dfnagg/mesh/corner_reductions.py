"""Reductions over the corners of each cell. They take a row for each corner, and give a row for each cell.

>>> cell_max(np.array([0, 3, 7]), np.array([1.0, 5, 2, 0, 3, 4, 1])).tolist()
[5.0, 4.0]
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dfnagg.arrays import Bools, Ints


def cell_any(offsets: Ints, flags: Bools) -> Bools:
    """Whether the flag is set at any corner of each cell."""
    return np.logical_or.reduceat(flags, offsets[:-1])


def cell_all(offsets: Ints, flags: Bools) -> Bools:
    """Whether the flag is set at every corner of each cell."""
    return np.logical_and.reduceat(flags, offsets[:-1])


def cell_min(offsets: Ints, values: NDArray[Any]) -> NDArray[Any]:
    """The least value at the corners of each cell."""
    return np.minimum.reduceat(values, offsets[:-1])


def cell_max(offsets: Ints, values: NDArray[Any]) -> NDArray[Any]:
    """The greatest value at the corners of each cell."""
    return np.maximum.reduceat(values, offsets[:-1])


def cell_sum(offsets: Ints, values: NDArray[Any]) -> NDArray[Any]:
    """The sum of the values at the corners of each cell."""
    return np.add.reduceat(values, offsets[:-1])
