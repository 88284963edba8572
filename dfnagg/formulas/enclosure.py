"""Guaranteed limits on a formula over a triangle or a segment. Samples may miss a barrier or a spot; these cannot.

On each simplex, every part f of the formula is *enclosed* in two ways at once, with l a linear function:

    |f - l| <= radius,        low <= f <= high.

The interval comes from interval arithmetic (Moore, 1966). The linear function comes from Taylor's theorem. Let the
operands a_i of a smooth operation f have intervals with middles m_i and half-widths w_i. Then

    f(a) = f(m) + sum_i f_i(m) (a_i - m_i) + 1/2 sum_ij f_ij(c) (a_i - m_i) (a_j - m_j)

for some c within the intervals, where f_i and f_ij are partial derivatives. Putting the operands' linear functions into
the first sum gives l. The second sum is limited by |a_i - m_i| <= w_i and by the intervals of the curvatures f_ij. So
the radius shrinks with the square of the simplex's size, where the formula is smooth. Kinks and the random field have
rules of their own, and across a jump only the interval is left.
"""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats
from dfnagg.formulas.formula import FIELD, KINKS, ONE, OPERATIONS, STEPS, Formula
from dfnagg.formulas.random_field import FieldLimits, field_limits

#: The low and the high end of an interval on each simplex.
Range = tuple[Floats, Floats]
#: A linear function's values at the vertices, (vertices, simplices), and the radius round it, (simplices,).
Band = tuple[Floats, Floats]

#: The relative error that is allowed for in each operation.
_ROUNDING = 2 * np.finfo(float).eps
_NOT_NEGATIVE = (0.0, math.inf)
_DOMAINS = {"sqrt": _NOT_NEGATIVE, "asin": (-1.0, 1.0), "acos": (-1.0, 1.0), "acosh": (1.0, math.inf)}
#: The operations that may have an extreme or a pole where an operand is 0.
_CRITICAL_AT_ZERO = ("abs", "cosh", "hypot", "^", "/")
#: In the formulas for an operation's derivatives: the variables for its operands. Its result is "f".
_OPERAND_NAMES = "ab"


class Enclosure(NamedTuple):
    """Limits on a function over each of some simplices. They are not finite where nothing is known."""

    #: A linear function, by its values at the vertices. Shape (vertices, simplices).
    values: Floats
    #: The most that the function strays from the linear one. This and the other fields have shape (simplices,).
    radius: Floats
    low: Floats
    high: Floats
    #: Whether the function may be discontinuous on the simplex.
    jumps: Bools

    @classmethod
    def linear(cls, values: Floats | float) -> "Enclosure":
        """The exact enclosure of a linear function or a constant."""
        array = np.array(values, np.float64, ndmin=2)
        return cls(array, np.zeros(1), array.min(axis=0), array.max(axis=0), np.zeros(1, bool))

    @property
    def known(self) -> Bools:
        """Whether the limits are finite on each simplex."""
        is_finite: Bools = np.isfinite(self.high - self.low)
        return is_finite


def enclose(formula: Formula, variables: Mapping[str, Floats | float]) -> Enclosure:
    """The enclosure of a formula whose variables are linear on each simplex.

    A variable is given at the vertices, with shape (vertices, simplices), or as one number for each simplex or for all.

    >>> x = np.array([[0.0], [1.0]])
    >>> from dfnagg.formulas.parsing import parse_formula
    >>> barrier = enclose(parse_formula("sign(abs(x - 0.37) - 1e-9)"), {"x": x})
    >>> barrier.low.tolist(), barrier.high.tolist()
    ([-1.0], [1.0])
    """
    shape = np.broadcast_shapes((1, 1), *(np.shape(values) for values in variables.values()))
    values, *by_simplex = formula.fold(variables, Enclosure.linear, _enclose_operation)
    return Enclosure(np.broadcast_to(values, shape), *(np.broadcast_to(array, shape[1:]) for array in by_simplex))


