"""Formulas as graphs of arithmetic, which NumPy evaluates and the chain rule differentiates. None is run as Python.

A formula is a number, a variable, or an operation on other formulas. Its *parts* are itself, its operands, their
operands and so on. Parts may be shared, and are told apart by identity, so each is worked out only once.
"""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from dfnagg.arrays import Floats
from dfnagg.formulas.random_field import field_values

Result = TypeVar("Result")

#: The operations that jump: `sign` at 0, and the others at every whole number.
STEPS = ("sign", "floor", "ceil")
#: The operations that are continuous, but whose slope jumps.
KINKS = ("abs", "min", "max")
#: The operation that is a random field. Its operands are those of `field_values`: x, y, z, a key and three orders.
FIELD = "field"


@dataclass(frozen=True, eq=False, repr=False)
class Formula:
    """A number, a variable, or an operation on other formulas.

    >>> x = Formula("x")
    >>> float((x**3 + 1).derivative({"x": Formula(1.0)}).evaluate({"x": 2.0}))
    12.0
    """

    #: The name of the operation or, with no operands, a number or the name of a variable.
    symbol: str | float
    operands: tuple["Formula", ...] = ()

    def __add__(self, other: "Formula | float") -> "Formula":
        return apply("+", self, other)

    def __sub__(self, other: "Formula | float") -> "Formula":
        return apply("-", self, other)

    def __mul__(self, other: "Formula | float") -> "Formula":
        return apply("*", self, other)

    def __truediv__(self, other: "Formula | float") -> "Formula":
        return apply("/", self, other)

    def __pow__(self, other: "Formula | float") -> "Formula":
        return apply("^", self, other)

    def __neg__(self) -> "Formula":
        return apply("*", -1.0, self)

    @cached_property
    def _parts(self) -> list["Formula"]:
        """Every part once, each after its operands. The search has its own stack, since derivatives get deep."""
        parts = []
        seen = set()
        stack = [(self, False)]
        while stack:
            part, has_its_operands = stack.pop()
            if has_its_operands:
                parts.append(part)
            elif part not in seen:
                seen.add(part)
                stack.append((part, True))
                stack += [(operand, False) for operand in reversed(part.operands)]
        return parts

    @cached_property
    def variables(self) -> frozenset[str]:
        """The names of the variables that the formula uses."""
        leaves = (part.symbol for part in self._parts if not part.operands)
        return frozenset(symbol for symbol in leaves if isinstance(symbol, str))

    def evaluate(self, variables: Mapping[str, Floats | float]) -> Floats:
        """The value, broadcast over the variables that are used. An undefined value is NaN or infinite."""

        def operate(part: Formula, *operands: Any) -> Any:
            return _RULES[str(part.symbol)].function(*operands)

        return np.asarray(self.fold(variables, lambda value: value, operate), np.float64)

    def fold(
        self, variables: Mapping[str, Any], leaf: Callable[[Any], Result], operate: Callable[..., Result]
    ) -> Result:
        """The formula's result in any arithmetic, such as that of arrays or of intervals.

        `leaf(value)` gives the result for a number, or for a variable's entry in `variables`. `operate(part, *results)`
        gives the result of an operation from those of its operands. A result is freed after its last use.
        """
        results: dict[Formula, Result] = {}
        uses_left = Counter(operand for part in self._parts for operand in part.operands)
        with np.errstate(all="ignore"):
            for part in self._parts:
                if part.operands:
                    results[part] = operate(part, *(results[operand] for operand in part.operands))
                elif isinstance(part.symbol, str):
                    results[part] = leaf(variables[part.symbol])
                else:
                    results[part] = leaf(part.symbol)
                for operand in part.operands:
                    uses_left[operand] -= 1
                    if uses_left[operand] == 0:
                        del results[operand]
        return results[self]

    def switches(self) -> list[tuple["Formula", str]]:
        """The switching function and the name of each operation that jumps or kinks, innermost first.

        The jump or kink is where the switching function is 0 or, for `floor` and `ceil`, any whole number.
        """
        found = []
        for part in self._parts:
            if part.operands and part.symbol in (*STEPS, *KINKS):
                threshold = part.operands[1] if len(part.operands) > 1 else 0.0
                found.append((part.operands[0] - threshold, str(part.symbol)))
        return found

    def derivative(self, direction: Mapping[str, "Formula"]) -> "Formula":
        """The rate of change when each named variable changes at the given rate. Jumps add no delta function."""
        rates: dict[Formula, Formula] = {}
        for part in self._parts:
            rate = ZERO if part.operands else direction.get(str(part.symbol), ZERO)
            if any(rates[operand].symbol != 0 for operand in part.operands):
                slopes = _RULES[str(part.symbol)].slopes(part, *part.operands)
                for slope, operand in zip(slopes, part.operands, strict=True):
                    rate = rate + slope * rates[operand]
            rates[part] = rate
        return rates[self]


ZERO = Formula(0.0)
ONE = Formula(1.0)


def apply(name: str, *operands: Formula | float) -> Formula:
    """An operation on formulas, simplified: numbers are worked out, and the zeros and ones of derivatives dropped."""
    parts = tuple(operand if isinstance(operand, Formula) else Formula(float(operand)) for operand in operands)
    if not any(isinstance(part.symbol, str) for part in parts):
        with np.errstate(all="ignore"):
            return Formula(float(_RULES[name].function(*(part.symbol for part in parts))))
    first, last = parts[0].symbol, parts[-1].symbol
    if name == "*" and 0 in (first, last):
        return ZERO
    if (name, last) in (("+", 0), ("-", 0), ("*", 1), ("/", 1), ("^", 1)):
        return parts[0]
    if (name, first) in (("+", 0), ("*", 1)):
        return parts[1]
    if (name, last) == ("^", 0):
        return ONE
    return Formula(name, parts)


