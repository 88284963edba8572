"""Orders things along a space-filling curve, so that neighbours in the plane are neighbours in memory."""

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.runtime.jit import kernel


def spatial_order(xy: Floats, sheet: Ints) -> Ints:
    """The order by sheet, then along a Morton curve over that sheet's points, then by position."""
    bits = len(xy).bit_length()
    keys = _morton_keys(xy, sheet, np.zeros(sheet.max() + 1))
    if keys.max() >> (63 - bits):
        return np.argsort(keys, kind="stable")
    order: Ints = np.sort(keys << bits | np.arange(len(xy))) & ((1 << bits) - 1)  # several times faster than argsort
    return order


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
