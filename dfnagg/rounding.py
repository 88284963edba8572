"""Intervals and values as text, with no more digits than they deserve."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

#: The significant digits of a value that has no interval.
_PLAIN_DIGITS = 4
#: The most significant digits that any value is given.
_MAX_DIGITS = 7


def format_interval(low: float, high: float) -> str:
    """An interval, rounded outwards so that it still holds, to the digits that tell its ends apart.

    >>> format_interval(0.770968, 0.773896), format_interval(-2.5e-9, math.inf)
    ('[0.7709, 0.7739]', '[-2.5e-09, inf]')
    """
    return "[{:.7g}, {:.7g}]".format(*_rounded_outwards(low, high))


def format_within(value: float, low: float, high: float) -> str:
    """A value in an interval, to the last decimal place of `format_interval`, or further to stay inside it.

    >>> format_within(0.772345, 0.770968, 0.773896), format_within(3e-17, -0.2, 0.1), format_within(2.4e-5, 1e-5, 1)
    ('0.7723', '0', '2e-05')
    """
    size = max(abs(low), abs(high))
    if not (size > 0 and math.isfinite(high - low)):
        return format_value(value)
    shown_low, shown_high = _rounded_outwards(low, high)
    fewest_places = _decimal_places(size, _digits_for(low, high))
    for places in range(fewest_places, fewest_places + 20):
        rounded = round(value, places) + 0.0  # adding 0 turns -0 into 0
        if shown_low <= rounded <= shown_high:
            return f"{rounded:.7g}"
    return f"{value:.7g}"


def format_value(value: float, spread: float = math.inf) -> str:
    """A value that has no interval, to four digits.

    Heads above a far datum differ only in their last digits, so a smaller `spread` among like values gets the four.

    >>> format_value(1.872874), format_value(352.123456, spread=0.5)
    ('1.873', '352.1235')
    """
    size = min(abs(value), spread if spread > 0 else math.inf)
    if 0 < size < math.inf:
        value = round(value, _decimal_places(size, _PLAIN_DIGITS))
    return f"{value + 0.0:.7g}"


def format_estimate(value: float, error: float) -> str:
    """A sampled value, to the first digit of its standard error, but with two to four digits of its own.

    >>> format_estimate(0.41273, 0.0049), format_estimate(36123456.0, 2.1e5), format_estimate(1.0, 0.0)
    ('0.413', '3.61e+07', '1')
    """
    if not (0 < error < math.inf and 0 < abs(value) < math.inf):
        return f"{value:.{_PLAIN_DIGITS}g}"
    digits = _decimal_places(error, 1) - _decimal_places(abs(value), 0)
    return f"{value:.{min(max(digits, 2), _PLAIN_DIGITS)}g}"


def _decimal_places(size: float, digits: int) -> int:
    """The decimal places that give a number of this size so many significant digits."""
    return digits - 1 - math.floor(math.log10(size))


def _digits_for(low: float, high: float) -> int:
    """The significant digits that tell the ends of an interval apart: from three to `_MAX_DIGITS`."""
    if not 0 < high - low < math.inf:
        return _MAX_DIGITS
    size_over_width = max(abs(low), abs(high)) / (high - low)
    return min(max(2 + int(math.log10(size_over_width)), 3), _MAX_DIGITS)


def _rounded_outwards(low: float, high: float) -> tuple[float, float]:
    digits = _digits_for(low, high)
    rounded_low = Context(digits, ROUND_FLOOR).create_decimal(repr(float(low)))
    rounded_high = Context(digits, ROUND_CEILING).create_decimal(repr(float(high)))
    return float(rounded_low), float(rounded_high)
