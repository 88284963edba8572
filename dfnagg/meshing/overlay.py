"""Lays the constraints over a triangulation, and makes one planar graph of the two.

Constraints never move. Where the triangulation nearly meets them, it yields: a vertex moves onto the node or constraint
beside it, and an edge bends through the node beside it. What is left crosses cleanly.
"""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints
from dfnagg.geometry.boxtree import plant, segment_boxes
from dfnagg.geometry.polygon import nearest_on_segment, turn
from dfnagg.mesh.edges import find_edges
from dfnagg.meshing.batch import Batch
from dfnagg.meshing.triangulation import Triangulation
from dfnagg.network.noding import split_lines
from dfnagg.runtime.jit import kernel


class Graph(NamedTuple):
    """A planar straight-line graph on each sheet of a batch. The first vertices are the batch's nodes."""

    xy: Floats
    sheet: Ints
    #: Per vertex: the constraint that it lies strictly inside (or -1), and how far along, from 0 to 1.
    host: Ints
    along: Floats
    #: Per edge: its two vertices, the constraint that it is part of (or -1), and its direction. That is the direction
    #: of the line it was cut from, which stays accurate however short the edge is.
    ends: Ints
    constraint: Ints
    direction: Floats


class _Nearby(NamedTuple):
    """The ends of the triangulation's edges and of the constraints, and the pairs (edge, constraint) that may meet."""

    soft: Ints
    hard: Ints
    pairs: Ints


class _Snaps(NamedTuple):
    """Per vertex: the node that it becomes (or itself), or the constraint that it moves onto and how far along."""

    becomes: Ints
    host: Ints
    along: Floats


def overlay(batch: Batch, mesh: Triangulation, give: float) -> Graph:
    """The triangulation yields by up to `give` times the height of the triangles there."""
    xy, nodes, triangles = mesh.xy.copy(), len(batch.xy), len(mesh.triangles)
    edges = find_edges(3 * np.arange(triangles + 1), mesh.triangles.ravel(), np.zeros(triangles, np.int64), len(xy))
    soft, interior = edges.points, np.bincount(edges.of_corner) == 2
    reach = np.maximum(give * _least_heights(xy, mesh.triangles), batch.noise)
    hard_boxes = segment_boxes(xy, batch.ends, np.zeros(len(batch.ends)))
    soft_boxes = segment_boxes(xy, soft, 2 * (reach[soft[:, 0]] + reach[soft[:, 1]]))
    pairs = plant(hard_boxes, batch.offsets).search(soft_boxes, mesh.sheet[soft[:, 0]])

    becomes, host, along = np.arange(len(xy)), np.full(len(xy), -1), np.zeros(len(xy))
    snaps = _Snaps(becomes, host, along)
    _snap_vertices(xy, nodes, _Nearby(soft, batch.ends, pairs), reach, np.full(len(xy), np.inf), snaps)
    edge_reach, soft = np.minimum(reach[soft[:, 0]], reach[soft[:, 1]]), becomes[soft]
    pairs = pairs.compress(interior[pairs[:, 0]], axis=0)
    bender, place, distance = np.full(nodes, -1), np.zeros(nodes), np.full(nodes, np.inf)
    distance[soft[soft < nodes]] = -1.0  # these nodes are vertices of the triangulation already
    _bend_edges(xy, _Nearby(soft, batch.ends, pairs), edge_reach, distance, bender, place)
    bent = np.flatnonzero(bender >= 0)
    soft, soft_offsets = split_lines(soft, bender[bent], place[bent], bent)

    kept = np.repeat(interior, np.diff(soft_offsets)) & (soft[:, 0] != soft[:, 1])
    crossings, places = np.empty((len(pairs), 2), np.int64), np.empty((len(pairs), 2))
    arguments = xy, _Nearby(soft, batch.ends, pairs), soft_offsets, host, kept
    while (count := _cross(*arguments, crossings, places)) > len(crossings):
        crossings, places = np.empty((count, 2), np.int64), np.empty((count, 2))
    real = kept[crossings[:count, 0]]
    (crossed, cutter), (on_soft, on_hard) = crossings[:count][real].T, places[:count][real].T
    start, end = xy.take(batch.ends[cutter].T, axis=0)
    new = len(xy) + np.arange(len(cutter))
    xy = np.vstack([xy, start + on_hard[:, None] * (end - start)])
    host, along = np.concatenate([host, cutter]), np.concatenate([along, on_hard])

    soft = soft.compress(kept, axis=0)
    soft_ends, soft_offsets = split_lines(soft, (np.cumsum(kept) - 1)[crossed], on_soft, new)
    hosted = np.flatnonzero(host >= 0)
    hard_ends, hard_offsets = split_lines(batch.ends, host[hosted], along[hosted], hosted)
    lines, counts = np.vstack([batch.ends, soft]), np.concatenate([np.diff(hard_offsets), np.diff(soft_offsets)])
    direction = xy.take(lines[:, 1], axis=0) - xy.take(lines[:, 0], axis=0)
    direction /= np.sqrt(direction[:, 0] ** 2 + direction[:, 1] ** 2)[:, None]
    constraint = np.repeat(np.concatenate([np.arange(len(batch.ends)), np.full(len(soft), -1)]), counts)
    sheet = np.concatenate([mesh.sheet, mesh.sheet[batch.ends[cutter, 0]]])
    return Graph(xy, sheet, host, along, np.vstack([hard_ends, soft_ends]), constraint, np.repeat(direction, counts, 0))


