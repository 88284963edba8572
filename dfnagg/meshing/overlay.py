"""Lays the constraints over a triangulation, and makes one planar graph of the two.

Constraints never move. Where the triangulation nearly meets them, it yields: a vertex moves onto the node or constraint
beside it, and an edge bends through the node beside it. What is left crosses cleanly. *Edge* means one of the
triangulation here, and distances in the kernels are squared.
"""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints
from dfnagg.geometry.boxtree import build_box_trees, segment_boxes
from dfnagg.geometry.polygon import nearest_on_segment, turn
from dfnagg.mesh.edges import find_edges
from dfnagg.meshing.batch import SheetBatch
from dfnagg.meshing.triangulation import Triangulation
from dfnagg.network.noding import split_lines
from dfnagg.runtime.jit import inner, kernel


class GraphVertices(NamedTuple):
    """Points on the sheets of a batch. The first are the batch's nodes."""

    xy: Floats
    sheet: Ints
    #: The constraint that each lies strictly inside, or -1.
    constraint: Ints
    #: How far along that it lies, from 0 to 1.
    along: Floats


class PlanarGraph(NamedTuple):
    """A planar straight-line graph on each sheet of a batch."""

    vertices: GraphVertices
    #: The two vertices of each edge.
    ends: Ints
    #: The constraint that each edge is part of, or -1.
    constraint: Ints
    #: The unit vector along the line that each edge was cut from, which stays accurate however short the edge is.
    direction: Floats


class _Nearby(NamedTuple):
    """The two vertices of each edge and of each constraint, and the pairs (edge, constraint) that may meet."""

    edges: Ints
    constraints: Ints
    pairs: Ints


class _Crossings(NamedTuple):
    """Where edges cross constraints. Places along each go from 0 to 1."""

    edge: Ints
    constraint: Ints
    along_edge: Floats
    along_constraint: Floats


def overlay(batch: SheetBatch, mesh: Triangulation, snap_share: float) -> PlanarGraph:
    """The graph of both. The triangulation yields by up to `snap_share` times the height of the triangles there."""
    count = len(mesh.xy)
    node_count = len(batch.xy)
    vertices = GraphVertices(mesh.xy.copy(), mesh.sheet, np.full(count, -1), np.zeros(count))
    xy = vertices.xy
    edges, is_inner = _edges_of(mesh)
    reach = np.maximum(snap_share * _least_heights(xy, mesh.triangles), batch.noise)
    constraint_boxes = segment_boxes(xy, batch.ends, np.zeros(len(batch.ends)))
    edge_boxes = segment_boxes(xy, edges, 2 * (reach[edges[:, 0]] + reach[edges[:, 1]]))
    pairs = build_box_trees(constraint_boxes, batch.offsets).search(edge_boxes, mesh.sheet[edges[:, 0]])

    # Vertices move onto nodes and constraints.
    replacement = np.arange(count)
    _snap_vertices(vertices, node_count, _Nearby(edges, batch.ends, pairs), reach, np.full(count, np.inf), replacement)
    edge_reach = np.minimum(reach[edges[:, 0]], reach[edges[:, 1]])
    edges = replacement[edges]

    # Inner edges bend through nodes. The outer ones give way to the outline, which is among the constraints.
    pairs = pairs.compress(is_inner[pairs[:, 0]], axis=0)
    edges, piece_offsets = _bent_edges(xy, node_count, _Nearby(edges, batch.ends, pairs), edge_reach)
    is_kept = np.repeat(is_inner, np.diff(piece_offsets)) & (edges[:, 0] != edges[:, 1])

    crossings = _crossings(vertices, _Nearby(edges, batch.ends, pairs), piece_offsets, is_kept)
    crossings = crossings._replace(edge=(np.cumsum(is_kept) - 1)[crossings.edge])
    return _split_at_crossings(vertices, edges.compress(is_kept, axis=0), batch.ends, crossings)


def _edges_of(mesh: Triangulation) -> tuple[Ints, Bools]:
    """The two vertices of each edge, and whether it has a triangle on both sides."""
    count = len(mesh.triangles)
    edges = find_edges(3 * np.arange(count + 1), mesh.triangles.ravel(), np.zeros(count, np.int64), len(mesh.xy))
    return edges.points, np.bincount(edges.of_corner) == 2


def _bent_edges(xy: Floats, node_count: int, nearby: _Nearby, reach: Floats) -> tuple[Ints, Ints]:
    """The pieces of the edges, led through the nodes within their reach, and each edge's offset among them."""
    edge_of_node = np.full(node_count, -1)
    place = np.zeros(node_count)
    distance = np.full(node_count, np.inf)
    distance[nearby.edges[nearby.edges < node_count]] = -1.0  # these nodes are vertices of the triangulation already
    _find_bends(xy, nearby, reach, distance, edge_of_node, place)
    _cancel_blocked_bends(xy, nearby, edge_of_node)
    nodes = np.flatnonzero(edge_of_node >= 0)
    return split_lines(nearby.edges, edge_of_node[nodes], place[nodes], nodes)


