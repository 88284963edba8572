"""The Object File Format (`.off`).

    OFF
    3 1 0          the counts of points, polygons and edges; the last is not used
    0.0 0.0 0.0    a point
    1.0 0.0 0.0
    0.0 1.0 0.0
    3 0 1 2        a polygon: its number of vertices, and its points counted from 0

The counts may stand on the first line. In the variants COFF, NOFF and STOFF, further numbers follow each point.
"""

import re
from collections.abc import Sequence

import numpy as np

from dfnagg.arrays import Floats, Ints, offsets_of, row_of
from dfnagg.io.text.lines import Line, Rows, fault, integer, integers, split_fields, to_rows
from dfnagg.mesh.grid import Grid

HEADER = re.compile(r"(?:ST)?C?N?OFF(?=[\s\d,;]*$)", re.I)


def parse(lines: Sequence[Line], name: str) -> Grid:
    """The polygons in the lines from the header on. Colours and normals after a point or a polygon are passed over."""
    header, *body = lines
    if counts := HEADER.sub("", header.text).strip(" \t,;"):
        body.insert(0, Line(header.number, counts))
    rows = to_rows(split_fields(body, name), body, name)
    counts_line = body[0].number if body else header.number
    if not body or len(rows.row(0)) not in (2, 3):
        raise fault(name, counts_line, "expected the counts of points, polygons and edges after OFF")
    points, cells = (integer(count, counts_line, name, "a count", 0) for count in rows.values[:2])
    if len(body) - 1 != points + cells:
        cause = f"{points} points and {cells} polygons take {points + cells} lines, but {len(body) - 1} follow"
        raise fault(name, counts_line, cause)
    rows = rows.rest()
    is_variant = not header.text.upper().startswith("OFF")
    coordinates = _points(rows, points, is_variant, name)
    offsets, connectivity = _polygons(rows, points, name)
    return Grid(coordinates, offsets, connectivity)


def _points(rows: Rows, points: int, is_variant: bool, name: str) -> Floats:
    """The coordinates in the first rows. A row of an unusual length is refused, as it may have lost a number."""
    lengths = np.diff(rows.offsets[: points + 1])
    usual_length = np.median(lengths) if points else 0
    is_wrong = lengths < max(3, usual_length)
    if not is_variant and 3 in lengths:
        is_wrong |= lengths > 3
    if is_wrong.any():
        row = int(is_wrong.argmax())
        raise fault(name, int(rows.lines[row]), f"expected a point `x y z`, but found {lengths[row]} numbers")
    coordinates: Floats = rows.values[rows.offsets[:points, None] + np.arange(3)]
    return coordinates


def _polygons(rows: Rows, points: int, name: str) -> tuple[Ints, Ints]:
    """The offsets and the connectivity in the rows that follow those of the points."""
    starts = rows.offsets[points:-1]
    lines = rows.lines[points:]
    sizes = integers(rows.values[starts], lines, name, "a polygon's vertex count", 3)
    following = np.diff(rows.offsets[points:]) - 1
    is_short = following < sizes
    if is_short.any():
        row = int(is_short.argmax())
        raise fault(name, int(lines[row]), f"the vertex count is {sizes[row]}, but {following[row]} indices follow")
    offsets = offsets_of(sizes)
    cell = row_of(offsets)
    place_in_cell = np.arange(offsets[-1]) - offsets[cell]
    connectivity = integers(rows.values[starts[cell] + 1 + place_in_cell], lines[cell], name, "a point index", 0)
    is_missing = connectivity >= points
    if is_missing.any():
        corner = int(is_missing.argmax())
        cause = f"there is no point {connectivity[corner]}: the {points} points are counted from 0"
        raise fault(name, int(lines[cell[corner]]), cause)
    return offsets, connectivity
