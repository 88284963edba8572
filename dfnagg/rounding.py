"""Intervals and values as text, with no more digits than they deserve."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

#: The digits of a value that has no interval, and the most that any has.
_PLAIN, _MOST = 4, 7


def format_interval(low: float, high: float) -> str:
    """Rounded outwards, so that it still holds, to the digits that tell its ends apart and at most seven.

    >>> format_interval(0.770968, 0.773896), format_interval(-2.5e-9, math.inf)
    ('[0.7709, 0.7739]', '[-2.5e-09, inf]')
    """
    return "[{:.7g}, {:.7g}]".format(*_outwards(low, high))


def format_within(value: float, low: float, high: float) -> str:
    """To the last decimal place of `format_interval`, or further if it takes that to stay inside.

    >>> format_within(0.772345, 0.770968, 0.773896), format_within(3e-17, -0.2, 0.1), format_within(2.4e-5, 1e-5, 1)
    ('0.7723', '0', '2e-05')
    """
    size = max(abs(low), abs(high))
    if not (size > 0 and math.isfinite(high - low)):
        return format_value(value)
    (least, most), places = _outwards(low, high), _places(size, _digits(low, high))
    tries = (round(value, places + more) + 0.0 for more in range(20))
    return f"{next((each for each in tries if least <= each <= most), value):.7g}"


def format_value(value: float, spread: float = math.inf) -> str:
    """Four digits of a value with no interval, or of the `spread` among its like where a datum makes that smaller.

    >>> format_value(1.872874), format_value(352.123456, spread=0.5)
    ('1.873', '352.1235')
    """
    size = min(abs(value), spread if spread > 0 else math.inf)
    return f"{(round(value, _places(size, _PLAIN)) if 0 < size < math.inf else value) + 0.0:.7g}"


def format_estimate(value: float, error: float) -> str:
    """To the first digit of its standard error, but with two to four of its own.

    >>> format_estimate(0.41273, 0.0049), format_estimate(36123456.0, 2.1e5), format_estimate(1.0, 0.0)
    ('0.413', '3.61e+07', '1')
    """
    if not (0 < error < math.inf and 0 < abs(value) < math.inf):
        return f"{value:.{_PLAIN}g}"
    return f"{value:.{min(max(_places(error, 1) - _places(abs(value), 0), 2), _PLAIN)}g}"


def _places(size: float, digits: int) -> int:
    """The decimal places that give a number of this size so many digits."""
    return digits - 1 - math.floor(math.log10(size))


def _digits(low: float, high: float) -> int:
    ratio = max(abs(low), abs(high)) / (high - low) if 0 < high - low < math.inf else 10.0**_MOST
    return min(max(2 + int(math.log10(ratio)), 3), _MOST)


def _outwards(low: float, high: float) -> list[float]:
    ends = (low, ROUND_FLOOR), (high, ROUND_CEILING)
    return [float(Context(_digits(low, high), way).create_decimal(repr(float(end)))) for end, way in ends]
