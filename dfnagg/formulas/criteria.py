"""Criteria on a position, such as "z > 6 and not 2 < y < 3": comparisons of formulas, joined by and, or and not."""

import re
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats
from dfnagg.errors import InputError, quoted
from dfnagg.formulas.formula import Formula, apply
from dfnagg.formulas.parsing import MAX_DEPTH, MAX_LENGTH, parse_formula


class Comparison(NamedTuple):
    """It holds where `level` is positive and, unless it is `strict`, where that is 0."""

    level: Formula
    strict: bool

    def at(self, points: Floats) -> Floats:
        return np.broadcast_to(self.level.evaluate(dict(zip("xyz", points.T, strict=True))), len(points))

    def threshold(self, points: Floats, noise: float) -> Floats:
        """What the level must exceed, if points that are this near to its zero count as on it."""
        slack = sum(np.abs(self.at(points + step) - self.at(points - step)) for step in noise * np.eye(3))
        least: Floats = np.nan_to_num(slack) + np.finfo(float).tiny
        return least if self.strict else -least


@dataclass(frozen=True, eq=False)
class Criterion:
    comparisons: list[Comparison]
    #: 1 or -1, from a variable of 1 or -1 for each comparison, which is named by its position.
    verdict: Formula

    def holds(self, points: Floats, noise: float) -> Bools:
        truths = {}
        for number, comparison in enumerate(self.comparisons):
            levels = comparison.at(points)
            if not (defined := np.isfinite(levels)).all():
                place = ", ".join(f"{value:.7g}" for value in points[defined.argmin()])
                raise InputError(f"its condition is undefined or infinite at ({place})")
            truths[str(number)] = np.where(levels > comparison.threshold(points, noise), 1.0, -1.0)
        return self.verdict.evaluate(truths) > 0


@lru_cache(maxsize=256)
def parse_criterion(text: str) -> Criterion:
    """
    >>> parse_criterion("1 < x <= 2 or not (y < 5)").holds(np.array([(1, 0, 0), (2, 0, 0), (0, 5, 0.0)]), 0).tolist()
    [False, True, True]
    """
    if len(text) > MAX_LENGTH:
        raise InputError(f"the condition has {len(text):,} characters; the limit is {MAX_LENGTH:,}")
    comparisons: list[Comparison] = []
    return Criterion(comparisons, _verdict(text, comparisons, 0))


def split_at(word: str, text: str) -> list[str]:
    """The parts between the uses of a word that are outside all brackets."""
    parts, depth, start = [], 0, 0
    for token in re.finditer(rf"[()]|\b{word}\b", text, re.I):
        depth += (token[0] == "(") - (token[0] == ")")
        if depth == 0 and token[0] not in "()":
            parts.append(text[start : token.start()].strip())
            start = token.end()
    return [*parts, text[start:].strip()]


def _verdict(text: str, comparisons: list[Comparison], depth: int) -> Formula:
    if depth > MAX_DEPTH:
        raise InputError(f"the condition is nested deeper than the limit of {MAX_DEPTH}")
    for word, operation in (("or", "max"), ("and", "min")):
        if len(parts := split_at(word, text)) > 1:
            verdicts = [_verdict(part, comparisons, depth + 1) for part in parts]
            return reduce(lambda one, other: apply(operation, one, other), verdicts)
    if negation := re.match(r"\s*not\b", text, re.I):
        return -_verdict(text[negation.end() :], comparisons, depth + 1)
    text = text.strip()
    depths = np.cumsum([(mark == "(") - (mark == ")") for mark in text])
    if text.startswith("(") and depths[-1] == 0 and depths[:-1].all():
        return _verdict(text[1:-1], comparisons, depth + 1)
    parts, first = re.split(r"([<>]=?)", text), len(comparisons)
    if len(parts) == 1 or any("=" in side or not side.strip() for side in parts[::2]):
        raise InputError(f"{quoted(text)} is not a comparison such as z > 6, with <, <=, > or >=")
    for left, sign, right in zip(parts[::2], parts[1::2], parts[2::2], strict=False):
        level = (parse_formula(left.strip()) - parse_formula(right.strip())) * (1.0 if ">" in sign else -1.0)
        if not level.variables or level.variables - set("xyz"):
            raise InputError(f"the comparison {quoted(text)} must depend on x, y or z, and on nothing else")
        comparisons.append(Comparison(level, "=" not in sign))
    return reduce(lambda one, other: apply("min", one, other), map(Formula, map(str, range(first, len(comparisons)))))
