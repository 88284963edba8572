"""The parser of formulas. Its grammar is

    sum     = product {("+" | "-") product}
    product = power {("*" | "/") power}
    power   = ("+" | "-") power | atom [("^" | "**") power]
    atom    = "(" sum ")" | number | function "(" sum {"," sum} ")" | name

A name is x, y, z, t, pi, e, or a property of a fracture. Names may be in either case, except that `T` is not the time.
"""

import math
import re
from functools import lru_cache

from dfnagg.errors import InputError, quoted, suggestion
from dfnagg.formulas.formula import OPERATIONS, Formula, apply

MAX_LENGTH = 10_000
MAX_DEPTH = 100
#: The prefix that turns the name of a fracture's property into its variable, as in "$radius".
PROPERTY = "$"

_NAMES = {**{name: Formula(name) for name in "xyzt"}, "pi": Formula(math.pi), "e": Formula(math.e)}
#: Each spelling of a function, and the name of its operation.
_FUNCTIONS = {
    **{name: name for name in OPERATIONS if name.isalnum()},
    **{f"arc{name[1:]}": name for name in ("asin", "acos", "atan", "atan2", "asinh", "acosh", "atanh")},
    "ln": "log",
    "pow": "^",
    "fabs": "abs",
}
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?"
#: A number, a word, `**`, or any other single character.
_TOKEN = re.compile(rf"(?P<number>{_NUMBER})|[A-Za-z_]\w*|\*\*|\S")
#: Stands for the token after the last.
_END = ""


@lru_cache(maxsize=4096)
def parse_formula(text: str, properties: tuple[str, ...] | None = ()) -> Formula:
    """The formula that a text spells. It may use these `properties` of a fracture or, with None, any.

    >>> float(parse_formula("-2^2 + abs(x)").evaluate({"x": -1.0}))
    -3.0
    """
    if len(text) > MAX_LENGTH:
        raise InputError(f"the formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}")
    parser = _FormulaParser(text, properties)
    formula = parser.sum()
    if parser.ahead == ",":
        raise parser.error("a comma outside a function; write decimals with a point")
    parser.expect(_END)
    if not isinstance(formula.symbol, str) and not math.isfinite(formula.symbol):
        raise InputError(f"{quoted(text)} is not a finite number")
    return formula


class _FormulaParser:
    """A recursive descent parser, with one method for each rule of the grammar."""

    def __init__(self, text: str, properties: tuple[str, ...] | None) -> None:
        self.text = text
        self.properties = properties
        self.depth = 0
        #: The tokens that are left, with the next one last.
        self.tokens = list(_TOKEN.finditer(text.replace("\N{MINUS SIGN}", "-")))[::-1]

    @property
    def ahead(self) -> str:
        """The next token."""
        return self.tokens[-1][0] if self.tokens else _END

    def take(self) -> str:
        """Move past the next token, and return it."""
        return self.tokens.pop()[0]

    def error(self, cause: str) -> InputError:
        """An error that points at the next token."""
        place = f"character {self.tokens[-1].start() + 1}" if self.tokens else "its end"
        return InputError(f"formula {quoted(self.text)}, at {place}: {cause}")

    def expect(self, token: str) -> None:
        """Move past this token, which must be the next."""
        if self.ahead == token:
            del self.tokens[-1:]
        elif self.ahead == _END:
            raise self.error(f"{token!r} is missing")
        elif self.ahead[0].isalnum() or self.ahead == "(":
            raise self.error(f"an operator such as * is missing before {quoted(self.ahead)}")
        else:
            raise self.error(f"{quoted(self.ahead)} is not allowed here")

    def sum(self) -> Formula:
        formula = self.product()
        while self.ahead in ("+", "-"):
            operator = self.take()
            formula = apply(operator, formula, self.product())
        return formula

    def product(self) -> Formula:
        formula = self.power()
        while self.ahead in ("*", "/"):
            operator = self.take()
            formula = apply(operator, formula, self.power())
        return formula

    def power(self) -> Formula:
        # Every kind of nesting passes through this rule, so the depth is counted here.
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise self.error(f"it is nested deeper than the limit of {MAX_DEPTH}")
        if self.ahead in ("+", "-"):
            sign = self.take()
            formula = -self.power() if sign == "-" else self.power()
        else:
            formula = self.atom()
            if self.ahead in ("^", "**"):
                self.take()
                formula = formula ** self.power()
        self.depth -= 1
        return formula

    def atom(self) -> Formula:
        word = self.ahead.lower()
        if word == _END:
            raise self.error("a value is missing")
        if word == "(":
            self.take()
            formula = self.sum()
            self.expect(")")
            return formula
        if self.tokens[-1]["number"]:
            return self.number(word)
        if word in _FUNCTIONS:
            return self.function_call(word)
        if word in _NAMES and self.ahead != "T":  # which is far likelier to mean transmissivity than time
            self.take()
            return _NAMES[word]
        if word in ("nan", "inf", "infinity"):
            raise self.error(f"{self.ahead} is not a finite number")
        if word[0].isalpha() or word[0] == "_":
            return self.fracture_property(word)
        raise self.error(f"{quoted(self.ahead)} is not allowed here")

    def number(self, word: str) -> Formula:
        value = float(word.replace("d", "e"))  # Fortran writes 1.5D-3
        if not math.isfinite(value):
            raise self.error(f"{quoted(word)} is too large")
        self.take()
        return Formula(value)

    def fracture_property(self, word: str) -> Formula:
        is_called = len(self.tokens) > 1 and self.tokens[-2][0] == "("
        if is_called:
            raise self.error(f"unknown name {quoted(self.ahead)} of a function; {suggestion(word, _FUNCTIONS)}")
        if self.properties is not None and word not in self.properties:
            known = [*_NAMES, *self.properties, *_FUNCTIONS]
            raise self.error(f"unknown name {quoted(self.ahead)}; {suggestion(word, known)}")
        self.take()
        return Formula(PROPERTY + word)

    def function_call(self, word: str) -> Formula:
        self.take()
        if self.ahead != "(":
            raise self.error(f"{word} needs brackets round its argument")
        operands: list[Formula] = []
        while not operands or self.ahead == ",":
            self.take()  # the opening bracket, or a comma
            operands.append(self.sum())
        name = _FUNCTIONS[word]
        arity = OPERATIONS[name].arity
        if len(operands) != arity:
            noun = "arguments" if arity > 1 else "argument"
            raise self.error(f"{word} takes {arity} {noun}, not {len(operands)}")
        self.expect(")")
        return apply(name, *operands)
