"""The grammar of formulas: numbers, x, y, z, t, pi, e, `+ - * / ^ **`, brackets, functions and properties."""

import math
import re
from functools import lru_cache

from dfnagg.errors import InputError, quoted, suggestion
from dfnagg.formulas.formula import OPERATIONS, Formula, apply

MAX_LENGTH = 10_000
MAX_DEPTH = 100
#: What the variable of a fracture's property starts with.
PROPERTY = "$"

_NAMES = {**{name: Formula(name) for name in "xyzt"}, "pi": Formula(math.pi), "e": Formula(math.e)}
_FUNCTIONS = {
    **{name: name for name in OPERATIONS if name.isalnum()},
    **{f"arc{name[1:]}": name for name in ("asin", "acos", "atan", "atan2", "asinh", "acosh", "atanh")},
    **{"ln": "log", "pow": "^", "fabs": "abs"},
}
_TOKEN = re.compile(r"((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?)|[A-Za-z_]\w*|\*\*|\S")


@lru_cache(maxsize=4096)
def parse_formula(text: str, properties: tuple[str, ...] | None = ()) -> Formula:
    """The formula that a text spells. It may use these `properties` of a fracture or, with None, any.

    >>> float(parse_formula("-2^2 + abs(x)").evaluate({"x": -1.0}))
    -3.0
    """
    if len(text) > MAX_LENGTH:
        raise InputError(f"the formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}")
    parser = _Parser(text, properties)
    formula = parser.sum()
    if parser.ahead == ",":
        raise parser.error("a comma outside a function; write decimals with a point")
    parser.expect("")
    if not isinstance(formula.what, str) and not math.isfinite(formula.what):
        raise InputError(f"{quoted(text)} is not a finite number")
    return formula


class _Parser:
    """Recursive descent, with one method for each level of precedence."""

    def __init__(self, text: str, properties: tuple[str, ...] | None) -> None:
        self.text, self.properties, self.depth = text, properties, 0
        self.tokens = list(_TOKEN.finditer(text.replace("\u2212", "-")))[::-1]

    @property
    def ahead(self) -> str:
        return self.tokens[-1][0] if self.tokens else ""

    def error(self, cause: str) -> InputError:
        place = f"character {self.tokens[-1].start() + 1}" if self.tokens else "its end"
        return InputError(f"formula {quoted(self.text)}, at {place}: {cause}")

    def expect(self, token: str) -> None:
        if self.ahead != token:
            if self.ahead[:1].isalnum() or self.ahead == "(":
                raise self.error(f"an operator such as * is missing before {quoted(self.ahead)}")
            raise self.error(f"{quoted(self.ahead)} is not allowed here" if self.ahead else f"{token!r} is missing")
        del self.tokens[-1:]

    def sum(self) -> Formula:
        formula = self.product()
        while self.ahead in ("+", "-"):
            formula = apply(self.tokens.pop()[0], formula, self.product())
        return formula

    def product(self) -> Formula:
        formula = self.power()
        while self.ahead in ("*", "/"):
            formula = apply(self.tokens.pop()[0], formula, self.power())
        return formula

    def power(self) -> Formula:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise self.error(f"it is nested deeper than the limit of {MAX_DEPTH}")
        if self.ahead in ("+", "-"):
            formula = -self.power() if self.tokens.pop()[0] == "-" else self.power()
        else:
            formula = self.atom()
            if self.ahead in ("^", "**"):
                self.tokens.pop()
                formula = formula ** self.power()
        self.depth -= 1
        return formula

    def atom(self) -> Formula:
        word = self.ahead.lower()
        if word == "(":
            self.tokens.pop()
            formula = self.sum()
            self.expect(")")
            return formula
        if word and self.tokens[-1][1]:
            number = float(word.replace("d", "e"))
            if not math.isfinite(number):
                raise self.error(f"{quoted(word)} is too large")
            self.tokens.pop()
            return Formula(number)
        if word in _FUNCTIONS:
            return self.call(word)
        if word in _NAMES and self.ahead != "T":  # which is far likelier to mean transmissivity than time
            self.tokens.pop()
            return _NAMES[word]
        if word in ("nan", "inf", "infinity"):
            raise self.error(f"{self.ahead} is not a finite number")
        if word[:1].isalpha() or word[:1] == "_":
            return self.carried(word)
        raise self.error(f"{quoted(self.ahead)} is not allowed here" if word else "a value is missing")

    def carried(self, word: str) -> Formula:
        called = len(self.tokens) > 1 and self.tokens[-2][0] == "("
        if not called and (self.properties is None or word in self.properties):
            self.tokens.pop()
            return Formula(PROPERTY + word)
        known = _FUNCTIONS if called else [*_NAMES, *(self.properties or ()), *_FUNCTIONS]
        raise self.error(f"unknown name {quoted(self.ahead)}{' of a function' * called}; {suggestion(word, known)}")

    def call(self, word: str) -> Formula:
        self.tokens.pop()
        if self.ahead != "(":
            raise self.error(f"{word} needs brackets round its argument")
        operands: list[Formula] = []
        while not operands or self.ahead == ",":
            self.tokens.pop()
            operands.append(self.sum())
        name = _FUNCTIONS[word]
        wanted = OPERATIONS[name][1].__code__.co_argcount - 1
        if len(operands) != wanted:
            raise self.error(f"{word} takes {wanted} argument{'s' * (wanted > 1)}, not {len(operands)}")
        self.expect(")")
        return apply(name, *operands)
