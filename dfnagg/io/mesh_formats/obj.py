"""Wavefront OBJ: `v x y z` for each point and `f i j k ...` for each polygon, with points counted from 1."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from dfnagg.arrays import row_of
from dfnagg.io.network_formats.notes import format_notes
from dfnagg.io.text.lines import Line, excerpt, fault, format_numbers, integers, split_fields, to_rows
from dfnagg.mesh.grid import Grid
from dfnagg.network.network import Network

VERTEX = re.compile(r"v\s+[-+.\d]", re.I)

#: Statements that say nothing of the polygons' shape.
_PASSED_OVER = {"vt", "vn", "vp", "o", "g", "s", "l", "p", "mg", "mtllib", "usemtl", "usemap", "maplib", "lod"}


def parse(lines: Sequence[Line], name: str) -> Grid:
    """Read the lines from the first vertex on."""
    vertices: list[Line] = []
    faces: list[Line] = []
    points_before = []
    for line in _joined(lines):
        keyword, *rest = line.text.split(None, 1)
        if keyword in "vV":
            vertices.append(Line(line.number, "".join(rest)))
        elif keyword in "fF":
            faces.append(Line(line.number, re.sub(r"/\S*", "", "".join(rest)).rstrip(",; \t")))
            points_before.append(len(vertices))
        elif keyword.lower() not in _PASSED_OVER:
            raise fault(name, line.number, f"expected a point `v` or a polygon `f`, but found {excerpt(line.text)}")
    points = to_rows(split_fields(vertices, name), vertices, name)
    wrong = ~np.isin(np.diff(points.offsets), (3, 4, 6, 7))  # a weight or a colour may follow
    if wrong.any():
        raise fault(name, int(points.lines[wrong.argmax()]), "expected a point `v x y z`")
    rows = to_rows([face.text.split() for face in faces], faces, name)
    short = np.diff(rows.offsets) < 3
    if short.any():
        raise fault(name, int(rows.lines[short.argmax()]), "a polygon needs at least 3 points")
    cell = row_of(rows.offsets)
    indices = integers(rows.values, rows.lines[cell], name, "a point index")
    connectivity = np.where(indices < 0, indices + np.array(points_before, np.int64)[cell], indices - 1)
    wrong = (connectivity < 0) | (connectivity >= len(vertices))
    if wrong.any():
        cause = f"there is no point {indices[wrong.argmax()]}: the {len(vertices)} points are counted from 1"
        raise fault(name, int(rows.lines[cell[wrong.argmax()]]), cause)
    return Grid(points.values[points.offsets[:-1, None] + np.arange(3)], rows.offsets, connectivity)


def _joined(lines: Sequence[Line]) -> Iterator[Line]:
    """The statements, which a backslash continues on the next line."""
    parts: list[Line] = []
    for line in lines:
        if line.text.endswith("\\") and line is not lines[-1]:
            parts.append(Line(line.number, line.text[:-1]))
        elif parts:
            yield Line(parts[0].number, " ".join(part.text for part in [*parts, line]))
            parts = []
        else:
            yield line


def format_lines(network: Network) -> Iterator[str]:
    yield from (f"v {format_numbers(vertex)}" for vertex in network.vertices)
    for first, last in zip(network.offsets[:-1], network.offsets[1:], strict=True):
        yield " ".join(["f", *map(str, range(first + 1, last + 1))])
    yield from format_notes(network)
