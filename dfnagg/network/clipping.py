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
    """Whether each plane is parallel to no face of a box."""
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
    is_whole = np.ones(len(low), bool)
    for plane in planes:
        outermost = np.where(plane[:3] > 0, high, low)
        is_whole &= depths(outermost, plane) >= -margin
    if is_whole.all():
        return given
    rest = given.take(np.flatnonzero(~is_whole))
    for plane in planes:
        depth = depths(rest.vertices, plane)
        is_cut = np.minimum.reduceat(depth, rest.offsets[:-1]) < -margin
        if is_oblique(plane):
            is_cut &= np.maximum.reduceat(np.abs(depth), rest.offsets[:-1]) > flush
        if is_cut.any():
            numbered = rest._replace(source=np.arange(len(is_cut)))
            pieces = _with_pieces(numbered, ~is_cut, _cut(numbered.take(np.flatnonzero(is_cut)), plane, margin))
            rest = pieces._replace(source=rest.source[pieces.source])
    return _with_pieces(given, is_whole, rest)


def _with_pieces(outlines: Clipped, is_kept: Bools, pieces: Clipped) -> Clipped:
    """The outlines that are kept, and in place of the others their pieces."""
    both = Clipped(
        np.concatenate([outlines.vertices, pieces.vertices]),
        np.concatenate([outlines.offsets, outlines.offsets[-1] + pieces.offsets[1:]]),
        np.concatenate([outlines.source, pieces.source]),
    )
    rows = np.flatnonzero(np.concatenate([is_kept, np.ones(len(pieces.source), bool)]))
    return both.take(rows[np.argsort(both.source[rows], kind="stable")])


def _cut(outlines: Clipped, plane: Floats, margin: float) -> Clipped:
    """The pieces on the inner side of a plane, of outlines that all reach beyond it.

    An outline falls into *chains* of vertices, each from where it enters to where it leaves. A piece is one or more.
    """
    vertices, offsets, source = outlines
    depth = depths(vertices, plane)
    is_inside = depth > margin
    after = following(offsets)
    before = np.empty(len(vertices), np.int64)
    before[after] = np.arange(len(vertices))

    # The first and the last inner vertex of each chain.
    first = np.flatnonzero(is_inside & ~is_inside[before])
    last = np.flatnonzero(is_inside & ~is_inside[after])
    if len(first) == 0:
        return outlines.take(first)
    outline = np.searchsorted(offsets, first, side="right") - 1
    groups = offsets_of(np.unique(outline, return_counts=True)[1])
    last = np.where(last < first, last[following(groups)], last)  # where a chain runs through the outline's start

    def on_plane(inner: Ints, outer: Ints) -> Floats:
        """Where the sides between these vertices meet the plane."""
        share = np.where(depth[outer] >= -margin, 1.0, depth[inner] / (depth[inner] - depth[outer]))
        points: Floats = vertices[outer] + (1 - share[:, None]) * (vertices[inner] - vertices[outer])
        if not is_oblique(plane):  # exactly on a face of the box
            axis = np.abs(plane[:3]).argmax()
            points[share < 1, axis] = plane[3] * plane[axis]
        return points

    entries = on_plane(first, before[first])
    exits = on_plane(last, after[last])

    # The points of each chain: its entry, its inner vertices, and its exit.
    start = offsets[outline]
    size = np.diff(offsets)[outline]
    chain_offsets = offsets_of((last - first) % size + 3)
    chain = row_of(chain_offsets)
    place_in_outline = np.arange(chain_offsets[-1]) + (first - start - chain_offsets[:-1] - 1)[chain]
    points = vertices[start[chain] + place_in_outline % size[chain]]
    points[chain_offsets[:-1]] = entries
    points[chain_offsets[1:] - 1] = exits

    order, starts_piece = _link_chains(entries, exits, groups)
    chains = Clipped(points, chain_offsets, source[outline]).take(order)
    return Clipped(chains.vertices, chains.offsets[np.append(starts_piece, True)], chains.source[starts_piece])


def _link_chains(entries: Floats, exits: Floats, groups: Ints) -> tuple[Ints, Bools]:
    """The chains in the order of the pieces that they form, and which of those begin a piece.

    `groups` has the offsets of each outline's chains. Along the plane, its n-th exit continues with its n-th entry.
    """
    chains = np.arange(len(entries))
    group = row_of(groups)
    high = np.maximum.reduceat(np.maximum(entries, exits), groups[:-1])
    low = np.minimum.reduceat(np.minimum(entries, exits), groups[:-1])
    axis = (high - low).argmax(axis=1)[group]
    successor = chains.copy()
    successor[np.lexsort((exits[chains, axis], group))] = np.lexsort((entries[chains, axis], group))

    # Follow each cycle of successors from its lowest chain. There are none where the outlines are convex.
    leader = chains.copy()
    place = np.zeros(len(chains), np.int64)
    for first in np.flatnonzero(successor != chains).tolist():
        if leader[first] != first:
            continue
        chain = first
        while successor[chain] != first:
            leader[successor[chain]] = first
            place[successor[chain]] = place[chain] + 1
            chain = successor[chain]
    order = np.lexsort((place, leader))
    return order, place[order] == 0
