"""Ordering along a Morton (Z-order) curve, so that neighbours in space are neighbours in memory.

Each coordinate of a point is scaled to a whole number of 12 bits. The point's *key* interleaves the bits of those
numbers, and sorting the keys orders the points along the curve.
"""

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.runtime.jit import kernel

#: Just under 2^12 and 2^11, so that the greatest coordinate still fits in 12 bits.
_FULL_SCALE = 4095.9
_HALF_SCALE = 2047.9


def spatial_order(xy: Floats, sheet: Ints) -> Ints:
    """The order of points in sheets: by sheet, then along a Morton curve over that sheet, then as they were given."""
    return order_of_keys(_keys_in_sheets(xy, sheet, np.zeros(sheet.max() + 1)))


def morton_keys(points: Floats) -> Ints:
    """The key of each point in space, on a Morton curve through a cube round all the points."""
    keys = np.zeros(len(points), np.int64)
    _keys_in_space(points, np.array([points[0], points[0]]), keys)
    return keys


def order_of_keys(keys: Ints) -> Ints:
    """The stable sorting order of non-negative keys. It may overwrite them."""
    index_bits = len(keys).bit_length()
    has_room_for_index = keys.max() >> (63 - index_bits) == 0
    if not has_room_for_index:
        return np.argsort(keys, kind="stable")
    # Sorting keys that carry their index in their low bits is several times faster than argsort.
    keys <<= index_bits
    keys |= np.arange(len(keys))
    keys.sort()
    keys &= (1 << index_bits) - 1
    return keys


@kernel
def _keys_in_sheets(xy: Floats, sheet: Ints, extent: Floats) -> Ints:
    """Keys with the sheet above 24 interleaved bits. `extent` starts at 0, and becomes each sheet's greatest |xy|."""
    for i in range(len(xy)):
        for axis in range(2):
            if abs(xy[i, axis]) > extent[sheet[i]]:
                extent[sheet[i]] = abs(xy[i, axis])
    keys = np.empty(len(xy), np.int64)
    for i in range(len(xy)):
        key = sheet[i] << 24
        for axis in range(2):
            bits = int(_HALF_SCALE * (xy[i, axis] / (extent[sheet[i]] + 1e-300) + 1.0))
            # Move bit k to bit 2k.
            bits = (bits | bits << 8) & 0x00FF00FF
            bits = (bits | bits << 4) & 0x0F0F0F0F
            bits = (bits | bits << 2) & 0x33333333
            bits = (bits | bits << 1) & 0x55555555
            key |= bits << axis
        keys[i] = key
    return keys


@kernel
def _keys_in_space(points: Floats, box: Floats, keys: Ints) -> None:
    """Fill in `keys`, which start at 0. `box` is a low and a high corner, which start at the first point."""
    width = 0.0
    for i in range(len(points)):
        for axis in range(3):
            if points[i, axis] < box[0, axis]:
                box[0, axis] = points[i, axis]
            elif points[i, axis] > box[1, axis]:
                box[1, axis] = points[i, axis]
    for axis in range(3):
        width = max(width, box[1, axis] - box[0, axis])
    for i in range(len(points)):
        for axis in range(3):
            bits = int(_FULL_SCALE / width * (points[i, axis] - box[0, axis]))
            # Move bit k to bit 3k.
            bits = (bits | bits << 16) & 0xFF0000FF
            bits = (bits | bits << 8) & 0x00F00F00F
            bits = (bits | bits << 4) & 0x0C30C30C3
            bits = (bits | bits << 2) & 0x249249249
            keys[i] |= bits << axis
