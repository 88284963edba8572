"""Clips planar outlines, convex or not, by planes.

A plane is a row (a, b, c, d) with a unit normal that points outwards: it keeps the points with ax + by + cz <= d.
"""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, following, offsets_of, row_of, take_rows
from dfnagg.geometry.boxtree import outline_boxes


class Clipped(NamedTuple):
    """Pieces of outlines, and the outline that each came from, in ascending order."""

    vertices: Floats
    offsets: Ints
    source: Ints

    def take(self, rows: Ints) -> "Clipped":
        offsets, entries = take_rows(self.offsets, rows)
        return Clipped(self.vertices.take(entries, axis=0), offsets, self.source[rows])


def box_planes(box: Floats) -> Floats:
    """The faces of a box, in the order xmin, xmax, ymin and so on."""
    outwards = np.tile([-1.0, 1.0], 3)[:, None]
    planes: Floats = outwards * np.column_stack([np.repeat(np.eye(3), 2, axis=0), box.T.ravel()])
    return planes


def depths(points: Floats, plane: Floats) -> Floats:
    """How far points are inside a plane. It is no matrix product, whose rounding can depend on a point's row."""
    found: Floats = plane[3] - sum(plane[axis] * points[..., axis] for axis in np.flatnonzero(plane[:3]))
    return found


def is_oblique(planes: Floats) -> Bools:
    oblique: Bools = np.count_nonzero(planes[..., :3], axis=-1) > 1
    return oblique


def clip_outlines(vertices: Floats, offsets: Ints, planes: Floats, margin: float, flush: float = 0.0) -> Clipped:
    """The pieces of the outlines inside all the planes.

    A vertex within `margin` of a plane counts as lying on it. So does a whole outline within `flush` of an oblique
    one, since rounded coordinates scatter round such a plane.

    >>> square = np.array([(0.0, 0, 0), (2, 0, 0), (2, 2, 0), (0, 2, 0)])
    >>> clip_outlines(square, np.array([0, 4]), np.array([(1.0, 0, 0, 0.5)]), 1e-9).vertices[:, :2].tolist()
    [[0.5, 2.0], [0.0, 2.0], [0.0, 0.0], [0.5, 0.0]]
    """
    given = Clipped(vertices, offsets, np.arange(len(offsets) - 1))
    low, high = np.hsplit(outline_boxes(vertices, offsets), 2)
    whole = np.ones(len(low), bool)
    for plane in planes:
        whole &= depths(np.where(plane[:3] > 0, high, low), plane) >= -margin
    if whole.all():
        return given
    rest = given.take(np.flatnonzero(~whole))
    for plane, oblique in zip(planes, is_oblique(planes), strict=True):
        depth, starts = depths(rest.vertices, plane), rest.offsets[:-1]
        cut = np.minimum.reduceat(depth, starts) < -margin
        if oblique:
            cut &= np.maximum.reduceat(np.abs(depth), starts) > flush
        if cut.any():
            numbered = rest._replace(source=np.arange(len(cut)))
            pieces = _with_pieces(numbered, ~cut, _cut(numbered.take(np.flatnonzero(cut)), plane, margin))
            rest = pieces._replace(source=rest.source[pieces.source])
    return _with_pieces(given, whole, rest)


def _with_pieces(outlines: Clipped, kept: Bools, pieces: Clipped) -> Clipped:
    """The outlines that are kept, and in place of the others their pieces."""
    both = Clipped(
        np.concatenate([outlines.vertices, pieces.vertices]),
        np.concatenate([outlines.offsets, outlines.offsets[-1] + pieces.offsets[1:]]),
        np.concatenate([outlines.source, pieces.source]),
    )
    rows = np.flatnonzero(np.concatenate([kept, np.ones(len(pieces.source), bool)]))
    return both.take(rows[np.argsort(both.source[rows], kind="stable")])


def _cut(outlines: Clipped, plane: Floats, margin: float) -> Clipped:
    """The pieces on the inner side of a plane, of outlines that all reach beyond it.

    An outline falls into chains of vertices, each from where it enters to where it leaves.
    """
    vertices, offsets, source = outlines
    depth, after, before = depths(vertices, plane), following(offsets), np.empty(len(vertices), np.int64)
    inside, before[after] = depth > margin, np.arange(len(vertices))
    first, last = np.flatnonzero(inside & ~inside[before]), np.flatnonzero(inside & ~inside[after])
    if len(first) == 0:
        return outlines.take(first)
    own = np.searchsorted(offsets, first, side="right") - 1
    groups = offsets_of(np.unique(own, return_counts=True)[1])
    last = np.where(last < first, last[following(groups)], last)  # where a chain runs through the outline's start

    def on_plane(inner: Ints, outer: Ints) -> Floats:
        share = np.where(depth[outer] >= -margin, 1.0, depth[inner] / (depth[inner] - depth[outer]))
        points: Floats = vertices[outer] + (1 - share[:, None]) * (vertices[inner] - vertices[outer])
        if not is_oblique(plane):
            axis = np.abs(plane[:3]).argmax()
            points[share < 1, axis] = plane[3] * plane[axis]
        return points

    entries, exits = on_plane(first, before[first]), on_plane(last, after[last])
    start, size = offsets[own], np.diff(offsets)[own]
    spans = offsets_of((last - first) % size + 3)
    chain = row_of(spans)
    points = vertices[start[chain] + (np.arange(spans[-1]) + (first - start - spans[:-1] - 1)[chain]) % size[chain]]
    points[spans[:-1]], points[spans[1:] - 1] = entries, exits
    order, opens = _loops(entries, exits, groups)
    chains = Clipped(points, spans, source[own]).take(order)
    return Clipped(chains.vertices, chains.offsets[np.append(opens, True)], chains.source[opens])


def _loops(entries: Floats, exits: Floats, groups: Ints) -> tuple[Ints, Bools]:
    """The chains in the order of the pieces that they form, and which of those begin a piece.

    `groups` has the chains of each outline. Along the plane, its n-th exit continues with its n-th entry.
    """
    chains, group = np.arange(len(entries)), row_of(groups)
    high, low = (extreme.reduceat(extreme(entries, exits), groups[:-1]) for extreme in (np.maximum, np.minimum))
    along = (high - low).argmax(axis=1)[group]
    successor, leader, place = chains.copy(), chains.copy(), np.zeros(len(chains), np.int64)
    successor[np.lexsort((exits[chains, along], group))] = np.lexsort((entries[chains, along], group))
    for first in np.flatnonzero(successor != chains).tolist():  # none, where the outlines are convex
        chain = first
        while leader[first] == first and (further := successor[chain]) != first:
            leader[further], place[further], chain = first, place[chain] + 1, further
    order = np.lexsort((place, leader))
    return order, place[order] == 0
