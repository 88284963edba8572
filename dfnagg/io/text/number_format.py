"""Writes numbers as the shortest text that reads back as exactly their values, which is what `repr` gives.

Large arrays go through a *template*, a text with `%r` in place of each float and `%d` in place of each integer.
"""

import re
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dfnagg.arrays import Floats, Ints, span_rows, spans_of
from dfnagg.runtime.jit import inner, kernel

Bytes = NDArray[np.uint8]

#: The rows of a table that are turned into text at once.
_BLOCK_ROWS = 20_000
#: Between these sizes, `repr` writes no exponent.
_PLAIN_SIZES = (1e-4, 1e16)
#: Under this size, orjson differs from `repr` only by writing 1e-7 for 1e-07.
_TINY_SIZE = 1e-5
_SHORT_EXPONENT = re.compile(rb"e-(?=\d\b)")
_PERCENT, _FLOAT_PLACE, _COMMA = b"%r,"


def format_numbers(values: Floats, separator: str = " ") -> str:
    """Some values as one text."""
    return separator.join(map(repr, values.ravel().tolist()))


def format_table(template: str, floats: Floats, integers: Ints | None = None) -> Iterator[str]:
    """A line for each row of a table, in blocks of many lines. Every row has the same template."""
    for start in range(0, len(floats), _BLOCK_ROWS):
        rows = slice(start, start + _BLOCK_ROWS)
        templates = "\n".join([template] * len(floats[rows]))
        yield fill(templates, floats[rows], () if integers is None else integers[rows])


def format_ragged(template_of_length: Callable[[int], str], offsets: Ints, entries: NDArray[Any]) -> Iterator[str]:
    """A line for each row of a ragged list of floats or of integers, in blocks of many lines."""
    template = cache(template_of_length)
    for span in spans_of(offsets):
        span_offsets, places = span_rows(offsets, span)
        templates = "\n".join(map(template, np.diff(span_offsets).tolist()))
        if entries.dtype.kind == "f":
            yield fill(templates, floats=entries[places])
        else:
            yield fill(templates, integers=entries[places])


def fill(template: str, floats: ArrayLike = (), integers: ArrayLike = ()) -> str:
    """The template with the numbers in their places, as Python's `%` would give it, but many times faster.

    >>> fill("%d: %r, %r; %d: %r", [1, -2.5e-7, np.nan], [7, 8])
    '7: 1.0, -2.5e-07; 8: nan'
    """
    texts = template.encode(), _float_list(np.asarray(floats, np.float64)), _json_list(np.asarray(integers, np.int64))
    return str(_filled(*(np.frombuffer(text, np.uint8) for text in texts)).data, "utf-8")


def _json_list(values: NDArray[Any]) -> bytes:
    """The values in brackets, with commas between them."""
    import orjson

    return orjson.dumps(values.ravel(), option=orjson.OPT_SERIALIZE_NUMPY)


def _float_list(values: Floats) -> bytes:
    """orjson finds the digits that `repr` does, but spells exponents otherwise, and has no NaN or infinity."""
    least, most = _PLAIN_SIZES
    sizes = np.abs(values)
    is_plain = (sizes == 0) | ((sizes >= least) & (sizes < most))
    if is_plain.all():
        return _json_list(values)
    needs_repr = ~is_plain & ~(sizes < _TINY_SIZE)
    with_nulls = _SHORT_EXPONENT.sub(b"e-0", _json_list(np.where(needs_repr, np.nan, values)))
    return with_nulls.replace(b"null", b"%r") % tuple(values[needs_repr].tolist())


@kernel
def _filled(template: Bytes, float_list: Bytes, integer_list: Bytes) -> Bytes:
    """The template with the next word of one of the lists in each of its places."""
    text = np.empty(len(template) + len(float_list) + len(integer_list), np.uint8)
    written = 0
    next_float = next_integer = 1  # past the opening bracket
    is_place = False
    for character in template:
        if is_place and character == _FLOAT_PLACE:
            next_float, written = _copy_word(float_list, next_float, text, written)
        elif is_place:
            next_integer, written = _copy_word(integer_list, next_integer, text, written)
        elif character != _PERCENT:
            text[written] = character
            written += 1
        is_place = character == _PERCENT
    return text[:written]


@inner
def _copy_word(words: Bytes, start: int, text: Bytes, written: int) -> tuple[int, int]:
    """Append a word of a list to the text. The result is the start of the next word, and the text's new length."""
    # Unsigned indices spare the compiled code its checks for negative ones.
    while start < len(words) - 1 and words[np.uint64(start)] != _COMMA:
        text[np.uint64(written)] = words[np.uint64(start)]
        start += 1
        written += 1
    return start + 1, written
