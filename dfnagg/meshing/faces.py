"""Turns a planar graph into convex cells.

Edge `e` has the half-edges `2e` and `2e + 1`, each with its face to the left. Wherever a face has a reflex angle, a cut
bisects that angle and runs to the first edge it meets. At a trace tip this is the paper's cut right across the cell.
"""

import math
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints
from dfnagg.meshing.batch import Batch
from dfnagg.meshing.overlay import Graph
from dfnagg.runtime.jit import inner, kernel
from dfnagg.sorting import group_by
from dfnagg.unionfind import lowest_connected

#: An angle is reflex when it passes a straight one by this many radians.
REFLEX = 1e-7

# Columns of the half-edge table. BESIDE chains together all the half-edges of a sheet.
ORIGIN, NEXT, PREVIOUS, CONSTRAINT, OUTSIDE, BESIDE = range(6)


class Faces(NamedTuple):
    """The graph's vertices with those that the cuts added, and the cells."""

    xy: Floats
    sheet: Ints
    host: Ints
    along: Floats
    offsets: Ints
    connectivity: Ints


class _Vertices(NamedTuple):
    """The graph's vertices, with spare rows for those that the cuts add."""

    xy: Floats
    sheet: Ints
    host: Ints
    along: Floats


class _HalfEdges(NamedTuple):
    """The graph's half-edges, with spare rows for those that the cuts add."""

    table: Ints
    direction: Floats
    #: Per sheet: the half-edge at which its BESIDE chain starts.
    first: Ints


class _Ray(NamedTuple):
    """A ray from a vertex, in a unit direction."""

    source: int
    dx: float
    dy: float
    #: It meets the vertices that lie up to `width` beside it (less near its source), and `noise` beyond that.
    width: float
    noise: float


def convex_faces(batch: Batch, graph: Graph) -> Faces:
    vertices, edges, spare = len(graph.xy), len(graph.ends), len(batch.xy) + 64
    table, direction = np.empty((2 * edges + 4 * spare, 6), np.int64), np.empty((2 * edges + 4 * spare, 2))
    xy, along = np.vstack([graph.xy, np.zeros((spare, 2))]), np.pad(graph.along, (0, spare))
    sheet, host = np.pad(graph.sheet, (0, spare)), np.pad(graph.host, (0, spare))
    points, half_edges = _Vertices(xy, sheet, host, along), _HalfEdges(table, direction, np.full(len(batch.sheets), -1))
    _half_edges(graph, batch.on_outline, half_edges)
    _link(*group_by(graph.ends.ravel(), vertices), table, direction)
    group = lowest_connected(vertices, np.arange(0, 2 * edges + 1, 2), graph.ends.ravel())
    anchored = np.zeros(vertices, bool)
    anchored[group[batch.ends[batch.on_outline, 0]]] = True
    vertices, halves = _cut_reflex_angles(
        graph, points, half_edges, batch.ends, ~anchored[group], batch.resolution / 4, batch.noise
    )
    offsets, connectivity = np.zeros(halves + 1, np.int64), np.empty(halves, np.int64)
    cells = _walk_faces(table[:halves], offsets, connectivity)
    offsets = offsets[: cells + 1].copy()
    return Faces(
        xy[:vertices], sheet[:vertices], host[:vertices], along[:vertices], offsets, connectivity[: offsets[-1]]
    )


@kernel
def _half_edges(graph: Graph, on_outline: Bools, half_edges: _HalfEdges) -> None:
    """Fill the table but for its links."""
    ends, constraint, sheet = graph.ends, graph.constraint, graph.sheet
    table, direction, first = half_edges
    for edge in range(len(ends)):
        for back in range(2):
            half, own = 2 * edge + back, sheet[ends[edge, 0]]
            table[half, ORIGIN], table[half, CONSTRAINT] = ends[edge, back], constraint[edge]
            table[half, OUTSIDE] = back if constraint[edge] >= 0 and on_outline[constraint[edge]] else 0
            table[half, BESIDE], first[own] = first[own], half
            for axis in range(2):
                direction[half, axis] = (1 - 2 * back) * graph.direction[edge, axis]


