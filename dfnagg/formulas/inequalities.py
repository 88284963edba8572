"""The syntax of inequalities, for both `--clip` and the conditions on a boundary's place.

This module only takes text apart. Each side of an inequality is left as the text of a formula.
"""

import re
from typing import NamedTuple

_LESS = "<\N{LESS-THAN OR EQUAL TO}"
_GREATER = ">\N{GREATER-THAN OR EQUAL TO}"
_SIGN = re.compile(f"([{_LESS}{_GREATER}]=?)")
_LOGICAL_WORD = re.compile(r"\b(and|or|not)\b", re.IGNORECASE)


class Inequality(NamedTuple):
    """Two formulas, as they were written, and how they compare."""

    left: str
    right: str
    #: Whether the left side is the smaller.
    is_less: bool
    #: Whether equality is excluded.
    is_strict: bool


def parse_inequalities(text: str) -> list[Inequality]:
    """The inequalities in a chain of one or more. The list is empty if the text is no such chain.

    >>> for inequality in parse_inequalities("1<z<=2*x"):
    ...     print(inequality)
    Inequality(left='1', right='z', is_less=True, is_strict=True)
    Inequality(left='z', right='2*x', is_less=True, is_strict=False)
    """
    pieces = _SIGN.split(text)
    sides = pieces[::2]
    signs = pieces[1::2]
    if any("=" in side or not side.strip() for side in sides):
        return []
    return [
        Inequality(left, right, is_less=sign[0] in _LESS, is_strict=sign in ("<", ">"))
        for left, sign, right in zip(sides[:-1], signs, sides[1:], strict=True)
    ]


def has_inequality_sign(text: str) -> bool:
    """Whether a text compares anything by size."""
    return _SIGN.search(text) is not None


def has_logical_word(text: str) -> bool:
    """Whether a text has `and`, `or` or `not` anywhere."""
    return _LOGICAL_WORD.search(text) is not None


def split_at_word(word: str, text: str) -> list[str]:
    """The parts of a text between the uses of a word that are outside all brackets.

    >>> split_at_word("and", "x > 1 AND (y > 2 and z > 3)")
    ['x > 1', '(y > 2 and z > 3)']
    """
    parts = []
    depth = 0
    start = 0
    for token in re.finditer(rf"[()]|\b{word}\b", text, re.IGNORECASE):
        if token[0] == "(":
            depth += 1
        elif token[0] == ")":
            depth -= 1
        elif depth == 0:
            parts.append(text[start : token.start()].strip())
            start = token.end()
    return [*parts, text[start:].strip()]
