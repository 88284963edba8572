"""The size that each value of a transient history is judged against.

A flow is judged against itself, and a head against its change from the initial head. Three kinds of value have no size
of their own to speak of, and get a floor:

- one that has decayed to `NEGLIGIBLE` of its own peak so far;
- one that never reaches `NEGLIGIBLE` of the greatest flow, or of the greatest change of head;
- one that is passing through 0, which is judged against its swing to either side in the rows nearby.

The *onset* of a value, such as the first drawdown at a distant well, is exponentially small, and no mesh gets all of it
right. It has no floor, so its rows are marked as not valid, but it is no reason to refine.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from dfnagg.arrays import Bools, Floats

#: The share of a peak under which a value is as good as 0.
NEGLIGIBLE = 1e-4
#: An onset lasts until the value reaches this share of the greatest of its kind ...
_ONSET_OF_KIND = 2e-3
#: ... or this share of its own peak.
_ONSET_OF_PEAK = 0.1
#: The share of all rows, to either side, that counts as nearby.
_NEARBY = 1 / 64


class ValueScales(NamedTuple):
    """What the errors of a history are measured by. Both arrays have the shape (rows, values)."""

    sizes: Floats
    #: Whether the value must meet the accuracy.
    is_required: Bools

    def relative(self, differences: Floats) -> Floats:
        """The relative errors that the differences between two solves stand for.

        Two solves may agree by chance where their errors cross, so no row is better than both its neighbours.
        """
        errors = np.abs(differences) / self.sizes
        errors[1:-1] = np.maximum(errors[1:-1], np.minimum(errors[:-2], errors[2:]))
        return errors

    def worst(self, errors: Floats) -> float:
        """The greatest of these errors that must meet the accuracy."""
        return float(errors[self.is_required].max(initial=0))


def scales_of(values: Floats, greatest: Floats, least: Floats, is_settled: Bools) -> ValueScales:
    """The scales of values with the shape (rows, values). Only the rows that are `is_settled` are required.

    For each column, `greatest` is the peak of all values of its kind, and `least` a peak that is surely negligible.
    """
    magnitudes = np.abs(values)
    peak_so_far = np.maximum.accumulate(magnitudes * is_settled[:, None])
    peak = peak_so_far[-1]
    least = np.maximum(NEGLIGIBLE * greatest, least)
    is_negligible = peak <= least
    floors = np.where(is_negligible, least, NEGLIGIBLE * peak_so_far)

    window = 1 + 2 * max(1, int(_NEARBY * len(values)))
    swings = np.minimum(maximum_filter1d(values, window, axis=0), maximum_filter1d(-values, window, axis=0))
    sizes = np.maximum.reduce([magnitudes, floors, swings]).clip(np.finfo(float).tiny ** 0.5)

    is_onset = peak_so_far < np.minimum(_ONSET_OF_KIND * greatest, _ONSET_OF_PEAK * peak)
    return ValueScales(sizes, is_settled[:, None] & (is_negligible | ~is_onset))


def first_valid_time(times: Floats, is_invalid: Bools) -> float | None:
    """The time of the row after the last invalid one; None if the last of all is invalid."""
    row = int(np.flatnonzero(is_invalid).max(initial=-1)) + 1
    return float(times[row]) if row < len(times) else None