def enclose_inside(formula: Formula, points: Floats, constants: Mapping[str, Floats], margin: float) -> Enclosure:
    """The enclosure of a formula on simplices in space, taking a jump within `margin` of a rim to be on that rim.

    `points` has shape (vertices, simplices, 3), and each constant has one number for each simplex. A mesh that was cut
    along a jump follows it only to within rounding. So a simplex that may hold a jump is shrunk and enclosed again.
    """

    def enclose_on(vertices: Floats, simplices: slice | Bools) -> Enclosure:
        coordinates = dict(zip("xyz", np.moveaxis(vertices, 2, 0), strict=True))
        return enclose(formula, {**coordinates, **{name: values[simplices] for name, values in constants.items()}})

    whole = enclose_on(points, slice(None))
    if not margin:
        return whole
    is_retried = whole.jumps & whole.known
    if not is_retried.any():
        return whole

    # A triangle's centroid is a third of its height from a side. No simplex is shrunk by more than half.
    vertices = points[:, is_retried]
    shrinkage = 3 * margin / np.maximum(_least_heights(vertices), 6 * margin)
    inner = enclose_on(vertices - shrinkage[:, None] * (vertices - vertices.mean(axis=0)), is_retried)
    out_to_vertices = (inner.values - inner.values.mean(axis=0)) * shrinkage / (1 - shrinkage)
    inner = inner._replace(values=inner.values + out_to_vertices)

    whole = Enclosure._make(map(np.array, whole))  # copies, since broadcast arrays cannot be written to
    for array, inner_array in zip(whole, inner, strict=True):
        array[..., is_retried] = inner_array
    return whole


def _least_heights(vertices: Floats) -> Floats:
    """Each triangle's height over its longest side, or each segment's length."""
    sides = vertices - np.roll(vertices, 1, axis=0)
    longest: Floats = np.linalg.norm(sides, axis=2).max(axis=0)
    if len(vertices) != 3:
        return longest
    heights: Floats = np.linalg.norm(np.cross(sides[0], sides[1]), axis=1) / longest
    return heights


def _enclose_operation(part: Formula, *operands: Enclosure) -> Enclosure:
    """The enclosure of one operation's result, from those of its operands."""
    name = str(part.symbol)
    if name == FIELD:
        values, radius, low, high = _field_limits(*operands)
    else:
        low, high = _range_of(part, *((operand.low, operand.high) for operand in operands))
        if name in KINKS:
            values, radius = _kink_band(name, operands)
        else:
            values, radius = _taylor_band(part, (low, high), operands)

    may_jump = _may_jump(name, low, high)
    radius = np.where(may_jump, np.inf, radius)
    for operand in operands:
        may_jump = may_jump | operand.jumps
    return _tightened(Enclosure(values, radius, low, high, may_jump))


def _may_jump(name: str, low: Floats, high: Floats) -> Bools:
    """Whether an operation itself may jump on each simplex, given the range of its result."""
    if name in STEPS:
        return high > low
    if name == "atan2":
        return high - low >= 2 * math.pi
    return np.zeros(1, bool)


def _tightened(enclosure: Enclosure) -> Enclosure:
    """An enclosure whose band and interval have each been narrowed by the other, with an allowance for rounding."""
    values, radius, low, high, may_jump = enclosure
    half_width = (high - low) / 2
    is_band_narrower = np.isfinite(values.sum(axis=0)) & (radius < half_width)
    values = np.where(is_band_narrower, values, (low + high) / 2)
    radius = np.where(is_band_narrower, radius, half_width)

    rounding = _ROUNDING * (radius + np.abs(values).max(axis=0))
    radius = radius + np.where(high == low, 0.0, rounding)  # a constant stays exact

    low = np.maximum(low, values.min(axis=0) - radius)
    high = np.minimum(high, values.max(axis=0) + radius)
    return Enclosure(values, radius, np.minimum(low, high), np.maximum(low, high), may_jump)


