"""The Object File Format: `OFF`, the counts, a line for each point, and a line `n i0 i1 ...` for each polygon."""

import re
from collections.abc import Sequence

import numpy as np

from dfnagg.arrays import offsets_of, row_of
from dfnagg.io.text.lines import Line, fault, integer, integers, split_fields, to_rows
from dfnagg.mesh.grid import Grid

HEADER = re.compile(r"(?:ST)?C?N?OFF(?=[\s\d,;]*$)", re.I)


def parse(lines: Sequence[Line], name: str) -> Grid:
    """Read the lines from the header on. Colours and normals after a point or a polygon are passed over."""
    header = lines[0]
    counts = HEADER.sub("", header.text).strip(" \t,;")
    lines = [*([Line(header.number, counts)] if counts else []), *lines[1:]]
    rows = to_rows(split_fields(lines, name), lines, name)
    if not lines or len(rows.row(0)) not in (2, 3):
        raise fault(name, (lines or [header])[0].number, "expected the counts of points, polygons and edges after OFF")
    points, cells = (integer(count, lines[0].number, name, "a count", 0) for count in rows.values[:2])
    if len(lines) - 1 != points + cells:
        cause = f"{points} points and {cells} polygons take {points + cells} lines, but {len(lines) - 1} follow"
        raise fault(name, lines[0].number, cause)
    starts, lengths, numbers = rows.offsets[1:-1], np.diff(rows.offsets)[1:], rows.lines[1:]
    short = lengths[:points] < max(3, np.median(lengths[:points]) if points else 0)
    long = lengths[:points] > (3 if header.text.upper().startswith("OFF") and 3 in lengths[:points] else np.inf)
    if (short | long).any():
        at = int((short | long).argmax())
        raise fault(name, int(numbers[at]), f"expected a point `x y z`, but found {lengths[at]} numbers")
    sizes = integers(rows.values[starts[points:]], numbers[points:], name, "a polygon's vertex count", 3)
    if (sizes >= lengths[points:]).any():
        at = int((sizes >= lengths[points:]).argmax())
        cause = f"the vertex count is {sizes[at]}, but {lengths[points + at] - 1} indices follow"
        raise fault(name, int(numbers[points + at]), cause)
    offsets = offsets_of(sizes)
    cell = row_of(offsets)
    indices = rows.values[starts[points + cell] + 1 + np.arange(offsets[-1]) - offsets[cell]]
    connectivity = integers(indices, numbers[points + cell], name, "a point index", 0)
    if (connectivity >= points).any():
        at = int((connectivity >= points).argmax())
        cause = f"there is no point {connectivity[at]}: the {points} points are counted from 0"
        raise fault(name, int(numbers[points + cell[at]]), cause)
    return Grid(rows.values[starts[:points, None] + np.arange(3)], offsets, connectivity)
