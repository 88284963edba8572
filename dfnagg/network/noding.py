"""Splits outlines and traces at each other, until on every sheet they form a planar graph.

This is iterated snap rounding. Nodes are merged, and pieces bent through nodes, only for being close *on one sheet*;
a change to a trace reaches its other sheet because both hold the same piece. Nothing is joined for being close in 3D.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, concatenated, offsets_of, row_of, span_rows, spans_of, take_rows
from dfnagg.errors import InputError, listing
from dfnagg.geometry.boxtree import at_most, plant, segment_boxes
from dfnagg.geometry.polygon import nearest_on_segment, project_corners, turn
from dfnagg.network.sheets import Sheets
from dfnagg.runtime.jit import kernel
from dfnagg.runtime.workers import Workers
from dfnagg.sorting import group_by, lexical_order
from dfnagg.unionfind import lowest_connected

#: Nodes merge within this many resolutions, and pieces bend through nodes within one. Above the square root of 2,
#: every bend makes two pieces that are both shorter than the one they replace, so bending cannot go on for ever.
MERGE = 1.5
PATIENCE, MAX_ROUNDS = 20, 60

_MERGE, _BEND, _CROSS = 0, 1, 2
#: The lines in one batch of parallel work on sheets.
BLOCK_LINES = 2**14


class Pieces(NamedTuple):
    """Straight pieces between nodes, grouped by the *line* that they are part of: a side of an outline, or a trace."""

    nodes: Floats
    ends: Ints
    offsets: Ints


class Lines(NamedTuple):
    """The lines on each sheet, in ascending order."""

    offsets: Ints
    line: Ints

    def pieces_on(self, sheets: Ints, pieces: Pieces) -> tuple[Ints, Ints]:
        """Offsets and numbers of the pieces on some sheets."""
        line_offsets, rows = take_rows(self.offsets, sheets)
        offsets, piece = take_rows(pieces.offsets, self.line[rows])
        return offsets[line_offsets], piece


class _Events(NamedTuple):
    #: Rows (node, node) to merge.
    merges: Ints
    #: Rows (piece, node) to bend through, and the place along the piece.
    bends: Ints
    bend_places: Floats
    #: Rows (piece, piece) that cross, and the places along both.
    crosses: Ints
    cross_places: Floats


class Noded(NamedTuple):
    pieces: Pieces
    #: Per sheet: the resolution that was used, and the widest distance that was snapped across.
    resolution: Floats
    snapped: Floats


def node_pieces(
    pieces: Pieces, lines: Lines, sheets: Sheets, resolution: Floats, limit: int, workers: Workers
) -> Noded:
    """Merge and split until no two pieces on a sheet meet or come close except at a common node.

    Of merged nodes, the first stays in place.
    """
    unsettled, snapped = np.arange(len(sheets)), np.zeros(len(sheets))
    for attempt in range(MAX_ROUNDS):
        if attempt >= PATIENCE:  # two sheets keep undoing each other's work: let both see the knot as one node
            resolution = resolution.copy()
            resolution[unsettled] = np.minimum(1.3 * resolution[unsettled].max(), sheets.slack[unsettled])
        blocks = [unsettled[span] for span in spans_of(offsets_of(np.diff(lines.offsets)[unsettled]), BLOCK_LINES)]
        search = partial(_events_on, pieces, lines, sheets, resolution, limit)
        widest, *events = concatenated(at_most(limit, workers.stream(search, blocks, "crossing traces")))
        if not any(map(len, events)):
            return Noded(pieces, resolution, snapped)
        if (resolution[unsettled] > sheets.round_off).any():
            snapped[unsettled] = np.maximum(snapped[unsettled], widest)
        pieces, changed = _apply(pieces, _Events(*events), workers)
        unsettled = np.flatnonzero(np.logical_or.reduceat(changed[lines.line], lines.offsets[:-1]))
    raise InputError(
        f"traces crowd too closely to settle on {listing('fracture', sheets.ids[unsettled])}; try a smaller --tolerance"
    )


def _events_on(
    pieces: Pieces, lines: Lines, sheets: Sheets, resolution: Floats, limit: int, block: Ints
) -> tuple[Any, ...]:
    """On some sheets: the number of pairs of pieces that were tried, each sheet's widest snap, and the `_Events`."""
    offsets, piece = lines.pieces_on(block, pieces)
    sheet, nodes, ends = row_of(offsets), pieces.nodes, pieces.ends.take(piece, axis=0)
    xy, near = project_corners(nodes, 2 * offsets, ends.ravel(), block, sheets.origins, sheets.axes), resolution[block]
    boxes = segment_boxes(xy, np.arange(len(xy)).reshape(-1, 2), near[sheet])
    pairs = plant(boxes, offsets).search(boxes, sheet, limit)
    events, places = np.empty((len(piece) + 16, 4), np.int64), np.empty((len(piece) + 16, 2))
    while (count := _find_events(xy, ends, near[sheet], pairs, events, places)) > len(events):
        events, places = np.empty((count, 4), np.int64), np.empty((count, 2))
    merges, bends, crosses = (np.flatnonzero(events[:count, 0] == kind) for kind in (_MERGE, _BEND, _CROSS))

    start, end = nodes.take(ends.take(events[bends, 1], axis=0).T, axis=0)
    targets = np.vstack([nodes[events[merges, 1]], start + places[bends, :1] * (end - start)])
    snaps, widest = events.take(np.concatenate([merges, bends]), axis=0), np.zeros(len(block))
    np.maximum.at(widest, sheet[snaps[:, 3]], np.linalg.norm(nodes.take(snaps[:, 2], axis=0) - targets, axis=1))
    bent, crossed = np.column_stack([piece[events[bends, 1]], events[bends, 2]]), piece[events[crosses, 1:3]]
    return len(pairs), widest, *_Events(events[merges, 1:3], bent, places[bends, 0], crossed, places[crosses])