@kernel
def _least_heights(xy: Floats, triangles: Ints) -> Floats:
    """For each vertex, the least height of the triangles around it; infinite where there is none."""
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
def _snap_vertices(xy: Floats, nodes: int, nearby: _Nearby, reach: Floats, best: Floats, snaps: _Snaps) -> None:
    """Each added vertex becomes the nearest node within its reach, or else moves onto the nearest constraint."""
    soft, hard, pairs = nearby
    becomes, host, along = snaps
    for pair in range(len(pairs)):
        constraint = pairs[pair, 1]
        a, b = hard[constraint, 0], hard[constraint, 1]
        for end in range(2):
            vertex = soft[pairs[pair, 0], end]
            x, y, limit = xy[vertex, 0], xy[vertex, 1], reach[vertex] * reach[vertex]
            t, distance = nearest_on_segment(xy[a, 0], xy[a, 1], xy[b, 0], xy[b, 1], x, y)
            if vertex < nodes or distance > limit:
                continue
            if becomes[vertex] == vertex and distance < best[vertex]:
                best[vertex], host[vertex], along[vertex] = distance, constraint, t
            node = a if t < 0.5 else b
            distance = (xy[node, 0] - x) ** 2 + (xy[node, 1] - y) ** 2
            if distance <= 4.0 * limit and (becomes[vertex] == vertex or distance < best[vertex]):
                best[vertex], host[vertex], becomes[vertex] = distance, -1, node
    for vertex in range(nodes, len(xy)):
        if host[vertex] >= 0:
            a, b = hard[host[vertex], 0], hard[host[vertex], 1]
            for axis in range(2):
                xy[vertex, axis] = xy[a, axis] + along[vertex] * (xy[b, axis] - xy[a, axis])


@kernel
def _bend_edges(xy: Floats, nearby: _Nearby, reach: Floats, best: Floats, bender: Ints, place: Floats) -> None:
    """Give each node to the nearest edge that has it within reach. With one edge per node, bent edges cannot cross."""
    soft, hard, pairs = nearby
    for pair in range(len(pairs)):
        edge = pairs[pair, 0]
        a, b = soft[edge, 0], soft[edge, 1]
        for end in range(2):
            node = hard[pairs[pair, 1], end]
            t, distance = nearest_on_segment(xy[a, 0], xy[a, 1], xy[b, 0], xy[b, 1], xy[node, 0], xy[node, 1])
            if 0.0 < t < 1.0 and distance <= reach[edge] * reach[edge] and distance < best[node]:
                best[node], bender[node], place[node] = distance, edge, t


@kernel
def _cross(
    xy: Floats, nearby: _Nearby, soft_offsets: Ints, host: Ints, kept: Bools, crossings: Ints, places: Floats
) -> int:
    """Find where edges cross constraints, and give up those that run along one. A count beyond the rows needs room.

    The pairs name edges as they were before bending, and `soft_offsets` leads from those to their pieces.
    """
    soft, hard, pairs = nearby
    count = 0
    for pair in range(len(pairs)):
        constraint = pairs[pair, 1]
        c, d = hard[constraint, 0], hard[constraint, 1]
        cx, cy, dx, dy = xy[c, 0], xy[c, 1], xy[d, 0], xy[d, 1]
        for edge in range(soft_offsets[pairs[pair, 0]], soft_offsets[pairs[pair, 0] + 1]):
            a, b = soft[edge, 0], soft[edge, 1]
            a_on, b_on = a in (c, d) or host[a] == constraint, b in (c, d) or host[b] == constraint
            if a_on and b_on:
                kept[edge] = False
            if a_on or b_on:
                continue
            ax, ay, bx, by = xy[a, 0], xy[a, 1], xy[b, 0], xy[b, 1]
            at_a, at_b = turn(cx, cy, dx, dy, ax, ay), turn(cx, cy, dx, dy, bx, by)
            if (at_a > 0.0) != (at_b > 0.0):
                s = at_a / (at_a - at_b)
                t = nearest_on_segment(cx, cy, dx, dy, ax + s * (bx - ax), ay + s * (by - ay))[0]
                if 0.0 < t < 1.0:
                    if count < len(crossings):
                        crossings[count, 0], crossings[count, 1] = edge, constraint
                        places[count, 0], places[count, 1] = s, t
                    count += 1
    return count