@inner
def _bearing(direction: Floats, half: int) -> float:
    """Grows with the half-edge's angle, and is cheaper."""
    share: float = direction[half, 0] / (abs(direction[half, 0]) + abs(direction[half, 1]))
    return 1.0 - share if direction[half, 1] >= 0.0 else 3.0 + share


@kernel
def _link(offsets: Ints, leaving: Ints, table: Ints, direction: Floats) -> None:
    """Sort the half-edges round each vertex. A face that arrives by one leaves by the next one clockwise."""
    for vertex in range(len(offsets) - 1):
        first, last = offsets[vertex], offsets[vertex + 1]
        for i in range(first + 1, last):
            bearing = _bearing(direction, leaving[i])
            while i > first and bearing < _bearing(direction, leaving[i - 1]):
                leaving[i], leaving[i - 1] = leaving[i - 1], leaving[i]
                i -= 1
        for i in range(first, last):
            _join(table, leaving[i] ^ 1, leaving[i - 1 if i > first else last - 1])


@inner
def _join(table: Ints, half: int, after: int) -> None:
    table[half, NEXT], table[after, PREVIOUS] = after, half


@inner
def _opens_towards(table: Ints, direction: Floats, half: int, dx: float, dy: float) -> bool:
    """Whether a direction points into the face's angle at the origin of this half-edge."""
    before = table[half, PREVIOUS]
    ux, uy, vx, vy = direction[before, 0], direction[before, 1], direction[half, 0], direction[half, 1]
    left_of_arriving, left_of_leaving = ux * dy - uy * dx > 0.0, vx * dy - vy * dx > 0.0
    if before == half ^ 1:
        return True
    if ux * vy - uy * vx > 0.0:
        return bool(left_of_arriving and left_of_leaving)
    return bool(left_of_arriving or left_of_leaving)


@inner
def _first_hit(half_edges: _HalfEdges, xy: Floats, ray: _Ray, start: int, chain: int) -> tuple[int, float]:
    """The half-edge of a chain that a ray from a vertex meets first, and where along it: 0 for its origin."""
    table, direction = half_edges.table, half_edges.direction
    source, dx, dy, width, noise = ray
    hit, share, nearest, half = -1, 0.0, np.inf, start
    while half >= 0:
        a, b = table[half, ORIGIN], table[half ^ 1, ORIGIN]
        ax, ay, bx, by = xy[a, 0] - xy[source, 0], xy[a, 1] - xy[source, 1], xy[b, 0], xy[b, 1]
        bx, by = bx - xy[source, 0], by - xy[source, 1]
        ahead_a, aside_a, ahead_b, aside_b = ax * dx + ay * dy, dx * ay - dy * ax, bx * dx + by * dy, dx * by - dy * bx
        on_a = ahead_a > 0.0 and abs(aside_a) <= noise + (width if width < 1e-3 * ahead_a else 1e-3 * ahead_a)
        on_b = ahead_b > 0.0 and abs(aside_b) <= noise + (width if width < 1e-3 * ahead_b else 1e-3 * ahead_b)
        if table[half, OUTSIDE] or source in (a, b):
            pass
        elif on_a:
            if ahead_a < nearest and _opens_towards(table, direction, half, -ax, -ay):
                hit, share, nearest = half, 0.0, ahead_a
        elif not on_b and aside_a < 0.0 < aside_b:
            t = aside_a / (aside_a - aside_b)
            if 0.0 < ahead_a + t * (ahead_b - ahead_a) < nearest:
                hit, share, nearest = half, t, ahead_a + t * (ahead_b - ahead_a)
        half = table[half, chain]
        if half == start:
            break
    return hit, share


