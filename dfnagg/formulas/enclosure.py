"""What a formula can be anywhere on a triangle or a segment. Samples may miss a barrier or a spot; this cannot.

Each part of the formula is held between two parallel linear functions, by Taylor's theorem with its curvature in
interval arithmetic (Moore, 1966). Their distance shrinks with the square of the size where the formula is smooth.
"""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats
from dfnagg.formulas.formula import FIELD, ONE, OPERATIONS, STEPS, Formula
from dfnagg.formulas.random_field import field_limits

Interval = tuple[Floats, Floats]

_ROUNDING = 2 * np.finfo(float).eps
_KINKS = ("abs", "min", "max")
_DOMAINS = {"sqrt": (0.0, math.inf), "asin": (-1.0, 1.0), "acos": (-1.0, 1.0), "acosh": (1.0, math.inf)}


class Enclosure(NamedTuple):
    """On each simplex, the function is within `radius` of the linear one with these `values` at the vertices, and
    between `low` and `high`. Those are not finite where nothing is known."""

    #: Shape (vertices, simplices).
    values: Floats
    radius: Floats
    low: Floats
    high: Floats
    #: Whether it may be discontinuous there.
    jumps: Bools

    @classmethod
    def linear(cls, values: Floats | float) -> "Enclosure":
        array = np.array(values, np.float64, ndmin=2)
        return cls(array, np.zeros(1), array.min(axis=0), array.max(axis=0), np.zeros(1, bool))

    @property
    def known(self) -> Bools:
        known: Bools = np.isfinite(self.high - self.low)
        return known


def enclose(formula: Formula, variables: Mapping[str, Floats | float]) -> Enclosure:
    """Each variable is linear, and given at the vertices, (vertices, simplices), or is constant on each simplex.

    >>> x = np.array([[0.0], [1.0]])
    >>> from dfnagg.formulas.parsing import parse_formula
    >>> barrier = enclose(parse_formula("sign(abs(x - 0.37) - 1e-9)"), {"x": x})
    >>> barrier.low.tolist(), barrier.high.tolist()
    ([-1.0], [1.0])
    """
    shape = np.broadcast_shapes((1, 1), *(np.shape(values) for values in variables.values()))
    values, *others = formula.fold(variables, Enclosure.linear, _enclose)
    return Enclosure(np.broadcast_to(values, shape), *(np.broadcast_to(each, shape[1:]) for each in others))


def enclose_inside(formula: Formula, points: Floats, constants: Mapping[str, Floats], margin: float) -> Enclosure:
    """On simplices in space, (vertices, simplices, 3), taking a jump within `margin` of a rim to be on that rim."""

    def on(points: Floats, rows: slice | Bools) -> Enclosure:
        variables = dict(zip("xyz", np.moveaxis(points, 2, 0), strict=True))
        return enclose(formula, {**variables, **{name: values[rows] for name, values in constants.items()}})

    whole = on(points, slice(None))
    if not margin or not (rows := whole.jumps & whole.known).any():
        return whole
    own = points[:, rows]
    sides = own - np.roll(own, 1, axis=0)
    heights = np.linalg.norm(sides, axis=2).max(axis=0)
    if len(own) == 3:
        heights = np.linalg.norm(np.cross(sides[0], sides[1]), axis=1) / heights
    shares = 3 * margin / np.maximum(heights, 6 * margin)
    inner = on(own - shares[:, None] * (own - own.mean(axis=0)), rows)
    inner = inner._replace(values=inner.values + (inner.values - inner.values.mean(axis=0)) * shares / (1 - shares))
    whole = Enclosure._make(map(np.array, whole))
    for array, better in zip(whole, inner, strict=True):
        array[..., rows] = better
    return whole


def _enclose(part: Formula, *operands: Enclosure) -> Enclosure:
    name, ranges = str(part.what), [(each.low, each.high) for each in operands]
    if name == FIELD:
        values, radius, low, high = _field(*operands)
    else:
        low, high = _range(part, *ranges)
        values, radius = _kink(name, *operands) if name in _KINKS else _taylor(part, (low, high), operands)
    jumps = (high > low) if name in STEPS else (high - low >= 2 * math.pi) if name == "atan2" else np.zeros(1, bool)
    radius = np.where(jumps, np.inf, radius)
    for operand in operands:
        jumps = jumps | operand.jumps
    linear = radius + 0 * values.sum(axis=0) < (high - low) / 2
    values, radius = np.where(linear, values, (low + high) / 2), np.where(linear, radius, (high - low) / 2)
    radius = radius + _ROUNDING * (radius + np.abs(values).max(axis=0)) * (high > low)
    narrowed = np.maximum(low, values.min(axis=0) - radius), np.minimum(high, values.max(axis=0) + radius)
    return Enclosure(values, radius, np.minimum(*narrowed), np.maximum(*narrowed), jumps)


def _field(x: Enclosure, y: Enclosure, z: Enclosure, keys: Enclosure, *orders: Enclosure) -> tuple[Floats, ...]:
    *points, wide = np.broadcast_arrays(x.values, y.values, z.values, keys.values)
    return field_limits(np.array(points), x.radius + y.radius + z.radius, wide[0], [each.low[0] for each in orders])


