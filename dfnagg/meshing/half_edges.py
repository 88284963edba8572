"""A planar graph as half-edges, which can be split and added to.

Edge `e` has the half-edges `2e` and `2e + 1`, each with its face to the left. So the twin of `half` is `half ^ 1`.
"""

import math
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints
from dfnagg.meshing.overlay import PlanarGraph
from dfnagg.runtime.jit import inner, kernel
from dfnagg.sorting import group_by

# The columns of `HalfEdges.table`.
ORIGIN = 0  # the vertex where it starts
NEXT = 1  # round its face
PREVIOUS = 2
CONSTRAINT = 3  # that it is part of, or -1
OUTSIDE = 4  # 1 if its face is outside the sheet
NEXT_ON_SHEET = 5  # in a linked list of all the half-edges of its sheet, or -1


class HalfEdges(NamedTuple):
    """The half-edges of a graph on each sheet of a batch, with spare rows for more."""

    table: Ints
    #: The unit vector along each.
    direction: Floats
    #: Per sheet: the half-edge at which its list starts.
    first_on_sheet: Ints


def make_half_edges(graph: PlanarGraph, on_outline: Bools, sheets: int, spare: int) -> HalfEdges:
    """The half-edges of a graph, linked round its faces. `on_outline` is given for each constraint."""
    rows = 2 * len(graph.ends) + spare
    half_edges = HalfEdges(np.empty((rows, 6), np.int64), np.empty((rows, 2)), np.full(sheets, -1))
    _fill(graph, on_outline, half_edges)
    offsets, leaving = group_by(graph.ends.ravel(), len(graph.vertices.xy))
    _link(offsets, leaving, half_edges.table, half_edges.direction)
    return half_edges


@kernel
def _fill(graph: PlanarGraph, on_outline: Bools, half_edges: HalfEdges) -> None:
    """Fill the table but for the links round faces."""
    table, direction, first_on_sheet = half_edges
    for edge in range(len(graph.ends)):
        sheet = graph.vertices.sheet[graph.ends[edge, 0]]
        constraint = graph.constraint[edge]
        is_on_outline = constraint >= 0 and on_outline[constraint]
        for back in range(2):
            half = 2 * edge + back
            table[half, ORIGIN] = graph.ends[edge, back]
            table[half, CONSTRAINT] = constraint
            table[half, OUTSIDE] = back if is_on_outline else 0
            table[half, NEXT_ON_SHEET] = first_on_sheet[sheet]
            first_on_sheet[sheet] = half
            sign = -1.0 if back else 1.0
            for axis in range(2):
                direction[half, axis] = sign * graph.direction[edge, axis]


@inner
def _pseudo_angle(direction: Floats, half: int) -> float:
    """A number from 0 to 4 that grows with the half-edge's angle, and is cheaper."""
    share: float = direction[half, 0] / (abs(direction[half, 0]) + abs(direction[half, 1]))
    return 1.0 - share if direction[half, 1] >= 0.0 else 3.0 + share


@kernel
def _link(offsets: Ints, leaving: Ints, table: Ints, direction: Floats) -> None:
    """Sort the half-edges that leave each vertex. A face that arrives beside one leaves by the next one clockwise."""
    for vertex in range(len(offsets) - 1):
        start, end = offsets[vertex], offsets[vertex + 1]
        for i in range(start + 1, end):
            angle = _pseudo_angle(direction, leaving[i])
            while i > start and angle < _pseudo_angle(direction, leaving[i - 1]):
                leaving[i], leaving[i - 1] = leaving[i - 1], leaving[i]
                i -= 1
        for i in range(start, end):
            _join(table, leaving[i] ^ 1, leaving[i - 1 if i > start else end - 1])


@inner
def _join(table: Ints, half: int, after: int) -> None:
    table[half, NEXT] = after
    table[after, PREVIOUS] = half


@inner
def split_edge(table: Ints, direction: Floats, half: int, vertex: int, new: int) -> None:
    """End a half-edge at a new vertex, and continue it from there as the half-edge `new`."""
    twin = half ^ 1
    for back in range(2):
        for column in range(table.shape[1]):
            table[new + back, column] = table[half ^ back, column]
        for axis in range(2):
            direction[new + back, axis] = direction[half ^ back, axis]
    table[new, ORIGIN] = vertex
    table[twin, ORIGIN] = vertex
    if table[half, NEXT] == twin:  # it ended at a tip
        _join(table, new, new + 1)
    else:
        _join(table, new, table[half, NEXT])
        _join(table, table[twin, PREVIOUS], new + 1)
    _join(table, half, new)
    _join(table, new + 1, twin)


@inner
def add_edge(table: Ints, direction: Floats, xy: Floats, one: int, other: int, new: int) -> None:
    """Connect the origins of two half-edges across their face, by the half-edge `new` and its twin."""
    a, b = table[one, ORIGIN], table[other, ORIGIN]
    length = math.sqrt((xy[b, 0] - xy[a, 0]) ** 2 + (xy[b, 1] - xy[a, 1]) ** 2)
    for back in range(2):
        table[new + back, ORIGIN] = b if back else a
        table[new + back, CONSTRAINT] = -1
        table[new + back, OUTSIDE] = 0
        sign = -1.0 if back else 1.0
        for axis in range(2):
            direction[new + back, axis] = sign * (xy[b, axis] - xy[a, axis]) / length
    _join(table, table[one, PREVIOUS], new)
    _join(table, table[other, PREVIOUS], new + 1)
    _join(table, new, other)
    _join(table, new + 1, one)


def list_faces(table: Ints) -> tuple[Ints, Ints]:
    """The vertices of each face that is inside its sheet, as a ragged list. The table is used up."""
    offsets = np.zeros(len(table) + 1, np.int64)
    connectivity = np.empty(len(table), np.int64)
    count = _walk_faces(table, offsets, connectivity)
    return offsets[: count + 1].copy(), connectivity[: offsets[count]]


@kernel
def _walk_faces(table: Ints, offsets: Ints, connectivity: Ints) -> int:
    faces = 0
    corners = 0
    for start in range(len(table)):
        half = start
        while not table[half, OUTSIDE]:
            table[half, OUTSIDE] = 1  # which marks it as done
            connectivity[corners] = table[half, ORIGIN]
            corners += 1
            half = table[half, NEXT]
        if corners > offsets[faces]:
            faces += 1
            offsets[faces] = corners
    return faces
