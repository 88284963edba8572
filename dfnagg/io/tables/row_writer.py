"""A long CSV table, written in pieces as they come. Python's own formatting would take longer than finding the rows."""

import csv
import io
import math
from collections.abc import Mapping, Sequence
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from dfnagg.arrays import Floats, Ints, offsets_of
from dfnagg.io.tables.csv_tables import as_text
from dfnagg.runtime.jit import inner, integer, kernel

Bytes = NDArray[np.uint8]

_DIGITS = 14
#: The kinds of column. Labels are positions in a list of texts.
_REAL, _WHOLE, _LABEL = 0, 1, 2
_POWERS = np.array([float(f"1e{power}") for power in range(-308, 309)])
_MINUS, _POINT, _ZERO, _E, _COMMA, _NEWLINE = b"-.0e,\n"
_INF, _NAN = tuple(b"inf"), tuple(b"nan")


class RowWriter:
    """Writes the headings with the first piece. Reals have 14 digits, and those under 1e-290 are 0."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self._headed = stream, False

    def __call__(self, columns: Mapping[str, Any], labels: Mapping[str, Sequence[str]]) -> None:
        """A column that has `labels` holds positions among them."""
        if not self._headed:
            self._stream.write(b",".join(map(_field, columns)) + b"\n")
            self._headed = True
        texts: list[bytes] = []
        kinds, values = np.empty(len(columns), np.int64), np.stack([*columns.values()], axis=1, dtype=np.float64)
        for number, (name, column) in enumerate(columns.items()):
            kinds[number] = _LABEL if name in labels else _REAL if column.dtype.kind == "f" else _WHOLE
            if name in labels:
                values[:, number] += len(texts)
                texts += map(_field, labels[name])
        lengths = np.array([len(text) for text in texts], np.int64)
        text = np.empty(len(values) * (24 * len(kinds) + len(labels) * lengths.max(initial=0)), np.uint8)
        size = _format(values, kinds, np.array([*b"".join(texts)], np.uint8), offsets_of(lengths), text)
        self._stream.write(text[:size].data)


def _field(label: str) -> bytes:
    line = io.StringIO()
    csv.writer(line).writerow([as_text(label), ""])
    return line.getvalue().removesuffix(",\r\n").encode(errors="replace")


@inner
def _put_whole(number: int, text: Bytes, at: int) -> int:
    text[at] = _MINUS
    at += number < 0
    rest, end = np.uint64(abs(number)), at + 1
    while abs(number) >= _POWERS[308 + end - at]:
        end += 1
    for place in range(end - 1, at - 1, -1):
        rest, text[np.uint64(place)] = rest // np.uint64(10), _ZERO + int(rest % np.uint64(10))
    return end


@inner
def _put_real(number: float, text: Bytes, at: int) -> int:
    """With no more digits than it needs, and with an exponent if it is under 1 or very large."""
    size = abs(number)
    if size < 1e-290:
        text[at] = _ZERO
        return at + 1
    text[at] = _MINUS
    at += number < 0
    if not size < math.inf:
        text[at], text[at + 1], text[at + 2] = _INF if size == math.inf else _NAN
        return at + 3
    power = math.floor(math.log10(size))
    digits = int(size * _POWERS[308 + _DIGITS - 1 - power] + 0.5)
    end = _put_whole(digits, text, at + 1)
    power += end - at - 1 - _DIGITS  # rounding may have added a digit
    whole = power + 1 if 0 <= power < _DIGITS else 1
    for place in range(at, at + whole):
        text[place] = text[place + 1]
    text[at + whole], power = _POINT, power + 1 - whole
    while text[end - 1] == _ZERO:
        end -= 1
    end -= text[end - 1] == _POINT
    text[end] = _E
    return _put_whole(power, text, end + 1) if power else end


@kernel
def _format(values: Floats, kinds: Ints, labels: Bytes, offsets: Ints, text: Bytes) -> int:
    at = integer(0)
    for row in range(len(values)):
        for column in range(len(kinds)):
            value = values[row, column]
            if kinds[column] == _REAL:
                at = _put_real(value, text, at)
            elif kinds[column] == _WHOLE:
                at = _put_whole(int(value), text, at)
            else:
                for place in range(offsets[int(value)], offsets[int(value) + 1]):
                    text[at] = labels[place]
                    at += 1
            text[at] = _COMMA if column + 1 < len(kinds) else _NEWLINE
            at += 1
    return at
