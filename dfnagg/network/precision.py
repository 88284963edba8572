"""How finely a network's coordinates can be trusted. No length here is absolute."""

from decimal import Decimal

import numpy as np

from dfnagg.arrays import Floats

#: Shares of the network's diagonal: features closer than the first are one, and gaps under the second are closed.
RESOLUTION = 1e-9
TOLERANCE = 1e-6

_SAMPLE = 500


def storage_noise(points: Floats) -> float:
    """How far storing a point as three floats can move it, with a margin."""
    return 16 * float(np.spacing(np.abs(points).max()))


def rounding_step(points: Floats) -> float:
    """The step to which the largest coordinates look rounded, or 0 where few of them use all their digits.

    >>> rounding_step(np.array([[0.333333, 1.41421, 2.71828]]))
    1e-05
    >>> rounding_step(np.array([[0.5, 1.0, 1.000001], [2.0, 1.5, 0.2]]))
    0.0
    """
    values = np.unique(np.abs(points[:: max(1, len(points) // _SAMPLE)]))
    values = values[values > 0]
    if len(values) == 0:
        return 0.0
    numbers = [Decimal(repr(value)).normalize() for value in values.tolist()]
    digits = np.array([len(number.as_tuple().digits) for number in numbers])
    with np.errstate(over="ignore"):
        if digits.max() > 12 and (values.astype(np.float32) == values).all():
            return float(np.spacing(np.float32(values[-1])))
    last_place = np.array([number.adjusted() for number in numbers]) - digits + 1
    longest = digits == digits.max()
    full = (digits >= digits.max() - 1) | (last_place <= last_place[longest].min() + 1)
    return float(f"1e{last_place[longest].max()}") if full.mean() > 1 / 3 else 0.0


def resolution_of(points: Floats, diagonal: float, warp: float) -> float:
    """The distance under which two features of the network cannot be told apart.

    `warp` is the furthest that any vertex lies from its fracture's plane. Short decimals such as 0.625 are taken as
    exact unless that warp shows them to be rounded; and warp alone betrays coordinates that were rounded, then moved.
    """
    step = rounding_step(points)
    if step > diagonal * (1e-3 if warp > step / 100 else 2e-4):
        step = 0.0
    return max(RESOLUTION * diagonal, 8 * storage_noise(points), 3 * step, min(8 * warp, 1e-5 * diagonal))
