"""The two sections of a FracMan file that hold fractures. `fracman` reads the rest of the file.

A planar fracture, in the section FRACTURE:

    12 3 1 2e-06      its id, number of vertices, set and properties
        1 0 0 0       a vertex: its index, x, y and z
        2 1 0 0
        3 0 1 0
        0 0 0 1       the index 0, and the normal

A tessellated fracture, in the section TESSFRACTURE:

    13 3 1 1               its id, number of nodes, number of faces and set
        1 0 0 0            a node: its index, x, y and z
        2 1 0 0
        3 0 1 0
        1 1 2 3 0 2e-06    a face: its index, three nodes, a flag and its properties
"""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints, offsets_of
from dfnagg.io.network_formats.reader_checks import positions_of_ids
from dfnagg.io.text.lines import Line, Rows, fault, integer, integers
from dfnagg.mesh.grid import Grid, joined

#: How many numbers stand before the properties: in a planar fracture's first row, and in a face.
_PLANAR_COLUMNS = 3
_FACE_COLUMNS = 5
#: The numbers of a vertex, a node or a normal: an index, x, y and z.
_VERTEX_COLUMNS = 4


class FabFractures(NamedTuple):
    """The fractures in one section of a `.fab` file."""

    #: The polygons of all the fractures, in order.
    grid: Grid
    #: Shape (polygons, properties).
    properties: Floats
    #: The id of each fracture.
    ids: Ints
    #: The number of polygons in each fracture.
    polygon_counts: Ints
    #: The number of each fracture's set.
    sets: Floats


def planar_fractures(rows: Rows, name: str) -> FabFractures:
    """The fractures in the rows of the section FRACTURE. The first shows how many properties all must have."""
    width = max(len(rows.row(0)), _PLANAR_COLUMNS)
    first_rows, sizes = _find_planar_fractures(rows, width - _PLANAR_COLUMNS, name)
    normal_rows = first_rows + sizes + 1
    vertex_rows = np.delete(np.arange(len(rows.lines)), np.concatenate([first_rows, normal_rows]))
    vertices = _vertices(rows, vertex_rows, name)
    ids = integers(_column(rows, first_rows, 0), rows.lines[first_rows], name, "a fracture id")
    return FabFractures(
        grid=Grid(vertices, offsets_of(sizes), np.arange(len(vertices))),
        properties=_columns(rows, first_rows, _PLANAR_COLUMNS, width),
        ids=ids,
        polygon_counts=np.ones(len(ids), np.int64),
        sets=_column(rows, first_rows, 2),
    )


def _find_planar_fractures(rows: Rows, properties: int, name: str) -> tuple[Ints, Ints]:
    """The first row of each fracture, and its number of vertices. The form of every row is checked on the way."""
    starts = rows.offsets.tolist()
    lengths = np.diff(rows.offsets).tolist()
    lines = rows.lines.tolist()
    first_rows = []
    sizes = []
    first = 0
    while first < len(lengths):
        if lengths[first] != _PLANAR_COLUMNS + properties:
            expected = f"a fracture's id, vertex count, set and {properties} properties"
            raise fault(name, lines[first], f"expected {expected}, but found {lengths[first]} numbers")
        size = integer(rows.values[starts[first] + 1], lines[first], name, "the vertex count", 3)
        normal = first + size + 1
        if normal >= len(lengths):
            raise fault(name, lines[first], f"the section ends before this fracture's {size} vertices and its normal")
        for row in range(first + 1, normal):
            if lengths[row] < _VERTEX_COLUMNS or lengths[row] != lengths[first + 1]:
                raise fault(name, lines[row], f"expected a vertex `index x y z`, but found {lengths[row]} numbers")
            if row > first + 1 and rows.values[starts[row]] == 0:
                raise fault(name, lines[row], f"the normal comes before the {size} vertices of line {lines[first]} end")
        if lengths[normal] < _VERTEX_COLUMNS or rows.values[starts[normal]] != 0:
            raise fault(name, lines[normal], f"expected the normal `0 nx ny nz` after {size} vertices")
        first_rows.append(first)
        sizes.append(size)
        first = normal + 1
    return np.array(first_rows), np.array(sizes)


def tessellated_fractures(rows: Rows, name: str) -> FabFractures:
    """The fractures in the rows of the section TESSFRACTURE. The first face shows how many properties all must have."""
    lengths = np.diff(rows.offsets)
    ids = []
    sets = []
    grids = []
    properties = []
    face_width = None
    first = 0
    while first < len(lengths):
        line = int(rows.lines[first])
        if lengths[first] < 4:
            raise fault(name, line, "expected a tessellated fracture's id, count of nodes, count of faces and set")
        fracture_id, *counts, set_number = rows.row(first)[:4]
        ids.append(integer(fracture_id, line, name, "a fracture id"))
        sets.append(set_number)
        nodes, faces = (integer(count, line, name, "a count of nodes or faces", 1) for count in counts)
        end = first + 1 + nodes + faces
        if end > len(lengths):
            raise fault(name, line, f"the section ends before this fracture's {nodes} nodes and {faces} faces")
        node_rows, face_rows = np.split(np.arange(first + 1, end), [nodes])
        if face_width is None:
            face_width = max(lengths[face_rows[0]], _FACE_COLUMNS)
        short_nodes = node_rows[lengths[node_rows] < _VERTEX_COLUMNS]
        wrong_rows = np.concatenate([short_nodes, face_rows[lengths[face_rows] != face_width]])
        if len(wrong_rows):
            face = f"a face `index a b c flag` with {face_width - _FACE_COLUMNS} properties"
            raise fault(name, int(rows.lines[wrong_rows[0]]), f"expected a node `index x y z`, or {face}")
        grids.append(_triangles(rows, node_rows, face_rows, name))
        properties.append(_columns(rows, face_rows, _FACE_COLUMNS, face_width))
        first = end
    return FabFractures(
        grid=joined(grids),
        properties=np.vstack(properties),
        ids=np.array(ids),
        polygon_counts=np.array([grid.cells for grid in grids]),
        sets=np.array(sets),
    )


def _triangles(rows: Rows, node_rows: Ints, face_rows: Ints, name: str) -> Grid:
    """The grid of one tessellated fracture."""
    face_lines = [Line(number, "") for number in rows.lines[face_rows].tolist()]
    corners = positions_of_ids(_column(rows, node_rows, 0), _columns(rows, face_rows, 1, 4), face_lines, name)
    return Grid(_vertices(rows, node_rows, name), 3 * np.arange(len(face_rows) + 1), corners.ravel())


def _vertices(rows: Rows, chosen: Ints, name: str) -> Floats:
    """The coordinates in rows of `index x y z`, shape (chosen, 3)."""
    vertices = _columns(rows, chosen, 1, _VERTEX_COLUMNS)
    is_finite = np.isfinite(vertices).all(axis=1)
    if not is_finite.all():
        raise fault(name, int(rows.lines[chosen[is_finite.argmin()]]), "a coordinate is not a finite number")
    return vertices


def _column(rows: Rows, chosen: Ints, column: int) -> Floats:
    return rows.values[rows.offsets[chosen] + column]


def _columns(rows: Rows, chosen: Ints, start: int, end: int) -> Floats:
    """The numbers `start:end` of the chosen rows, as a table."""
    table: Floats = rows.values[rows.offsets[chosen, None] + np.arange(start, end)]
    return table
