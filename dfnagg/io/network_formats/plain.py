"""A fast reader for *plain* files: dfnWorks' polygons and PorePy's CSV exactly as programs write them.

    nPolygons: 1
    3 {0, 0, 0} {1, 0, 0} {0, 1, 0}

or

    0,0,0,1,0,0,0,1,0

Our own `notes` may follow either. A compiled loop scans the text in chunks, on all cores, and only turns it into rows
of numbers. A file with a title, a comment, a quote or a fault in its syntax is left to the general reader, which is far
slower, and which alone has messages for those.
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

#: About how many bytes are in one batch of parallel work.
CHUNK = 2**21

_DFNWORKS_START = re.compile(rb"nPolygons: *\d+ *\r?\n")
_CSV_START = re.compile(rb"[\d.eE+-]+(?:, ?[\d.eE+-]+){5}")
#: The notes that a file has at most one of. They stand before those for each fracture.
_SINGLE_NOTES = re.compile(rb"(?:# dfnagg: (?:box|families|columns) [ -~]*\r?\n){0,3}")

#: What stands for a number in a `_LinePattern`.
_ANY_NUMBER = ord("0")
_BLANK = ord(" ")
_RETURN = ord("\r")
_NEWLINE = ord("\n")
#: For each byte, whether it can be part of a number.
_IS_IN_NUMBER = np.isin(np.arange(256), list(b"0123456789+-.eE"))

#: C's conversion of text to a float, which rounds as Python's does. It stores the address at which it stopped.
_strtod = cast(Callable[[Any, Any], float], c_function("strtod", types.float64(types.voidptr, types.voidptr)))


class _NotPlain(Exception):
    """A chunk of the file does not follow its pattern."""


class _LinePattern(NamedTuple):
    """What each line holds: the lead, and then the group once or more. `0` stands for any number.

    Blanks may stand before the lead, and anywhere after it.
    """

    lead: bytes
    group: bytes


_POLYGON_LINE = _LinePattern(b"0", b"{0,0,0}")
_CSV_LINE = _LinePattern(b"0", b",0")
_FRACTURE_NOTE = _LinePattern(b"# dfnagg: fracture ", b"0")


def parse(content: bytes, name: str, reading: Reading, workers: Workers) -> Network | None:
    """The network in a file that is plain throughout; else None."""
    header = _DFNWORKS_START.match(content)
    if not (header or _CSV_START.match(content)) or reading.extrude is not None:
        return None
    notes_start = content.find(b"#")
    if notes_start < 0:
        notes_start = len(content)
    elif content[notes_start - 1] != _NEWLINE:
        return None

    if header:
        rows = _scan_rows(content, (header.end(), notes_start), 2, _POLYGON_LINE, workers)
    else:
        rows = _scan_rows(content, (0, notes_start), 1, _CSV_LINE, workers)
    if rows is None:
        return None

    notes_line = content.count(b"\n", 0, notes_start) + 1
    single_notes = cast(re.Match[bytes], _SINGLE_NOTES.match(content, notes_start))
    fracture_notes = None
    if single_notes.end() < len(content):
        first_line = notes_line + single_notes[0].count(b"\n")
        fracture_notes = _scan_rows(content, (single_notes.end(), len(content)), first_line, _FRACTURE_NOTE, workers)
        if fracture_notes is None:
            return None

    if header:
        declared = dfnworks.declared_count(Line(1, header[0].decode().strip()), name, reading.max_fractures)
        network = dfnworks.from_rows(rows, declared, 1, name)
    else:
        network = porepy.parse(rows, name, reading)
    return apply_notes(network, single_notes[0].decode().replace("\r", ""), name, notes_line, fracture_notes)


def _scan_rows(
    content: bytes, span: tuple[int, int], first_line: int, pattern: _LinePattern, workers: Workers
) -> Rows | None:
    """The numbers in a span of bytes; None unless there are some, all finite, and every line follows the pattern."""
    start, end = span
    cuts = {end}
    for place in range(start + CHUNK, end, CHUNK):
        newline = content.find(b"\n", place, end)
        if newline >= 0:
            cuts.add(newline + 1)
    chunks = list(pairwise([start, *sorted(cuts)]))
    try:
        values, counts = concatenated(workers.map(partial(_scan_chunk, content, pattern), chunks, "reading"))
    except _NotPlain:
        return None
    filled = np.flatnonzero(counts)
    if len(filled) == 0:
        return None
    return Rows(values, offsets_of(counts[filled]), first_line + filled)


def _scan_chunk(content: bytes, pattern: _LinePattern, span: tuple[int, int]) -> tuple[Floats, Ints]:
    """The numbers in a span of whole lines, and how many of them are on each line."""
    start, end = span
    missing_newline = b"" if content.endswith(b"\n", start, end) else b"\n"
    text = np.concatenate([np.frombuffer(content, np.uint8)[start:end], np.frombuffer(missing_newline, np.uint8)])
    values = np.empty(len(text) // 2)  # a number takes a byte at least, and so does what follows it
    counts = np.zeros(np.count_nonzero(text == _NEWLINE), np.int64)
    symbols = np.array([*pattern.lead, *pattern.group], np.uint8)
    found = _scan(text, symbols, len(pattern.lead), np.zeros(1, np.int64), values, counts)
    if found < 0 or not np.isfinite(values[:found]).all():
        raise _NotPlain
    return values[:found].copy(), counts


@kernel
def _scan(text: Bytes, symbols: Bytes, group_start: int, stop_address: Ints, values: Floats, counts: Ints) -> int:
    """Fill `values`, and the `counts` on each line. Return the number of values, or -1 if a line breaks the pattern.

    `symbols` is the pattern's lead and then its group. The text must end with a newline. `stop_address` is room for
    one pointer.
    """
    at = 0
    line = 0
    found = 0
    matched = 0  # how many of the symbols this line has passed
    while at < len(text):
        byte = text[at]
        next_symbol = matched if matched < len(symbols) else group_start  # after the group, it starts again
        if byte == _NEWLINE:
            if 0 < matched < len(symbols):
                return -1
            at += 1
            line += 1
            matched = 0
        elif symbols[next_symbol] == _ANY_NUMBER and _IS_IN_NUMBER[byte]:
            values[found] = _strtod(text[at:].ctypes, stop_address.ctypes)
            while _IS_IN_NUMBER[text[at]]:
                at += 1
            if stop_address[0] != text.ctypes.data + at:  # the word is not one number, as `1.2.3` is not
                return -1
            found += 1
            counts[line] += 1
            matched = next_symbol + 1
        elif byte == symbols[next_symbol]:
            at += 1
            matched = next_symbol + 1
        else:
            is_free_blank = byte == _BLANK and (matched == 0 or matched >= group_start)
            is_windows_line_end = byte == _RETURN and text[at + 1] == _NEWLINE
            if not (is_free_blank or is_windows_line_end):
                return -1
            at += 1
    return found