@kernel
def _find_events(xy: Floats, ends: Ints, resolution: Floats, pairs: Ints, events: Ints, places: Floats) -> int:
    """Events are rows (_MERGE, node, node), (_BEND, piece, node) and (_CROSS, piece, piece), with places along pieces.

    A fourth column has a piece that takes part. Piece `i` has the points `xy[2 * i]` and `xy[2 * i + 1]`. A count
    beyond the rows given asks for more room.
    """
    count = 0
    for pair in range(len(pairs)):
        i, j = pairs[pair, 0], pairs[pair, 1]
        ax, ay, bx, by = xy[2 * i, 0], xy[2 * i, 1], xy[2 * i + 1, 0], xy[2 * i + 1, 1]
        near = resolution[i] * resolution[i]
        apart = i < j
        for step in range(3):
            kind, first, second, s, t = -1, i, j, 0.0, 0.0
            if step < 2:  # an end of j against i; the opposite comes with the pair (j, i)
                node, x, y = ends[j, step], xy[2 * j + step, 0], xy[2 * j + step, 1]
                for end in range(2):
                    dx, dy = x - xy[2 * i + end, 0], y - xy[2 * i + end, 1]
                    if node != ends[i, end] and dx * dx + dy * dy <= MERGE * MERGE * near:
                        kind, first, second = _MERGE, ends[i, end], node
                if node == ends[i, 0] or node == ends[i, 1]:
                    apart = False
                else:
                    s, distance = nearest_on_segment(ax, ay, bx, by, x, y)
                    if kind < 0 and distance <= near:
                        kind, second = _BEND, node
                    apart &= distance > near
            elif apart:
                cx, cy, dx, dy = xy[2 * j, 0], xy[2 * j, 1], xy[2 * j + 1, 0], xy[2 * j + 1, 1]
                a, b = turn(cx, cy, dx, dy, ax, ay), turn(cx, cy, dx, dy, bx, by)
                if (a > 0.0) != (b > 0.0):
                    s = a / (a - b)
                    t, distance = nearest_on_segment(cx, cy, dx, dy, ax + s * (bx - ax), ay + s * (by - ay))
                    clear = nearest_on_segment(cx, cy, dx, dy, ax, ay)[1] > near
                    if distance <= near and clear and nearest_on_segment(cx, cy, dx, dy, bx, by)[1] > near:
                        kind = _CROSS
            if kind >= 0:
                if count < len(events):
                    events[count, 0], events[count, 1], events[count, 2], events[count, 3] = kind, first, second, i
                    places[count, 0], places[count, 1] = s, t
                count += 1
    return count