def _field_limits(x: Enclosure, y: Enclosure, z: Enclosure, key: Enclosure, *orders: Enclosure) -> FieldLimits:
    *points, keys = np.broadcast_arrays(x.values, y.values, z.values, key.values)
    point_errors = x.radius + y.radius + z.radius
    return field_limits(np.array(points), point_errors, keys[0], [order.low[0] for order in orders])


def _kink_band(name: str, operands: Sequence[Enclosure]) -> Band:
    """The band for `abs`, or for `max` and `min`, which are (a + b + |a - b|) / 2 and (a + b - |a - b|) / 2."""
    if name == "abs":
        (a,) = operands
        share, offset = _chord_of_abs(a)
        slope = 2 * share - 1
        return slope * a.values + offset, np.abs(slope) * a.radius + offset

    a, b = operands
    share, offset = _chord_of_abs(_enclose_operation(Formula("a") - Formula("b"), a, b))
    if name == "max":
        weight = share
        shift = offset / 2
    else:
        weight = 1 - share
        shift = -offset / 2
    values = weight * a.values + (1 - weight) * b.values + shift
    radius = weight * a.radius + (1 - weight) * b.radius + np.abs(shift)
    return values, radius


def _chord_of_abs(a: Enclosure) -> tuple[Floats, Floats]:
    """The share s of a's interval that is above 0, and the offset d for which |a| is within d of (2 s - 1) a + d.

    The absolute value lies under its chord, (2 s - 1) a + 2 d, and is furthest from it at 0.
    """
    below = (-a.low).clip(0)
    above = a.high.clip(0)
    share = np.where(below + above > 0, above / (below + above), 1.0)
    return share, share * below


def _taylor_band(part: Formula, result: Range, operands: Sequence[Enclosure]) -> Band:
    """The tangent at the middle of the operands' intervals, moved to the middle of what the curvature can add."""
    name = str(part.symbol)
    constants = tuple(None if operand.variables else operand.symbol for operand in part.operands)
    slopes, curvatures = _derivatives_of(name, constants)
    middles = [(operand.low + operand.high) / 2 for operand in operands]
    half_widths = [(operand.high - operand.low) / 2 for operand in operands]

    values = OPERATIONS[name].function(*middles)
    radius = np.zeros(1)
    at_middle = {"f": values, **dict(zip(_OPERAND_NAMES, middles, strict=False))}
    for i, operand in enumerate(operands):
        if half_widths[i].any():
            slope = np.where(half_widths[i] > 0, slopes[i].evaluate(at_middle), 0.0)
            values = values + slope * (operand.values - middles[i])
            radius = radius + np.abs(slope) * (operand.radius + _ROUNDING * np.abs(middles[i]))

    ranges = {symbol: (operand.low, operand.high) for symbol, operand in zip(_OPERAND_NAMES, operands, strict=False)}
    ranges["f"] = result
    for (i, j), curvature in curvatures.items():
        reach = half_widths[i] * half_widths[j]
        if not reach.any():
            continue
        least, most = (np.where(reach > 0, end * reach, 0.0) for end in curvature.fold(ranges, _as_range, _range_of))
        if i == j:
            # The square (a - m)^2 lies between 0 and w^2, so this term is not symmetric about 0.
            least = least.clip(max=0) / 2
            most = most.clip(0) / 2
            values = values + (most + least) / 2
            radius = radius + (most - least) / 2
        else:
            # The mixed term occurs twice in the sum, which cancels the half.
            radius = radius + np.maximum(most, -least)
    return np.atleast_2d(values), radius


