"""A long CSV table, written in pieces as they come.

Numbers are formatted by compiled code, since Python's own formatting would take longer than finding the rows. Each
`_put_` function writes into the bytes `text` from position `at`, and returns the position after what it wrote.
"""

import csv
import io
import math
from collections.abc import Mapping, Sequence
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from dfnagg.arrays import Floats, Ints, offsets_of
from dfnagg.io.tables.csv_tables import spreadsheet_safe
from dfnagg.runtime.jit import inner, integer, kernel

Bytes = NDArray[np.uint8]

#: The significant digits of a real.
_DIGITS = 14
#: Smaller reals are written as 0, since the power of ten that scales them to whole numbers would overflow.
_SMALLEST = 1e-290
#: Enough bytes for any number and the comma after it.
_NUMBER_BYTES = 24
#: The kinds of column. A column of labels holds positions in a list of texts.
_REAL, _WHOLE, _LABEL = range(3)
#: 10^p is `_POWERS_OF_TEN[_POWER_ZERO + p]`.
_POWER_ZERO = 308
_POWERS_OF_TEN = np.array([float(f"1e{power}") for power in range(-_POWER_ZERO, _POWER_ZERO + 1)])
_MINUS, _POINT, _ZERO, _E, _COMMA, _NEWLINE = b"-.0e,\n"
_INF = tuple(b"inf")
_NAN = tuple(b"nan")


class RowWriter:
    """Writes each piece of a table that it is called with, and the headings before the first.

    Reals have 14 digits, and those under 1e-290 are 0.
    """

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self._has_headings = False

    def __call__(self, columns: Mapping[str, Any], labels: Mapping[str, Sequence[str]]) -> None:
        """Write equally long arrays. A column that has `labels` holds positions among them."""
        if not self._has_headings:
            self._stream.write(b",".join(map(_csv_field, columns)) + b"\n")
            self._has_headings = True
        values = np.stack([*columns.values()], axis=1, dtype=np.float64)
        kinds = np.empty(len(columns), np.int64)
        all_labels: list[bytes] = []
        for position, (name, column) in enumerate(columns.items()):
            if name in labels:
                kinds[position] = _LABEL
                values[:, position] += len(all_labels)
                all_labels += map(_csv_field, labels[name])
            else:
                kinds[position] = _REAL if column.dtype.kind == "f" else _WHOLE
        label_lengths = np.array([len(label) for label in all_labels], np.int64)
        label_bytes = np.array([*b"".join(all_labels)], np.uint8)
        longest_row = _NUMBER_BYTES * len(kinds) + len(labels) * label_lengths.max(initial=0)
        text = np.empty(len(values) * longest_row, np.uint8)
        size = _format_rows(values, kinds, label_bytes, offsets_of(label_lengths), text)
        self._stream.write(text[:size].data)


def _csv_field(label: str) -> bytes:
    """A text as one field of CSV, quoted if it needs to be."""
    line = io.StringIO()
    csv.writer(line).writerow([spreadsheet_safe(label), ""])  # alone in its row, an empty text would be quoted
    return line.getvalue().removesuffix(",\r\n").encode(errors="replace")


@inner
def _put_whole(number: int, text: Bytes, at: int) -> int:
    if number < 0:
        text[at] = _MINUS
        at += 1
    length = 1
    while abs(number) >= _POWERS_OF_TEN[_POWER_ZERO + length]:
        length += 1
    # Unsigned numbers spare the compiled code its checks for negative indices and remainders.
    rest = np.uint64(abs(number))
    for place in range(at + length - 1, at - 1, -1):
        text[np.uint64(place)] = _ZERO + int(rest % np.uint64(10))
        rest = rest // np.uint64(10)
    return at + length


@inner
def _put_real(number: float, text: Bytes, at: int) -> int:
    """Write a real with no more digits than it needs, and with an exponent if it is under 1 or very large."""
    size = abs(number)
    if size < _SMALLEST:
        text[at] = _ZERO
        return at + 1
    if number < 0:
        text[at] = _MINUS
        at += 1
    if not size < math.inf:
        text[at], text[at + 1], text[at + 2] = _INF if size == math.inf else _NAN
        return at + 3

    # Write the significant digits as a whole number, leaving one place free for the point.
    power = math.floor(math.log10(size))
    digits = int(size * _POWERS_OF_TEN[_POWER_ZERO + _DIGITS - 1 - power] + 0.5)
    end = _put_whole(digits, text, at + 1)
    power += end - at - 1 - _DIGITS  # rounding may have added a digit

    # Move the digits before the point into the free place.
    before_point = power + 1 if 0 <= power < _DIGITS else 1
    for place in range(at, at + before_point):
        text[place] = text[place + 1]
    text[at + before_point] = _POINT

    while text[end - 1] == _ZERO:
        end -= 1
    if text[end - 1] == _POINT:
        end -= 1
    exponent = power + 1 - before_point
    if exponent == 0:
        return end
    text[end] = _E
    return _put_whole(exponent, text, end + 1)


@kernel
def _format_rows(values: Floats, kinds: Ints, label_bytes: Bytes, label_offsets: Ints, text: Bytes) -> int:
    """Write `values`, of shape (rows, columns), into `text`, and return the number of bytes."""
    at = integer(0)
    for row in range(len(values)):
        for column in range(len(kinds)):
            value = values[row, column]
            if kinds[column] == _REAL:
                at = _put_real(value, text, at)
            elif kinds[column] == _WHOLE:
                at = _put_whole(int(value), text, at)
            else:
                label = int(value)
                for place in range(label_offsets[label], label_offsets[label + 1]):
                    text[at] = label_bytes[place]
                    at += 1
            text[at] = _COMMA if column + 1 < len(kinds) else _NEWLINE
            at += 1
    return at
