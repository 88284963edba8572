"""Wavefront OBJ (`.obj`), which is read as a mesh or a network, and written as a network.

    v 0.0 0.0 0.0    a point
    v 1.0 0.0 0.0
    v 0.0 1.0 0.0
    f 1 2 3          a polygon, with points counted from 1

A negative index counts back from the latest point. An index may carry those of a texture and a normal, as in `1/4/2`.
"""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from dfnagg.arrays import Floats, Ints, row_of
from dfnagg.io.network_formats.notes import format_notes
from dfnagg.io.text.lines import Line, excerpt, fault, integers, split_fields, to_rows
from dfnagg.io.text.number_format import format_ragged, format_table
from dfnagg.mesh.grid import Grid
from dfnagg.network.network import Network

VERTEX = re.compile(r"v\s+[-+.\d]", re.I)

#: Statements that say nothing of the polygons' shape.
_PASSED_OVER = {"vt", "vn", "vp", "o", "g", "s", "l", "p", "mg", "mtllib", "usemtl", "usemap", "maplib", "lod"}
#: How many numbers a point may have: x, y and z, and then perhaps a weight or a colour.
_POINT_LENGTHS = (3, 4, 6, 7)
_TEXTURE_AND_NORMAL = re.compile(r"/\S*")


def parse(lines: Sequence[Line], name: str) -> Grid:
    """The polygons in the lines from the first point on."""
    vertices: list[Line] = []
    faces: list[Line] = []
    points_before = []
    for line in _statements(lines):
        keyword, *rest = line.text.split(None, 1)
        arguments = "".join(rest)
        if keyword in "vV":
            vertices.append(Line(line.number, arguments))
        elif keyword in "fF":
            faces.append(Line(line.number, _TEXTURE_AND_NORMAL.sub("", arguments).rstrip(",; \t")))
            points_before.append(len(vertices))
        elif keyword.lower() not in _PASSED_OVER:
            raise fault(name, line.number, f"expected a point `v` or a polygon `f`, but found {excerpt(line.text)}")
    points = _points(vertices, name)
    offsets, connectivity = _polygons(faces, np.array(points_before, np.int64), len(points), name)
    return Grid(points, offsets, connectivity)


def _statements(lines: Sequence[Line]) -> Iterator[Line]:
    """The lines, with each that ends in a backslash joined to the next."""
    parts: list[Line] = []
    for line in lines:
        if line.text.endswith("\\") and line is not lines[-1]:
            parts.append(Line(line.number, line.text[:-1]))
        elif parts:
            yield Line(parts[0].number, " ".join(part.text for part in [*parts, line]))
            parts = []
        else:
            yield line


def _points(lines: Sequence[Line], name: str) -> Floats:
    rows = to_rows(split_fields(lines, name), lines, name)
    is_wrong = ~np.isin(np.diff(rows.offsets), _POINT_LENGTHS)
    if is_wrong.any():
        raise fault(name, int(rows.lines[is_wrong.argmax()]), "expected a point `v x y z`")
    points: Floats = rows.values[rows.offsets[:-1, None] + np.arange(3)]
    return points


def _polygons(faces: Sequence[Line], points_before: Ints, points: int, name: str) -> tuple[Ints, Ints]:
    """The offsets, and the connectivity counted from 0. `points_before` is the number of points above each face."""
    rows = to_rows([face.text.split() for face in faces], faces, name)
    is_short = np.diff(rows.offsets) < 3
    if is_short.any():
        raise fault(name, int(rows.lines[is_short.argmax()]), "a polygon needs at least 3 points")
    cell = row_of(rows.offsets)
    indices = integers(rows.values, rows.lines[cell], name, "a point index")
    connectivity = np.where(indices < 0, indices + points_before[cell], indices - 1)
    is_missing = (connectivity < 0) | (connectivity >= points)
    if is_missing.any():
        corner = is_missing.argmax()
        cause = f"there is no point {indices[corner]}: the {points} points are counted from 1"
        raise fault(name, int(rows.lines[cell[corner]]), cause)
    return rows.offsets, connectivity


def format_lines(network: Network) -> Iterator[str]:
    """The lines of the network's file."""
    yield from format_table("v %r %r %r", network.vertices)
    indices = np.arange(1, len(network.vertices) + 1)
    yield from format_ragged(lambda count: "f" + " %d" * count, network.offsets, indices)
    yield from format_notes(network)