def _apply(pieces: Pieces, events: _Events, workers: Workers) -> tuple[Pieces, Bools]:
    """The pieces after the events, and for each line whether it changed."""
    order = np.argsort(events.crosses[:, 0], kind="stable")
    crosses, places = events.crosses[order], events.cross_places[order]
    start, end = pieces.nodes[pieces.ends[crosses[:, 0]].T]
    nodes = np.vstack([pieces.nodes, start + places[:, :1] * (end - start)]) if len(crosses) else pieces.nodes
    new = np.arange(len(pieces.nodes), len(nodes))
    survivor = lowest_connected(len(nodes), 2 * np.arange(len(events.merges) + 1), events.merges.ravel())
    split = np.concatenate([events.bends[:, 0], *crosses.T])
    node, along = np.concatenate([events.bends[:, 1], new, new]), np.concatenate([events.bend_places, *places.T])
    spans = spans_of(pieces.offsets)
    starts = pieces.offsets[[span.start for span in spans]]
    bounds, by_span = group_by(np.searchsorted(starts, split, side="right") - 1, len(spans))

    def redo(number: int) -> tuple[Ints, Ints, Bools]:
        (offsets, rows), own = span_rows(pieces.offsets, spans[number]), by_span[bounds[number] : bounds[number + 1]]
        return _rejoin(pieces.ends[rows], offsets, survivor, split[own] - rows.start, node[own], along[own])

    ends, counts, changed = concatenated(workers.map(redo, range(len(spans)), "splitting traces"))
    return Pieces(nodes, ends, offsets_of(counts)), changed


def _rejoin(
    ends: Ints, offsets: Ints, survivor: Ints, split: Ints, node: Ints, along: Floats
) -> tuple[Ints, Ints, Bools]:
    """Some lines' pieces, led through further nodes and the survivors; each line's count, and whether it changed."""
    line, moved = row_of(offsets), survivor[ends]
    changed = np.zeros(len(offsets) - 1, bool)
    changed[line[split]] = changed[line[np.flatnonzero(moved != ends) // 2]] = True
    if not changed.any():
        return ends, np.diff(offsets), changed
    moved, piece_offsets = split_lines(moved, split, along, survivor[node])
    ends, line = _cancel_returns(moved, np.repeat(line, np.diff(piece_offsets)))
    return ends, np.bincount(line, minlength=len(changed)), changed


def split_lines(lines: Ints, line: Ints, place: Floats, vertex: Ints) -> tuple[Ints, Ints]:
    """Split lines at vertices. Returns the pieces, in order along each line, and each line's offset among them."""
    order = lexical_order(line, place, vertex)
    counts = np.bincount(line, minlength=len(lines)) + 1
    pieces = np.repeat(lines, counts, axis=0)
    before = line[order] + np.arange(len(line))
    pieces[before, 1] = pieces[before + 1, 0] = vertex[order]
    return pieces, offsets_of(counts)


def _cancel_returns(ends: Ints, line: Ints) -> tuple[Ints, Ints]:
    """Remove stretches where a line steps to a node and straight back, as it does among nodes that then merge."""
    order, first = same_pieces(line, ends)
    net = np.add.reduceat(np.sign(ends[:, 1] - ends[:, 0])[order], first)
    kept, forward = np.repeat(order[first], np.abs(net)), np.repeat(net > 0, np.abs(net))
    start, end = ends[kept, 0], ends[kept, 1]
    right = (start < end) == forward
    return np.column_stack([np.where(right, start, end), np.where(right, end, start)]), line[kept]


def same_pieces(group: Ints, ends: Ints) -> tuple[Ints, Ints]:
    """The stable order of pieces by group, lower node and higher node, and where in it each run of equals starts."""
    low, high = np.minimum(*ends.T), np.maximum(*ends.T)
    order, new = lexical_order(group, low, high), np.zeros(len(group), bool)
    for key in (group, low, high):
        new |= np.diff(key[order], prepend=-1) != 0
    return order, np.flatnonzero(new)
