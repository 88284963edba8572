"""dfnWorks' `polygons.dat`: `nPolygons: N`, then on each line a vertex count and that many `{x, y, z}` groups."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from dfnagg.arrays import offsets_of
from dfnagg.io.network_formats.notes import format_notes
from dfnagg.io.network_formats.shapes import check_declared, check_found
from dfnagg.io.text.lines import Line, Rows, excerpt, fault, format_numbers, integer, integers, to_rows
from dfnagg.network.network import Network

HEADER = re.compile(r'"?nPolygons\b[\s:=]*(.*?)[\s,;"]*$', re.I)

_WORD = r"[^{},;\s]++"
_GROUP = rf"\{{\s*+{_WORD}[,;\s]++{_WORD}[,;\s]++{_WORD}\s*+\}}"
_POLYGON = re.compile(rf"{_WORD}(?:[,;\s]*+{_GROUP})++[,;\s]*+")
_BLANKS = str.maketrans("{},;", "    ")


def parse(lines: Sequence[Line], name: str, limit: int) -> Network:
    """Read the lines from the header on."""
    header, lines = lines[0], lines[1:]
    declared = declared_count(header, name, limit)
    return from_rows(to_rows([_words(line, name) for line in lines], lines, name), declared, header.number, name)


def declared_count(header: Line, name: str, limit: int) -> int:
    count = to_rows([[HEADER.sub(r"\1", header.text)]], [header], name).values[0]
    declared = integer(count, header.number, name, "nPolygons", 0)
    check_declared(declared, limit, name, header.number)
    return declared


def from_rows(rows: Rows, declared: int, header: int, name: str) -> Network:
    """The network of rows that are each a vertex count and coordinates. `header` is the line that `declared` them."""
    check_found(declared, len(rows.lines), name, header)
    sizes = integers(rows.values[rows.offsets[:-1]], rows.lines, name, "the vertex count", 3)
    found = np.diff(rows.offsets) // 3
    if (sizes != found).any():
        at = int((sizes != found).argmax())
        raise fault(name, int(rows.lines[at]), f"the vertex count is {sizes[at]}, but {found[at]} vertices follow")
    vertices = np.delete(rows.values, rows.offsets[:-1]).reshape(-1, 3)
    return Network(vertices, offsets_of(sizes), np.arange(1, declared + 1))


def _words(line: Line, name: str) -> list[str]:
    text = line.text.replace('"', "")
    if not _POLYGON.fullmatch(text):
        if "." not in text:  # three numbers to a group leave no doubt about decimal commas
            text = re.sub(r"(?<=\d),(?=\d)", ".", text)
        if not _POLYGON.fullmatch(text):
            odd = (group for group in re.findall(r"\{[^{}]*\}?", line.text) if not re.fullmatch(_GROUP, group))
            found = excerpt(next(odd, line.text))
            raise fault(name, line.number, f"expected a vertex count and then {{x, y, z}} groups, but found {found}")
    return text.translate(_BLANKS).split()


def format_lines(network: Network) -> Iterator[str]:
    yield f"nPolygons: {len(network)}"
    for outline in map(network.outline, range(len(network))):
        yield " ".join([str(len(outline)), *(f"{{{format_numbers(vertex, ', ')}}}" for vertex in outline)])
    yield from format_notes(network)
