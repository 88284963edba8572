"""What a formula can be anywhere on a triangle or a segment. Samples may miss a barrier or a spot; this cannot.

Each part of the formula is held between two parallel linear functions, by the mean value theorem with its slopes in
interval arithmetic (Moore, 1966). Their distance shrinks with the square of the size where the formula is smooth.
"""

import math
from collections.abc import Mapping
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats
from dfnagg.flow.problem.formula import OPERATIONS, STEPS, Formula

Interval = tuple[Floats, Floats]

_ROUNDING = 2 * np.finfo(float).eps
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
    >>> from dfnagg.flow.problem.parsing import parse_formula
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
    if not (rows := whole.jumps & whole.known).any():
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
    low, high = _range(part, *ranges)
    jumps = (high > low) if name in STEPS else (high - low >= 2 * math.pi) if name == "atan2" else np.zeros(1, bool)
    middles = [(each.low + each.high) / 2 for each in operands]
    values, radius = OPERATIONS[name][0](*middles)[None], np.where(jumps, np.inf, 0.0)
    known = dict(zip("fab", [(low, high), *ranges], strict=False))
    numbers = tuple(None if isinstance(each.what, str) else each.what for each in part.operands)
    for slope, operand, middle in zip(_slopes(name, numbers), operands, middles, strict=True):
        jumps, varies = jumps | operand.jumps, operand.high > operand.low
        if varies.any():
            least, most = slope.fold(known, lambda value: value if isinstance(value, tuple) else (value,) * 2, _range)
            mean, spread = (np.where(varies, (most + sign * least) / 2, 0.0) for sign in (1, -1))
            values = values + mean * (operand.values - middle)
            radius = radius + np.abs(mean) * operand.radius + spread * (operand.high - middle)
            radius = radius + _ROUNDING * np.abs(mean * middle)
    linear = radius + 0 * values.sum(axis=0) < (high - low) / 2
    values, radius = np.where(linear, values, (low + high) / 2), np.where(linear, radius, (high - low) / 2)
    radius = radius + _ROUNDING * (radius + np.abs(values).max(axis=0)) * (high > low)
    narrowed = np.maximum(low, values.min(axis=0) - radius), np.minimum(high, values.max(axis=0) + radius)
    return Enclosure(values, radius, np.minimum(*narrowed), np.maximum(*narrowed), jumps)


@lru_cache(maxsize=256)
def _slopes(name: str, numbers: tuple[float | None, ...]) -> tuple[Formula, ...]:
    """An operation's slopes in terms of its result f and its operands a and b, or the numbers that those are."""
    operands = (Formula(symbol if number is None else number) for symbol, number in zip("ab", numbers, strict=False))
    return OPERATIONS[name][1](Formula("f"), *operands)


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
