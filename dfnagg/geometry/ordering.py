"""Orders things along a space-filling curve, so that neighbours in space are neighbours in memory."""

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.runtime.jit import kernel


def spatial_order(xy: Floats, sheet: Ints) -> Ints:
    """The order by sheet, then along a Morton curve over that sheet's points, then by position."""
    return order_of(_morton_keys(xy, sheet, np.zeros(sheet.max() + 1)))


def order_of(keys: Ints) -> Ints:
    """The stable sorting order of places along a curve. It may overwrite them."""
    bits = len(keys).bit_length()
    if keys.max() >> (63 - bits):
        return np.argsort(keys, kind="stable")
    keys <<= bits
    keys |= np.arange(len(keys))
    keys.sort()  # several times faster than argsort
    keys &= (1 << bits) - 1
    return keys


@kernel
def _morton_keys(xy: Floats, sheet: Ints, extent: Floats) -> Ints:
    for i in range(len(xy)):
        for axis in range(2):
            if abs(xy[i, axis]) > extent[sheet[i]]:
                extent[sheet[i]] = abs(xy[i, axis])
    keys = np.empty(len(xy), np.int64)
    for i in range(len(xy)):
        key = sheet[i] << 24
        for axis in range(2):
            place = int(2047.9 * (xy[i, axis] / (extent[sheet[i]] + 1e-300) + 1.0))
            place = (place | place << 8) & 0x00FF00FF
            place = (place | place << 4) & 0x0F0F0F0F
            place = (place | place << 2) & 0x33333333
            key |= ((place | place << 1) & 0x55555555) << axis
        keys[i] = key
    return keys


def curve_places(points: Floats) -> Ints:
    """The place of each point along a Morton curve through a cube round them all."""
    places = np.zeros(len(points), np.int64)
    _interleave(points, np.array([points[0], points[0]]), places)
    return places


@kernel
def _interleave(points: Floats, box: Floats, places: Ints) -> None:
    width = 0.0
    for i in range(len(points)):
        for axis in range(3):
            if points[i, axis] < box[0, axis] or points[i, axis] > box[1, axis]:
                box[0 if points[i, axis] < box[0, axis] else 1, axis] = points[i, axis]
                width = max(width, box[1, axis] - box[0, axis])
    for i in range(len(points)):
        for axis in range(3):
            place = int(4095.9 / width * (points[i, axis] - box[0, axis]))
            place = (place | place << 16) & 0xFF0000FF
            place = (place | place << 8) & 0x00F00F00F
            place = (place | place << 4) & 0x0C30C30C3
            places[i] |= ((place | place << 2) & 0x249249249) << axis