def _crossings(vertices: GraphVertices, nearby: _Nearby, piece_offsets: Ints, is_kept: Bools) -> _Crossings:
    """The crossings of the edges that are kept. Those that run along a constraint are kept no longer."""
    room = len(nearby.pairs)
    while True:
        rows = np.empty((room, 2), np.int64)
        places = np.empty((room, 2))
        count = _find_crossings(vertices, nearby, piece_offsets, is_kept, rows, places)
        if count <= room:
            break
        room = count
    kept = np.flatnonzero(is_kept[rows[:count, 0]])
    return _Crossings(rows[kept, 0], rows[kept, 1], places[kept, 0], places[kept, 1])


def _split_at_crossings(old: GraphVertices, edges: Ints, constraints: Ints, crossings: _Crossings) -> PlanarGraph:
    """The graph with a new vertex at each crossing, and the constraints split at all vertices on them."""
    start, end = old.xy.take(constraints[crossings.constraint].T, axis=0)
    vertices = GraphVertices(
        xy=np.vstack([old.xy, start + crossings.along_constraint[:, None] * (end - start)]),
        sheet=np.concatenate([old.sheet, old.sheet[constraints[crossings.constraint, 0]]]),
        constraint=np.concatenate([old.constraint, crossings.constraint]),
        along=np.concatenate([old.along, crossings.along_constraint]),
    )
    new = np.arange(len(old.xy), len(vertices.xy))
    edge_pieces, edge_offsets = split_lines(edges, crossings.edge, crossings.along_edge, new)
    inside = np.flatnonzero(vertices.constraint >= 0)
    constraint_pieces, offsets = split_lines(constraints, vertices.constraint[inside], vertices.along[inside], inside)

    lines = np.vstack([constraints, edges])
    piece_counts = np.concatenate([np.diff(offsets), np.diff(edge_offsets)])
    direction = vertices.xy.take(lines[:, 1], axis=0) - vertices.xy.take(lines[:, 0], axis=0)
    direction /= np.sqrt(direction[:, 0] ** 2 + direction[:, 1] ** 2)[:, None]
    constraint_of_line = np.concatenate([np.arange(len(constraints)), np.full(len(edges), -1)])
    return PlanarGraph(
        vertices=vertices,
        ends=np.vstack([constraint_pieces, edge_pieces]),
        constraint=np.repeat(constraint_of_line, piece_counts),
        direction=np.repeat(direction, piece_counts, axis=0),
    )


@kernel
def _least_heights(xy: Floats, triangles: Ints) -> Floats:
    """The least height of the triangles around each vertex; infinite where there is none."""
    heights = np.empty(len(xy))
    for vertex in range(len(xy)):
        heights[vertex] = np.inf
    for cell in range(len(triangles)):
        longest = 0.0
        for i in range(3):
            a, b = triangles[cell, i], triangles[cell, (i + 1) % 3]
            length = (xy[a, 0] - xy[b, 0]) ** 2 + (xy[a, 1] - xy[b, 1]) ** 2
            longest = length if length > longest else longest
        a, b, c = triangles[cell, 0], triangles[cell, 1], triangles[cell, 2]
        height = turn(xy[a, 0], xy[a, 1], xy[b, 0], xy[b, 1], xy[c, 0], xy[c, 1]) / np.sqrt(longest)
        for i in range(3):
            if height < heights[triangles[cell, i]]:
                heights[triangles[cell, i]] = height
    return heights


@kernel
def _snap_vertices(
    vertices: GraphVertices, node_count: int, nearby: _Nearby, reach: Floats, best: Floats, replacement: Ints
) -> None:
    """Replace each added vertex by the nearest node within twice its reach, or move it onto the nearest constraint.

    `best` is scratch for the distance of what each vertex snaps to.
    """
    xy, _, on_constraint, along = vertices
    edges, constraints, pairs = nearby
    for pair in range(len(pairs)):
        constraint = pairs[pair, 1]
        a, b = constraints[constraint, 0], constraints[constraint, 1]
        for end in range(2):
            vertex = edges[pairs[pair, 0], end]
            x, y = xy[vertex, 0], xy[vertex, 1]
            limit = reach[vertex] * reach[vertex]
            t, distance = nearest_on_segment(xy[a, 0], xy[a, 1], xy[b, 0], xy[b, 1], x, y)
            if vertex < node_count or distance > limit:
                continue
            has_no_node = replacement[vertex] == vertex
            if has_no_node and distance < best[vertex]:
                best[vertex] = distance
                on_constraint[vertex] = constraint
                along[vertex] = t
            node = a if t < 0.5 else b
            distance = (xy[node, 0] - x) ** 2 + (xy[node, 1] - y) ** 2
            if distance <= 4.0 * limit and (has_no_node or distance < best[vertex]):
                best[vertex] = distance
                on_constraint[vertex] = -1
                replacement[vertex] = node
    for vertex in range(node_count, len(xy)):
        if on_constraint[vertex] >= 0:
            a, b = constraints[on_constraint[vertex], 0], constraints[on_constraint[vertex], 1]
            for axis in range(2):
                xy[vertex, axis] = xy[a, axis] + along[vertex] * (xy[b, axis] - xy[a, axis])


