"""dfnWorks' `polygons.dat`: the number of polygons, and then a line for each, with its vertex count and vertices.

    nPolygons: 2
    4 {0, 0, 0.5} {2, 0, 0.5} {2, 1, 0.5} {0, 1, 0.5}
    3 {1, -0.5, 0} {1, 1.5, 0} {1, 0.5, 1}

The fractures are numbered from 1 in the file's order.
"""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from dfnagg.arrays import offsets_of
from dfnagg.io.network_formats.notes import format_notes
from dfnagg.io.network_formats.reader_checks import check_declared, check_found
from dfnagg.io.text.lines import Line, Rows, excerpt, fault, integer, integers, to_rows
from dfnagg.io.text.number_format import format_ragged
from dfnagg.network.network import Network

HEADER = re.compile(r'"?nPolygons\b[\s:=]*(.*?)[\s,;"]*$', re.I)

# The quantifiers `++` and `*+` never backtrack, so a long line with a fault is refused quickly.
_WORD = r"[^{},;\s]++"
_VERTEX = rf"\{{\s*+{_WORD}[,;\s]++{_WORD}[,;\s]++{_WORD}\s*+\}}"
_POLYGON = re.compile(rf"{_WORD}(?:[,;\s]*+{_VERTEX})++[,;\s]*+")
_PUNCTUATION_TO_BLANKS = str.maketrans("{},;", "    ")


def parse(lines: Sequence[Line], name: str, max_fractures: int) -> Network:
    """The network in the lines from the header on."""
    header, *body = lines
    declared = declared_count(header, name, max_fractures)
    rows = to_rows([_words(line, name) for line in body], body, name)
    return from_rows(rows, declared, header.number, name)


def declared_count(header: Line, name: str, max_fractures: int) -> int:
    """The number of polygons that the header announces."""
    count = to_rows([[HEADER.sub(r"\1", header.text)]], [header], name).values[0]
    declared = integer(count, header.number, name, "nPolygons", 0)
    check_declared(declared, max_fractures, name, header.number)
    return declared


def from_rows(rows: Rows, declared: int, header_line: int, name: str) -> Network:
    """The network in rows that each hold a vertex count and coordinates. There must be as many as were `declared`."""
    check_found(declared, len(rows.lines), name, header_line)
    starts = rows.offsets[:-1]
    sizes = integers(rows.values[starts], rows.lines, name, "the vertex count", 3)
    found = np.diff(rows.offsets) // 3
    is_wrong = sizes != found
    if is_wrong.any():
        row = int(is_wrong.argmax())
        raise fault(name, int(rows.lines[row]), f"the vertex count is {sizes[row]}, but {found[row]} vertices follow")
    vertices = np.delete(rows.values, starts).reshape(-1, 3)
    return Network(vertices, offsets_of(sizes), np.arange(1, declared + 1))


def _words(line: Line, name: str) -> list[str]:
    """The vertex count and the coordinates on a polygon's line, whose braces must each hold three words."""
    text = line.text.replace('"', "")
    if not _POLYGON.fullmatch(text):
        if "." not in text:  # three numbers to a vertex leave no doubt about decimal commas
            text = re.sub(r"(?<=\d),(?=\d)", ".", text)
        if not _POLYGON.fullmatch(text):
            groups = re.findall(r"\{[^{}]*\}?", line.text)
            found = excerpt(next((group for group in groups if not re.fullmatch(_VERTEX, group)), line.text))
            raise fault(name, line.number, f"expected a vertex count and then {{x, y, z}} groups, but found {found}")
    return text.translate(_PUNCTUATION_TO_BLANKS).split()


def format_lines(network: Network) -> Iterator[str]:
    """The lines of the network's file."""
    yield f"nPolygons: {len(network)}"
    yield from format_ragged(lambda count: str(count) + " {%r, %r, %r}" * count, network.offsets, network.vertices)
    yield from format_notes(network)