@kernel
def _cut_reflex_angles(
    graph: Graph, points: _Vertices, half_edges: _HalfEdges, hard: Ints, floating: Bools, width: Floats, noise: float
) -> tuple[int, int]:
    """Returns the new numbers of vertices and half-edges.

    Traces that cross no edge float inside a face whose boundary does not lead to them. They go first, and search their
    whole sheet; that ties them in, and the others need only search their face.
    """
    xy, sheet, host, along = points
    table, direction, first = half_edges
    vertices, halves = len(graph.xy), 2 * len(graph.ends)
    for tied in range(2):
        half = -1
        while half + 1 < halves and halves + 4 <= len(table):
            half += 1
            source, before = table[half, ORIGIN], table[half, PREVIOUS]
            if table[half, OUTSIDE] or source >= len(floating) or floating[source] == tied:
                continue
            ux, uy, vx, vy = direction[before, 0], direction[before, 1], direction[half, 0], direction[half, 1]
            if before != half ^ 1 and ux * vy - uy * vx >= (0.0 if ux * vx + uy * vy < 0.0 else -REFLEX):
                continue
            dx, dy = ux - vx - uy - vy, uy - vy + ux + vx  # the bisector, accurate at any reflex angle
            length, own = math.sqrt(dx * dx + dy * dy), sheet[source]
            start, chain = (half, NEXT) if tied else (first[own], BESIDE)
            ray = _Ray(source, dx / length, dy / length, width[own], noise)
            hit, t = _first_hit(half_edges, xy, ray, start, chain)
            if hit < 0:
                continue  # the cells that result fail their check, and the sheet is meshed again
            added = halves
            if t > 0.0:
                a, b, constraint = table[hit, ORIGIN], table[hit ^ 1, ORIGIN], table[hit, CONSTRAINT]
                for axis in range(2):
                    xy[vertices, axis] = xy[a, axis] + t * (xy[b, axis] - xy[a, axis])
                sheet[vertices], host[vertices] = own, constraint
                if constraint >= 0:
                    at_a = along[a] if host[a] >= 0 else 0.0 if a == hard[constraint, 0] else 1.0
                    at_b = along[b] if host[b] >= 0 else 0.0 if b == hard[constraint, 0] else 1.0
                    along[vertices] = at_a + t * (at_b - at_a)
                _split_edge(table, direction, hit, vertices, halves)
                hit, vertices, halves = halves, vertices + 1, halves + 2
            _add_edge(table, direction, xy, half, hit, halves)
            halves += 2
            for new in range(added, halves):
                table[new, BESIDE], first[own] = first[own], new
    return vertices, halves


@inner
def _split_edge(table: Ints, direction: Floats, half: int, vertex: int, new: int) -> None:
    """End a half-edge at a new vertex, and continue it from there as the half-edge `new`."""
    for back in range(2):
        for column in range(table.shape[1]):
            table[new + back, column] = table[half ^ back, column]
        direction[new + back, 0], direction[new + back, 1] = direction[half ^ back, 0], direction[half ^ back, 1]
    table[new, ORIGIN] = table[half ^ 1, ORIGIN] = vertex
    if table[half, NEXT] == half ^ 1:
        _join(table, new, new + 1)
    else:
        _join(table, new, table[half, NEXT])
        _join(table, table[half ^ 1, PREVIOUS], new + 1)
    _join(table, half, new)
    _join(table, new + 1, half ^ 1)


@inner
def _add_edge(table: Ints, direction: Floats, xy: Floats, one: int, other: int, new: int) -> None:
    """Connect the origins of two half-edges across their face."""
    a, b = table[one, ORIGIN], table[other, ORIGIN]
    length = math.sqrt((xy[b, 0] - xy[a, 0]) ** 2 + (xy[b, 1] - xy[a, 1]) ** 2)
    for back in range(2):
        table[new + back, ORIGIN], table[new + back, CONSTRAINT], table[new + back, OUTSIDE] = b if back else a, -1, 0
        for axis in range(2):
            direction[new + back, axis] = (1 - 2 * back) * (xy[b, axis] - xy[a, axis]) / length
    _join(table, table[one, PREVIOUS], new)
    _join(table, table[other, PREVIOUS], new + 1)
    _join(table, new, other)
    _join(table, new + 1, one)


@kernel
def _walk_faces(table: Ints, offsets: Ints, connectivity: Ints) -> int:
    cells = corners = 0
    for start in range(len(table)):
        half = start
        while not table[half, OUTSIDE]:
            table[half, OUTSIDE] = 1
            connectivity[corners] = table[half, ORIGIN]
            corners, half = corners + 1, table[half, NEXT]
        if corners > offsets[cells]:
            cells += 1
            offsets[cells] = corners
    return cells
