"""Turns a planar graph into convex cells.

Wherever a face has a reflex angle, a cut bisects that angle and runs to the first edge it meets. At a trace tip this is
the paper's cut right across the cell.
"""

import math
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints
from dfnagg.meshing.batch import SheetBatch
from dfnagg.meshing.half_edges import (
    CONSTRAINT,
    NEXT,
    NEXT_ON_SHEET,
    ORIGIN,
    OUTSIDE,
    PREVIOUS,
    HalfEdges,
    add_edge,
    list_faces,
    make_half_edges,
    split_edge,
)
from dfnagg.meshing.overlay import GraphVertices, PlanarGraph
from dfnagg.runtime.jit import inner, kernel
from dfnagg.unionfind import lowest_connected

#: An angle is reflex when it passes a straight one by this many radians.
REFLEX = 1e-7
#: A cut turns by at most this many radians to meet a vertex beside it.
_MAX_TURN = 1e-3


class ConvexFaces(NamedTuple):
    """The cells, and the graph's vertices with those that the cuts added."""

    vertices: GraphVertices
    offsets: Ints
    connectivity: Ints


class _Ray(NamedTuple):
    """A ray from a vertex, in a unit direction."""

    source: int
    dx: float
    dy: float
    #: It meets the vertices that lie up to `width` beside it (less near its source), and `noise` beyond that.
    width: float
    noise: float


def convex_faces(batch: SheetBatch, graph: PlanarGraph) -> ConvexFaces:
    """The faces of the graph, cut until they are convex."""
    old = graph.vertices
    spare = len(batch.xy) + 64  # cuts start at nodes, and each adds at most one vertex and two edges
    vertices = GraphVertices(
        xy=np.vstack([old.xy, np.zeros((spare, 2))]),
        sheet=np.pad(old.sheet, (0, spare)),
        constraint=np.pad(old.constraint, (0, spare)),
        along=np.pad(old.along, (0, spare)),
    )
    half_edges = make_half_edges(graph, batch.on_outline, len(batch.sheets), 4 * spare)

    component = lowest_connected(len(old.xy), 2 * np.arange(len(graph.ends) + 1), graph.ends.ravel())
    has_outline = np.zeros(len(old.xy), bool)
    has_outline[component[batch.ends[batch.on_outline, 0]]] = True
    is_floating = ~has_outline[component]

    vertex_count, half_count = _cut_reflex_angles(
        graph, vertices, half_edges, batch.ends, is_floating, batch.resolution / 4, batch.noise
    )
    used = GraphVertices._make(array[:vertex_count] for array in vertices)
    return ConvexFaces(used, *list_faces(half_edges.table[:half_count]))


@kernel
def _cut_reflex_angles(
    graph: PlanarGraph,
    vertices: GraphVertices,
    half_edges: HalfEdges,
    constraint_ends: Ints,
    is_floating: Bools,
    widths: Floats,
    noise: float,
) -> tuple[int, int]:
    """Cut every reflex angle, and return the new numbers of vertices and half-edges.

    Traces that cross no edge *float* inside a face whose boundary does not lead to them. They go first, and search
    their whole sheet; that ties them in, and the others need only search their face.
    """
    table, direction, first_on_sheet = half_edges
    vertex_count = len(graph.vertices.xy)
    half_count = 2 * len(graph.ends)
    for floating_turn in (True, False):
        half = -1
        while half + 1 < half_count and half_count + 4 <= len(table):
            half += 1
            source = table[half, ORIGIN]
            if table[half, OUTSIDE] or source >= len(is_floating) or is_floating[source] != floating_turn:
                continue

            # The face arrives in the direction u, and leaves in the direction v.
            before = table[half, PREVIOUS]
            ux, uy = direction[before, 0], direction[before, 1]
            vx, vy = direction[half, 0], direction[half, 1]
            least_turn = 0.0 if ux * vx + uy * vy < 0.0 else -REFLEX
            is_tip = before == half ^ 1
            if not is_tip and ux * vy - uy * vx >= least_turn:
                continue

            dx, dy = ux - vx - uy - vy, uy - vy + ux + vx  # the bisector, accurate at any reflex angle
            length = math.sqrt(dx * dx + dy * dy)
            sheet = vertices.sheet[source]
            ray = _Ray(source, dx / length, dy / length, widths[sheet], noise)
            start = first_on_sheet[sheet] if floating_turn else half
            link = NEXT_ON_SHEET if floating_turn else NEXT
            hit, t = _first_hit(half_edges, vertices.xy, ray, start, link)
            if hit < 0:
                continue  # the cells that result fail their check, and the sheet is meshed again

            first_new = half_count
            if t > 0.0:
                _place_vertex(vertices, table, constraint_ends, hit, t, vertex_count)
                split_edge(table, direction, hit, vertex_count, half_count)
                hit = half_count
                vertex_count += 1
                half_count += 2
            add_edge(table, direction, vertices.xy, half, hit, half_count)
            half_count += 2
            for new in range(first_new, half_count):
                table[new, NEXT_ON_SHEET] = first_on_sheet[sheet]
                first_on_sheet[sheet] = new
    return vertex_count, half_count