@kernel
def _find_bends(xy: Floats, nearby: _Nearby, reach: Floats, best: Floats, edge_of_node: Ints, place: Floats) -> None:
    """Give each node to the nearest edge that has it within reach."""
    edges, constraints, pairs = nearby
    for pair in range(len(pairs)):
        edge = pairs[pair, 0]
        a, b = edges[edge, 0], edges[edge, 1]
        for end in range(2):
            node = constraints[pairs[pair, 1], end]
            t, distance = nearest_on_segment(xy[a, 0], xy[a, 1], xy[b, 0], xy[b, 1], xy[node, 0], xy[node, 1])
            if 0.0 < t < 1.0 and distance <= reach[edge] * reach[edge] and distance < best[node]:
                best[node] = distance
                edge_of_node[node] = edge
                place[node] = t


@kernel
def _cancel_blocked_bends(xy: Floats, nearby: _Nearby, edge_of_node: Ints) -> None:
    """Take a node from its edge if that would cross another on the way: a nearer one, whose reach is too short."""
    edges, constraints, pairs = nearby
    for pair in range(len(pairs)):
        c, d = edges[pairs[pair, 0], 0], edges[pairs[pair, 0], 1]
        for end in range(2):
            node = constraints[pairs[pair, 1], end]
            bent = edge_of_node[node]
            if bent >= 0 and (_cross(xy, edges[bent, 0], node, c, d) or _cross(xy, edges[bent, 1], node, c, d)):
                edge_of_node[node] = -1


@inner
def _cross(xy: Floats, a: int, b: int, c: int, d: int) -> bool:
    """Whether the lines ab and cd between vertices cross, other than at an end."""
    return _side(xy, a, b, c) * _side(xy, a, b, d) < 0.0 and _side(xy, c, d, a) * _side(xy, c, d, b) < 0.0


@inner
def _side(xy: Floats, a: int, b: int, vertex: int) -> float:
    """Positive for a vertex to the left of ab, negative to its right, and 0 for a and b themselves."""
    if vertex in (a, b):
        return 0.0
    return turn(xy[a, 0], xy[a, 1], xy[b, 0], xy[b, 1], xy[vertex, 0], xy[vertex, 1])


@kernel
def _find_crossings(
    vertices: GraphVertices, nearby: _Nearby, piece_offsets: Ints, is_kept: Bools, rows: Ints, places: Floats
) -> int:
    """List rows (edge, constraint) that cross, and return their number. One beyond the rows given asks for more room.

    The pairs name edges as they were before bending, and `piece_offsets` leads from those to their pieces.
    """
    xy, on_constraint = vertices.xy, vertices.constraint
    edges, constraints, pairs = nearby
    count = 0
    for pair in range(len(pairs)):
        constraint = pairs[pair, 1]
        c, d = constraints[constraint, 0], constraints[constraint, 1]
        cx, cy = xy[c, 0], xy[c, 1]
        dx, dy = xy[d, 0], xy[d, 1]
        for edge in range(piece_offsets[pairs[pair, 0]], piece_offsets[pairs[pair, 0] + 1]):
            a, b = edges[edge, 0], edges[edge, 1]
            is_a_on = a in (c, d) or on_constraint[a] == constraint
            is_b_on = b in (c, d) or on_constraint[b] == constraint
            if is_a_on and is_b_on:
                is_kept[edge] = False
            if is_a_on or is_b_on:
                continue
            ax, ay = xy[a, 0], xy[a, 1]
            bx, by = xy[b, 0], xy[b, 1]
            side_a = turn(cx, cy, dx, dy, ax, ay)
            side_b = turn(cx, cy, dx, dy, bx, by)
            if (side_a > 0.0) != (side_b > 0.0):
                s = side_a / (side_a - side_b)
                t = nearest_on_segment(cx, cy, dx, dy, ax + s * (bx - ax), ay + s * (by - ay))[0]
                if 0.0 < t < 1.0:
                    if count < len(rows):
                        rows[count, 0], rows[count, 1] = edge, constraint
                        places[count, 0], places[count, 1] = s, t
                    count += 1
    return count
