"""The arrays of a `Layout` that stage files and traces files both store."""

from typing import NamedTuple

import numpy as np


class ArrayFormat(NamedTuple):
    """The type that an array has in memory, and the shape of one of its rows."""

    dtype: type
    row_shape: tuple[int, ...] = ()


#: By the names of the layout's fields. The order is that of the files, and of a stage file's checksum.
LAYOUT_ARRAYS = {
    "fracture_ids": ArrayFormat(np.int64),
    "sheet_fracture": ArrayFormat(np.int64),
    "origins": ArrayFormat(np.float64, (3,)),
    "axes": ArrayFormat(np.float64, (2, 3)),
    "areas": ArrayFormat(np.float64),
    "box": ArrayFormat(np.float64, (3,)),
    "trace_sheets": ArrayFormat(np.int64, (2,)),
    "trace_ends": ArrayFormat(np.float64, (2, 3)),
    "nodes": ArrayFormat(np.float64, (3,)),
    "segments": ArrayFormat(np.int64, (2,)),
    "trace_segments": ArrayFormat(np.int64, (2,)),
}
