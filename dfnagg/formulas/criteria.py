"""Criteria on a position, such as "z > 6 and not 2 < y < 3": comparisons of formulas, joined by and, or and not.

The logic is itself held as a formula, with 1 for true and -1 for false. Then `and` is the minimum, `or` is the maximum,
and `not` is a change of sign.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats
from dfnagg.errors import InputError, point_text, quoted
from dfnagg.formulas.formula import Formula, apply
from dfnagg.formulas.inequalities import parse_inequalities, split_at_word
from dfnagg.formulas.parsing import MAX_DEPTH, MAX_LENGTH, parse_formula

#: The operation for each word that joins conditions, with the word that binds most loosely first.
_CONNECTIVES = {"or": "max", "and": "min"}


class Comparison(NamedTuple):
    """The inequality `level > 0` or, unless it is strict, `level >= 0`."""

    level: Formula
    is_strict: bool

    def at(self, points: Floats) -> Floats:
        """The level at points of shape (points, 3)."""
        coordinates = dict(zip("xyz", points.T, strict=True))
        return np.broadcast_to(self.level.evaluate(coordinates), len(points))

    def threshold(self, points: Floats, noise: float) -> Floats:
        """What the level must exceed at each point, if points within `noise` of the zero level count as on it."""
        change = sum(np.abs(self.at(points + step) - self.at(points - step)) for step in noise * np.eye(3))
        margin: Floats = np.nan_to_num(change) + np.finfo(float).tiny
        return margin if self.is_strict else -margin


@dataclass(frozen=True, eq=False)
class Criterion:
    """A condition on a position."""

    comparisons: list[Comparison]
    #: The truth of the whole, in terms of that of each comparison. Its variables are "0", "1" and so on.
    logic: Formula

    def holds(self, points: Floats, noise: float) -> Bools:
        """Whether it holds at each of these points, of shape (points, 3), whose coordinates are good to `noise`."""
        truths = {}
        for number, comparison in enumerate(self.comparisons):
            levels = comparison.at(points)
            is_defined = np.isfinite(levels)
            if not is_defined.all():
                place = point_text(points[is_defined.argmin()])
                raise InputError(f"its condition is undefined or infinite at {place}")
            truths[str(number)] = np.where(levels > comparison.threshold(points, noise), 1.0, -1.0)
        return self.logic.evaluate(truths) > 0


@lru_cache(maxsize=256)
def parse_criterion(text: str) -> Criterion:
    """The criterion that a text spells.

    >>> parse_criterion("1 < x <= 2 or not (y < 5)").holds(np.array([(1, 0, 0), (2, 0, 0), (0, 5, 0.0)]), 0).tolist()
    [False, True, True]
    """
    if len(text) > MAX_LENGTH:
        raise InputError(f"the condition has {len(text):,} characters; the limit is {MAX_LENGTH:,}")
    comparisons: list[Comparison] = []
    logic = _parse_logic(text, comparisons, depth=0)
    return Criterion(comparisons, logic)


def _parse_logic(text: str, comparisons: list[Comparison], depth: int) -> Formula:
    """The formula for the truth of a text. The comparisons in the text are appended to the list."""
    if depth > MAX_DEPTH:
        raise InputError(f"the condition is nested deeper than the limit of {MAX_DEPTH}")
    for word, operation in _CONNECTIVES.items():
        parts = split_at_word(word, text)
        if len(parts) > 1:
            return _joined(operation, [_parse_logic(part, comparisons, depth + 1) for part in parts])
    if negation := re.match(r"\s*not\b", text, re.IGNORECASE):
        return -_parse_logic(text[negation.end() :], comparisons, depth + 1)
    text = text.strip()
    if _is_in_brackets(text):
        return _parse_logic(text[1:-1], comparisons, depth + 1)
    first = len(comparisons)
    comparisons += _parse_comparisons(text)
    return _joined(_CONNECTIVES["and"], (Formula(str(number)) for number in range(first, len(comparisons))))


def _joined(operation: str, truths: Iterable[Formula]) -> Formula:
    return reduce(lambda one, other: apply(operation, one, other), truths)


def _is_in_brackets(text: str) -> bool:
    """Whether the first character opens a bracket that the last one closes, as in "(x < 1)" but not "(x) < (1)"."""
    if not text.startswith("("):
        return False
    depth = 0
    for position, character in enumerate(text):
        if character == "(":
            depth += 1
        elif character == ")":
            depth -= 1
        if depth == 0:
            return position == len(text) - 1
    return False


def _parse_comparisons(text: str) -> list[Comparison]:
    """The comparisons in a chain such as "2 < y < 3"."""
    inequalities = parse_inequalities(text)
    if not inequalities:
        raise InputError(f"{quoted(text)} is not a comparison such as z > 6, with <, <=, > or >=")
    comparisons = []
    for inequality in inequalities:
        difference = parse_formula(inequality.left.strip()) - parse_formula(inequality.right.strip())
        level = difference * -1.0 if inequality.is_less else difference
        if not level.variables or level.variables - set("xyz"):
            raise InputError(f"the comparison {quoted(text)} must depend on x, y or z, and on nothing else")
        comparisons.append(Comparison(level, inequality.is_strict))
    return comparisons