@lru_cache(maxsize=256)
def _derivatives_of(
    name: str, constants: tuple[float | None, ...]
) -> tuple[Sequence[Formula], dict[tuple[int, int], Formula]]:
    """An operation's slopes f_i, and its curvatures f_ij with i <= j that are not 0, as formulas in f, a and b.

    `constants` has the value of each operand that is a number, and None for each other.
    """
    operands = [Formula(_OPERAND_NAMES[i] if value is None else value) for i, value in enumerate(constants)]
    slopes = OPERATIONS[name].slopes(Formula("f"), *operands)
    varying = [i for i, value in enumerate(constants) if value is None]
    curvatures = {}
    for i, j in combinations_with_replacement(varying, 2):
        curvature = slopes[i].derivative({_OPERAND_NAMES[j]: ONE, "f": slopes[j]})
        if curvature.symbol != 0:
            curvatures[i, j] = curvature
    return slopes, curvatures


def _as_range(value: Range | Floats) -> Range:
    return value if isinstance(value, tuple) else (value, value)


def _range_of(part: Formula, *operands: Range) -> Range:
    """The least and the greatest result of an operation on intervals. Both are NaN where it has no finite limits.

    The extremes are at the ends of the intervals or at critical points, so the operation is tried at all of those.
    """
    name = str(part.symbol)
    operands = (_within_domain(part, operands[0]), *operands[1:])
    low, high = operands[0]
    if name == "*" and part.operands[0] is part.operands[1]:
        results = [np.square(place) for place in (low, high, np.clip(0.0, low, high))]
    else:
        places = [_candidates_for_extremes(name, *ends) for ends in operands]
        results = [OPERATIONS[name].function(*place) for place in product(*places)]
    stacked = np.array(np.broadcast_arrays(*results))
    least, most = stacked.min(axis=0), stacked.max(axis=0)

    is_unknown = ~np.isfinite(most - least)
    if name == "tan":
        is_unknown |= _next_critical_angle(name, low) <= high  # a pole
    elif name == "^":
        least_exponent, greatest_exponent = operands[1]
        is_unknown |= (low < 0) & (greatest_exponent > least_exponent)  # a negative base has only whole powers
    elif name == "atan2":
        is_on_cut = _meets_branch_cut(*operands)
        least = np.where(is_on_cut, -math.pi, least)
        most = np.where(is_on_cut, math.pi, most)
    return np.where(is_unknown, np.nan, least), np.where(is_unknown, np.nan, most)


def _within_domain(part: Formula, first_operand: Range) -> Range:
    """The interval of an operation's first operand, clipped to where the operation is defined."""
    name = str(part.symbol)
    exponent = part.operands[-1].symbol
    if name in _DOMAINS:
        domain = _DOMAINS[name]
    elif name == "^" and isinstance(exponent, float) and exponent % 1 != 0:
        domain = _NOT_NEGATIVE
    else:
        return first_operand
    low, high = first_operand
    return np.clip(low, *domain), np.clip(high, *domain)


def _candidates_for_extremes(name: str, low: Floats, high: Floats) -> list[Floats]:
    """The values of one operand, within its interval, at which an operation may be least or greatest."""
    if name in ("sin", "cos", "tan"):
        angle = _next_critical_angle(name, low)
        return [low, high, np.minimum(angle, high), np.minimum(angle + math.pi, high)]
    if name in _CRITICAL_AT_ZERO:
        return [low, high, np.clip(0.0, low, high)]
    return [low, high]


def _next_critical_angle(name: str, low: Floats) -> Floats:
    """The first angle from `low` on at which "sin" or "cos" has an extreme, or "tan" has a pole."""
    shift = 0.0 if name == "cos" else 0.5
    angle: Floats = (np.ceil(low / math.pi - shift) + shift) * math.pi
    return angle


def _meets_branch_cut(y: Range, x: Range) -> Bools:
    """Whether atan2(y, x) may jump in a rectangle: it holds the origin, or crosses the negative x axis."""
    y_low, y_high = y
    x_low, x_high = x
    touches_cut = (y_low <= 0) & (y_high >= 0) & (x_low <= 0)
    return touches_cut & ((y_low < 0) | (x_high >= 0))
