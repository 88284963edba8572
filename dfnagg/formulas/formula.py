"""Formulas as graphs of arithmetic, which NumPy evaluates and the chain rule differentiates. None is run as Python."""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from dfnagg.arrays import Floats
from dfnagg.formulas.random_field import field_values

Value = TypeVar("Value")

#: The operations that jump: at 0, or at every whole number.
STEPS = ("sign", "floor", "ceil")
#: The operation that is a random field. Its operands are those of `field_values`.
FIELD = "field"


@dataclass(frozen=True, eq=False, repr=False)
class Formula:
    """An operation on other formulas or, with no operands, a variable (`what` is its name) or a number.

    >>> x = Formula("x")
    >>> float((x**3 + 1).derivative({"x": Formula(1.0)}).evaluate({"x": 2.0}))
    12.0
    """

    what: str | float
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
        """Every part once, operands first. There is no recursion, since derivatives get deep."""
        parts, seen, stack = [], set(), [(self, False)]
        while stack:
            part, expanded = stack.pop()
            if expanded:
                parts.append(part)
            elif part not in seen:
                seen.add(part)
                stack += [(part, True), *((operand, False) for operand in reversed(part.operands))]
        return parts

    @cached_property
    def variables(self) -> frozenset[str]:
        return frozenset(part.what for part in self._parts if not part.operands and isinstance(part.what, str))

    def evaluate(self, variables: Mapping[str, Floats | float]) -> Floats:
        """The value, broadcast over the variables that it uses. Where it is undefined, it is NaN or infinite."""
        result = self.fold(variables, lambda value: value, lambda part, *values: _RULES[str(part.what)][0](*values))
        return np.asarray(result, np.float64)

    def fold(self, variables: Mapping[str, Any], leaf: Callable[[Any], Value], operate: Callable[..., Value]) -> Value:
        """Work it out in any arithmetic: `leaf` takes a variable's value or a number, `operate` a part and operands."""
        values: dict[Formula, Value] = {}
        uses = Counter(operand for part in self._parts for operand in part.operands)
        with np.errstate(all="ignore"):
            for part in self._parts:
                if part.operands:
                    values[part] = operate(part, *(values[operand] for operand in part.operands))
                else:
                    values[part] = leaf(variables[part.what] if isinstance(part.what, str) else part.what)
                for operand in part.operands:
                    uses[operand] -= 1
                    if not uses[operand]:
                        del values[operand]
        return values[self]

    def switches(self) -> list[tuple["Formula", str]]:
        """The parts at whose 0 or whole numbers it jumps or kinks, innermost first, each with its operation."""
        found = []
        for part in self._parts:
            if part.operands and part.what in (*STEPS, "abs", "min", "max"):
                level = part.operands[0] - (part.operands[1] if len(part.operands) > 1 else 0.0)
                found.append((level, str(part.what)))
        return found

    def derivative(self, direction: Mapping[str, "Formula"]) -> "Formula":
        """The rate of change when each named variable changes at the given rate. Kinks add no delta function."""
        rates: dict[Formula, Formula] = {}
        for part in self._parts:
            rate = ZERO if part.operands else direction.get(str(part.what), ZERO)
            if any(rates[operand].what != 0 for operand in part.operands):
                slopes = _RULES[str(part.what)][1](part, *part.operands)
                for slope, operand in zip(slopes, part.operands, strict=True):
                    rate = rate + slope * rates[operand]
            rates[part] = rate
        return rates[self]


ZERO, ONE = Formula(0.0), Formula(1.0)


def apply(name: str, *operands: Formula | float) -> Formula:
    """An operation on formulas, with numbers worked out and the zeros and ones of derivatives dropped."""
    parts = tuple(operand if isinstance(operand, Formula) else Formula(float(operand)) for operand in operands)
    first, last = parts[0].what, parts[-1].what
    if not any(isinstance(part.what, str) for part in parts):
        with np.errstate(all="ignore"):
            return Formula(float(_RULES[name][0](*(part.what for part in parts))))
    if name == "*" and 0 in (first, last):
        return ZERO
    if (name, last) in (("+", 0), ("-", 0), ("*", 1), ("/", 1), ("^", 1)):
        return parts[0]
    if (name, first) in (("+", 0), ("*", 1)):
        return parts[1]
    return ONE if (name, last) == ("^", 0) else Formula(name, parts)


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