@inner
def _place_vertex(vertices: GraphVertices, table: Ints, constraint_ends: Ints, half: int, t: float, new: int) -> None:
    """Fill the row `new` of the vertices with the point at `t` along a half-edge."""
    xy, sheet, on_constraint, along = vertices
    a, b = table[half, ORIGIN], table[half ^ 1, ORIGIN]
    for axis in range(2):
        xy[new, axis] = xy[a, axis] + t * (xy[b, axis] - xy[a, axis])
    sheet[new] = sheet[a]
    constraint = table[half, CONSTRAINT]
    on_constraint[new] = constraint
    if constraint >= 0:
        # An end of the half-edge that is not inside the constraint is at one of its ends.
        at_a = 0.0 if a == constraint_ends[constraint, 0] else 1.0
        at_b = 0.0 if b == constraint_ends[constraint, 0] else 1.0
        if on_constraint[a] >= 0:
            at_a = along[a]
        if on_constraint[b] >= 0:
            at_b = along[b]
        along[new] = at_a + t * (at_b - at_a)


@inner
def _opens_towards(table: Ints, direction: Floats, half: int, dx: float, dy: float) -> bool:
    """Whether a direction points into the face's angle at the origin of this half-edge."""
    before = table[half, PREVIOUS]
    if before == half ^ 1:  # a tip
        return True
    ux, uy = direction[before, 0], direction[before, 1]
    vx, vy = direction[half, 0], direction[half, 1]
    is_left_of_arriving = ux * dy - uy * dx > 0.0
    is_left_of_leaving = vx * dy - vy * dx > 0.0
    if ux * vy - uy * vx > 0.0:  # a convex angle
        return bool(is_left_of_arriving and is_left_of_leaving)
    return bool(is_left_of_arriving or is_left_of_leaving)


@inner
def _first_hit(half_edges: HalfEdges, xy: Floats, ray: _Ray, start: int, link: int) -> tuple[int, float]:
    """The half-edge that a ray meets first, or -1; and where along it, 0 for its origin.

    It tries those that the column `link` leads to from `start`.
    """
    table, direction = half_edges.table, half_edges.direction
    source, dx, dy, width, noise = ray
    hit = -1
    place = 0.0
    nearest = np.inf
    half = start
    while half >= 0:
        # How far its ends a and b are along the ray, and to its left.
        a, b = table[half, ORIGIN], table[half ^ 1, ORIGIN]
        ax, ay = xy[a, 0] - xy[source, 0], xy[a, 1] - xy[source, 1]
        bx, by = xy[b, 0] - xy[source, 0], xy[b, 1] - xy[source, 1]
        ahead_a, left_a = ax * dx + ay * dy, dx * ay - dy * ax
        ahead_b, left_b = bx * dx + by * dy, dx * by - dy * bx
        meets_a = ahead_a > 0.0 and abs(left_a) <= noise + min(width, _MAX_TURN * ahead_a)
        meets_b = ahead_b > 0.0 and abs(left_b) <= noise + min(width, _MAX_TURN * ahead_b)
        if table[half, OUTSIDE] or source in (a, b):
            pass
        elif meets_a:
            if ahead_a < nearest and _opens_towards(table, direction, half, -ax, -ay):
                hit = half
                place = 0.0
                nearest = ahead_a
        elif not meets_b and left_a < 0.0 < left_b:
            t = left_a / (left_a - left_b)
            ahead = ahead_a + t * (ahead_b - ahead_a)
            if 0.0 < ahead < nearest:
                hit = half
                place = t
                nearest = ahead
        half = table[half, link]
        if half == start:
            break
    return hit, place