def _kink(name: str, a: Enclosure, b: Enclosure | None = None) -> tuple[Floats, Floats]:
    """The absolute value lies under its chord, by most at 0. The least and the greatest of two follow from it."""
    inner = a if b is None else _enclose(Formula("a") - Formula("b"), a, b)
    under, over = (-inner.low).clip(0), inner.high.clip(0)
    share = np.where(under + over > 0, over / (under + over), 1.0)
    if b is None:
        return (2 * share - 1) * a.values + share * under, np.abs(2 * share - 1) * a.radius + share * under
    sag, share = (share * under / 2, share) if name == "max" else (-share * under / 2, 1 - share)
    return share * a.values + (1 - share) * b.values + sag, share * a.radius + (1 - share) * b.radius + np.abs(sag)


def _taylor(part: Formula, result: Interval, operands: Sequence[Enclosure]) -> tuple[Floats, Floats]:
    """The tangent at the middle of the operands' ranges, moved to the middle of what the curvature can add."""
    middles = dict(zip("ab", ((each.low + each.high) / 2 for each in operands), strict=False))
    middles["f"] = values = OPERATIONS[str(part.what)][0](*middles.values())
    ranges = {"f": result, **{name: (each.low, each.high) for name, each in zip("ab", operands, strict=False)}}
    widths, radius = [(each.high - each.low) / 2 for each in operands], np.zeros(1)
    slopes, curvatures = _derivatives(
        str(part.what), tuple(None if each.variables else each.what for each in part.operands)
    )
    for i, (operand, middle) in enumerate(zip(operands, middles.values(), strict=False)):
        if widths[i].any():
            slope = np.where(widths[i] > 0, slopes[i].evaluate(middles), 0.0)
            values = values + slope * (operand.values - middle)
            radius = radius + np.abs(slope) * (operand.radius + _ROUNDING * np.abs(middle))
    for (i, j), curvature in curvatures.items():
        if (area := widths[i] * widths[j]).any():
            ends = curvature.fold(ranges, lambda value: value if isinstance(value, tuple) else (value, value), _range)
            least, most = (np.where(area > 0, end * area, 0.0) for end in ends)
            if i == j:
                least, most = least.clip(max=0) / 2, most.clip(0) / 2
                values, radius = values + (most + least) / 2, radius + (most - least) / 2
            else:
                radius = radius + np.maximum(most, -least)
    return np.atleast_2d(values), radius


@lru_cache(maxsize=256)
def _derivatives(
    name: str, numbers: tuple[float | None, ...]
) -> tuple[Sequence[Formula], dict[tuple[int, int], Formula]]:
    """An operation's slopes and curvatures, in terms of its result f and its operands a and b or their numbers."""
    operands = (Formula(symbol if number is None else number) for symbol, number in zip("ab", numbers, strict=False))
    slopes = OPERATIONS[name][1](Formula("f"), *operands)
    pairs = combinations_with_replacement([i for i, number in enumerate(numbers) if number is None], 2)
    curvatures = {(i, j): slopes[i].derivative({"ab"[j]: ONE, "f": slopes[j]}) for i, j in pairs}
    return slopes, {pair: curvature for pair, curvature in curvatures.items() if curvature.what != 0}


def _range(part: Formula, *ranges: Interval) -> Interval:
    """The least and the greatest result of an operation: it has them at the ends of its ranges, or where it turns."""
    name, function, (low, high) = str(part.what), OPERATIONS[str(part.what)][0], ranges[0]
    exponent = part.operands[-1].what
    if name in _DOMAINS or (name == "^" and isinstance(exponent, float) and exponent % 1):
        low, high = (np.clip(end, *_DOMAINS.get(name, (0.0, math.inf))) for end in (low, high))
    places = [[low, high], *([*ends] for ends in ranges[1:])]
    if name == "*" and part.operands[0] is part.operands[1]:
        function, places = np.square, [[low, high, np.clip(0.0, low, high)]]
    elif name in ("sin", "cos", "tan"):
        shift = 0.0 if name == "cos" else 0.5
        turn = (np.ceil(low / math.pi - shift) + shift) * math.pi
        places[0] += [np.minimum(turn, high), np.minimum(turn + math.pi, high)]
    elif name in ("abs", "cosh", "hypot", "^", "/"):
        places = [[*ends, np.clip(0.0, *ends)] for ends in places]
    results = np.array(np.broadcast_arrays(*(function(*place) for place in product(*places))))
    least, most = results.min(axis=0), results.max(axis=0)
    unknown = ~np.isfinite(most - least)
    if name == "tan":
        unknown |= turn <= high
    elif name == "^":  # a negative base has powers at whole exponents only
        unknown |= (low < 0) & (ranges[1][1] > ranges[1][0])
    elif name == "atan2":
        on_cut = (low <= 0) & (high >= 0) & (ranges[1][0] <= 0) & ((low < 0) | (ranges[1][1] >= 0))
        least, most = np.where(on_cut, -math.pi, least), np.where(on_cut, math.pi, most)
    return np.where(unknown, np.nan, least), np.where(unknown, np.nan, most)
