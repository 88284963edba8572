"""Intervals as text."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context


def format_interval(low: float, high: float) -> str:
    """Rounded outwards, so that it still holds, to the digits that tell its ends apart and at most seven.

    >>> format_interval(0.770968, 0.773896), format_interval(-2.5e-9, math.inf)
    ('[0.7709, 0.7739]', '[-2.5e-09, inf]')
    """
    ratio = max(abs(low), abs(high)) / (high - low) if 0 < high - low < math.inf else 1e7
    digits = min(max(2 + int(math.log10(ratio)), 3), 7)
    ends = (
        Context(digits, way).create_decimal(repr(float(end)))
        for end, way in ((low, ROUND_FLOOR), (high, ROUND_CEILING))
    )
    return "[{:.7g}, {:.7g}]".format(*map(float, ends))