def _bell(a: Formula) -> Formula:
    return apply("exp", -(a * a)) * (2 / math.sqrt(math.pi))


def _above(a: Formula, b: Formula) -> Formula:
    return (apply("sign", a - b) + 1) / 2


def _field_slopes(_: Formula, *operands: Formula) -> tuple[Formula, ...]:
    """Along x, y and z: the field with that order of derivative raised."""
    raised = ([*operands[: 4 + axis], operands[4 + axis] + 1, *operands[5 + axis :]] for axis in range(3))
    return (*(apply(FIELD, *each) for each in raised), *[ZERO] * 4)


#: Each operation's values, and its slope along each operand given its result `f` and its operands.
OPERATIONS: dict[str, tuple[Callable[..., Any], Callable[..., tuple[Formula, ...]]]] = {
    "+": (np.add, lambda f, a, b: (ONE, ONE)),
    "-": (np.subtract, lambda f, a, b: (ONE, -ONE)),
    "*": (np.multiply, lambda f, a, b: (b, a)),
    "/": (np.divide, lambda f, a, b: (ONE / b, -f / b)),
    "^": (_power, lambda f, a, b: (b * a ** (b - 1), f * apply("log", a))),
    "abs": (np.abs, lambda f, a: (apply("sign", a),)),
    "sign": (np.sign, lambda f, a: (ZERO,)),
    "floor": (np.floor, lambda f, a: (ZERO,)),
    "ceil": (np.ceil, lambda f, a: (ZERO,)),
    "sqrt": (np.sqrt, lambda f, a: (ONE / (f * 2),)),
    "exp": (np.exp, lambda f, a: (f,)),
    "log": (np.log, lambda f, a: (ONE / a,)),
    "log10": (np.log10, lambda f, a: (ONE / (a * math.log(10)),)),
    "log2": (np.log2, lambda f, a: (ONE / (a * math.log(2)),)),
    "sin": (np.sin, lambda f, a: (apply("cos", a),)),
    "cos": (np.cos, lambda f, a: (-apply("sin", a),)),
    "tan": (np.tan, lambda f, a: (f * f + 1,)),
    "asin": (np.arcsin, lambda f, a: ((ONE - a * a) ** -0.5,)),
    "acos": (np.arccos, lambda f, a: (-((ONE - a * a) ** -0.5),)),
    "atan": (np.arctan, lambda f, a: (ONE / (a * a + 1),)),
    "sinh": (np.sinh, lambda f, a: (apply("cosh", a),)),
    "cosh": (np.cosh, lambda f, a: (apply("sinh", a),)),
    "tanh": (np.tanh, lambda f, a: (ONE - f * f,)),
    "asinh": (np.arcsinh, lambda f, a: ((a * a + 1) ** -0.5,)),
    "acosh": (np.arccosh, lambda f, a: ((a * a - 1) ** -0.5,)),
    "atanh": (np.arctanh, lambda f, a: (ONE / (ONE - a * a),)),
    "erf": (_erf, lambda f, a: (_bell(a),)),
    "erfc": (_erfc, lambda f, a: (-_bell(a),)),
    "atan2": (np.arctan2, lambda f, a, b: (b / (a * a + b * b), -a / (a * a + b * b))),
    "hypot": (np.hypot, lambda f, a, b: (a / f, b / f)),
    "min": (np.minimum, lambda f, a, b: (_above(b, a), _above(a, b))),
    "max": (np.maximum, lambda f, a, b: (_above(a, b), _above(b, a))),
}
#: With the one that users cannot spell.
_RULES = dict(OPERATIONS)
_RULES[FIELD] = field_values, _field_slopes
