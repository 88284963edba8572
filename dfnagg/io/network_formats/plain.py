"""dfnWorks' polygons and PorePy's CSV exactly as programs write them, read by a compiled loop on all cores.

This only recognises. A file with a title, a comment, a quote or a fault is left to the general reader, which is far
slower, and which alone has messages for them.
"""

import re
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, cast

import numpy as np
from numba import types
from numpy.typing import NDArray

from dfnagg.arrays import Floats, Ints, concatenated, offsets_of
from dfnagg.io.network_formats import dfnworks, porepy
from dfnagg.io.network_formats.notes import apply_notes
from dfnagg.io.text.lines import Line, Rows
from dfnagg.network.network import Network
from dfnagg.options import Reading
from dfnagg.runtime.jit import c_function, kernel
from dfnagg.runtime.workers import Workers

Bytes = NDArray[np.uint8]

#: The bytes in one batch of parallel work.
CHUNK = 2**21

_HEADER = re.compile(rb"nPolygons: *\d+ *\r?\n")
_CSV = re.compile(rb"[\d.eE+-]+(?:, ?[\d.eE+-]+){5}")
_SINGLE_NOTES = re.compile(rb"(?:# dfnagg: (?:box|families|columns) [ -~]*\r?\n){0,3}")
_NUMBER, _BLANK, _RETURN, _NEWLINE = b"0 \r\n"
_IN_NUMBER = np.isin(np.arange(256), list(b"0123456789+-.eE"))
_strtod = cast(Callable[[Any, Any], float], c_function("strtod", types.float64(types.voidptr, types.voidptr)))


class _NotPlain(Exception):
    pass


class _Shape(NamedTuple):
    """What a line holds, with 0 for a number and without blanks: a lead, and then a group at least once."""

    lead: bytes
    group: bytes


_POLYGON, _VALUES, _NOTE = _Shape(b"0", b"{0,0,0}"), _Shape(b"0", b",0"), _Shape(b"# dfnagg: fracture ", b"0")


def parse(content: bytes, name: str, reading: Reading, workers: Workers) -> Network | None:
    """None unless the file is plain throughout."""
    header = _HEADER.match(content)
    if not (header or _CSV.match(content)) or reading.extrude is not None:
        return None
    start = header.end() if header else 0
    end = content.find(b"#") % (len(content) + 1)
    singles = cast(re.Match[bytes], _SINGLE_NOTES.match(content, end))
    rows = _rows(content, start, end, 2 if header else 1, _POLYGON if header else _VALUES, workers)
    if rows is None or not (end == len(content) or content[end - 1] == _NEWLINE):
        return None
    table, line = None, content.count(b"\n", 0, end) + 1
    if singles.end() < len(content):
        table = _rows(content, singles.end(), len(content), line + singles[0].count(b"\n"), _NOTE, workers)
        if table is None:
            return None
    if header is None:
        network = porepy.parse(rows, name, reading)
    else:
        declared = dfnworks.declared_count(Line(1, header[0].decode().strip()), name, reading.max_fractures)
        network = dfnworks.from_rows(rows, declared, 1, name)
    return apply_notes(network, singles[0].decode().replace("\r", ""), name, line, table)


def _rows(content: bytes, start: int, end: int, line: int, shape: _Shape, workers: Workers) -> Rows | None:
    """The numbers on the lines from one that starts at `start`, if there are some, all finite and of this shape."""
    cuts = {content.find(b"\n", place, end) + 1 or end for place in range(start + CHUNK, end, CHUNK)}
    scan = partial(_chunk, content, shape)
    try:
        values, counts = concatenated(workers.map(scan, list(pairwise([start, *sorted({*cuts, end})])), "reading"))
    except _NotPlain:
        return None
    filled = np.flatnonzero(counts)
    return Rows(values, offsets_of(counts[filled]), line + filled) if len(filled) else None


def _chunk(content: bytes, shape: _Shape, span: tuple[int, int]) -> tuple[Floats, Ints]:
    """The numbers, and their count on each line."""
    text = np.frombuffer(content, np.uint8)[slice(*span)]
    text = np.concatenate([text, np.full(int(text[-1:].tobytes() != b"\n"), _NEWLINE, np.uint8)])
    values, counts = np.empty(len(text) // 2), np.zeros(np.count_nonzero(text == _NEWLINE), np.int64)
    pattern = np.array([*shape.lead, *shape.group], np.uint8)
    found = _scan(text, pattern, len(shape.lead), np.zeros(1, np.int64), values, counts)
    if found < 0 or not np.isfinite(values[:found]).all():
        raise _NotPlain
    return values[:found].copy(), counts


@kernel
def _scan(text: Bytes, pattern: Bytes, lead: int, stop: Ints, values: Floats, counts: Ints) -> int:
    """The number of values, or -1. The text ends with a line end. C's `strtod` rounds as Python does."""
    at = found = line = step = 0
    while at < len(text):
        byte, wanted = text[at], pattern[step if step < len(pattern) else lead]
        if byte == _NEWLINE:
            if 0 < step < len(pattern):
                return -1
            at, line, step = at + 1, line + 1, 0
        elif wanted == _NUMBER and _IN_NUMBER[byte]:
            values[found] = _strtod(text[at:].ctypes, stop.ctypes)
            while _IN_NUMBER[text[at]]:
                at += 1
            if stop[0] != text.ctypes.data + at:
                return -1
            found, counts[line], step = found + 1, counts[line] + 1, (step if step < len(pattern) else lead) + 1
        elif byte == wanted:
            at, step = at + 1, (step if step < len(pattern) else lead) + 1
        elif (byte == _BLANK and (step == 0 or step >= lead)) or (byte == _RETURN and text[at + 1] == _NEWLINE):
            at += 1
        else:
            return -1
    return found