class OperationRule(NamedTuple):
    """How to evaluate an operation, and how to differentiate it."""

    #: From the values of the operands to the value of the result.
    function: Callable[..., Any]
    #: From the formulas of the result `f` and of the operands to the partial derivative by each operand.
    slopes: Callable[..., tuple[Formula, ...]]

    @property
    def arity(self) -> int:
        """The number of operands."""
        return self.slopes.__code__.co_argcount - 1


def _power(base: Any, exponent: Any) -> Any:
    """NumPy's power, but by multiplication for the small whole exponents that most formulas have."""
    if isinstance(exponent, float) and exponent in (3, 4, 5, 6):
        return math.prod([base] * int(exponent))
    return np.power(base, exponent)


def _erf(values: Any) -> Any:
    from scipy.special import erf

    return erf(values)


def _erfc(values: Any) -> Any:
    from scipy.special import erfc

    return erfc(values)


def _erf_slope(a: Formula) -> Formula:
    return apply("exp", -(a * a)) * (2 / math.sqrt(math.pi))


def _heaviside(a: Formula, b: Formula) -> Formula:
    """Heaviside's function of a - b: 1 where a > b, 0 where a < b, and 1/2 where they are equal."""
    return (apply("sign", a - b) + 1) / 2


def _field_slopes(
    f: Formula, x: Formula, y: Formula, z: Formula, key: Formula, nx: Formula, ny: Formula, nz: Formula
) -> tuple[Formula, ...]:
    """A field's slope along an axis is the same field, with the order of its derivative along that axis raised."""
    along_x = apply(FIELD, x, y, z, key, nx + 1, ny, nz)
    along_y = apply(FIELD, x, y, z, key, nx, ny + 1, nz)
    along_z = apply(FIELD, x, y, z, key, nx, ny, nz + 1)
    return along_x, along_y, along_z, ZERO, ZERO, ZERO, ZERO


#: The operations that users can write.
OPERATIONS = {
    "+": OperationRule(np.add, lambda f, a, b: (ONE, ONE)),
    "-": OperationRule(np.subtract, lambda f, a, b: (ONE, -ONE)),
    "*": OperationRule(np.multiply, lambda f, a, b: (b, a)),
    "/": OperationRule(np.divide, lambda f, a, b: (ONE / b, -f / b)),
    "^": OperationRule(_power, lambda f, a, b: (b * a ** (b - 1), f * apply("log", a))),
    "abs": OperationRule(np.abs, lambda f, a: (apply("sign", a),)),
    "sign": OperationRule(np.sign, lambda f, a: (ZERO,)),
    "floor": OperationRule(np.floor, lambda f, a: (ZERO,)),
    "ceil": OperationRule(np.ceil, lambda f, a: (ZERO,)),
    "sqrt": OperationRule(np.sqrt, lambda f, a: (ONE / (f * 2),)),
    "exp": OperationRule(np.exp, lambda f, a: (f,)),
    "log": OperationRule(np.log, lambda f, a: (ONE / a,)),
    "log10": OperationRule(np.log10, lambda f, a: (ONE / (a * math.log(10)),)),
    "log2": OperationRule(np.log2, lambda f, a: (ONE / (a * math.log(2)),)),
    "sin": OperationRule(np.sin, lambda f, a: (apply("cos", a),)),
    "cos": OperationRule(np.cos, lambda f, a: (-apply("sin", a),)),
    "tan": OperationRule(np.tan, lambda f, a: (f * f + 1,)),
    "asin": OperationRule(np.arcsin, lambda f, a: ((ONE - a * a) ** -0.5,)),
    "acos": OperationRule(np.arccos, lambda f, a: (-((ONE - a * a) ** -0.5),)),
    "atan": OperationRule(np.arctan, lambda f, a: (ONE / (a * a + 1),)),
    "sinh": OperationRule(np.sinh, lambda f, a: (apply("cosh", a),)),
    "cosh": OperationRule(np.cosh, lambda f, a: (apply("sinh", a),)),
    "tanh": OperationRule(np.tanh, lambda f, a: (ONE - f * f,)),
    "asinh": OperationRule(np.arcsinh, lambda f, a: ((a * a + 1) ** -0.5,)),
    "acosh": OperationRule(np.arccosh, lambda f, a: ((a * a - 1) ** -0.5,)),
    "atanh": OperationRule(np.arctanh, lambda f, a: (ONE / (ONE - a * a),)),
    "erf": OperationRule(_erf, lambda f, a: (_erf_slope(a),)),
    "erfc": OperationRule(_erfc, lambda f, a: (-_erf_slope(a),)),
    "atan2": OperationRule(np.arctan2, lambda f, a, b: (b / (a * a + b * b), -a / (a * a + b * b))),
    "hypot": OperationRule(np.hypot, lambda f, a, b: (a / f, b / f)),
    "min": OperationRule(np.minimum, lambda f, a, b: (_heaviside(b, a), _heaviside(a, b))),
    "max": OperationRule(np.maximum, lambda f, a, b: (_heaviside(a, b), _heaviside(b, a))),
}
#: Every operation: also the random field, which users cannot write.
_RULES = {**OPERATIONS, FIELD: OperationRule(field_values, _field_slopes)}
