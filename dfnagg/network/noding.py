"""Splits outlines and traces at each other, until on every sheet they form a planar graph.

A *line* is a side of an outline, or a trace. It is a chain of straight *pieces* between nodes, and starts as one.
Each round finds three kinds of event, and applies them all:

- two nodes that are close *merge*;
- a piece *bends* through a node that is close to it;
- two pieces that *cross* get a new node there.

This is iterated snap rounding. Closeness counts only *on one sheet*; a change to a trace reaches its other sheet
because both hold the same piece. Nothing is joined for being close in 3D.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, concatenated, offsets_of, row_of, span_rows, spans_of, take_rows
from dfnagg.errors import InputError, listing
from dfnagg.geometry.boxtree import build_box_trees, segment_boxes, within_pair_limit
from dfnagg.geometry.polygon import nearest_on_segment, project_corners, turn
from dfnagg.network.sheets import Sheets
from dfnagg.runtime.jit import kernel
from dfnagg.runtime.workers import Workers
from dfnagg.sorting import group_by, lexical_order
from dfnagg.unionfind import lowest_connected

#: Nodes merge within this many resolutions, and pieces bend through nodes within one. Above the square root of 2,
#: every bend makes two pieces that are both shorter than the one they replace, so bending cannot go on for ever.
MERGE = 1.5
#: After this many rounds, each further one coarsens the resolution of the sheets that have not settled.
_PLAIN_ROUNDS = 20
_MAX_ROUNDS = 60
#: The lines in one batch of parallel work on sheets.
BLOCK_LINES = 2**14

_NO_EVENT, _MERGE, _BEND, _CROSS = -1, 0, 1, 2


class Pieces(NamedTuple):
    """The pieces of all lines, as a ragged list with a row for each line."""

    #: The position of each node.
    nodes: Floats
    #: The two nodes of each piece.
    ends: Ints
    offsets: Ints


class SheetLines(NamedTuple):
    """The lines on each sheet, in ascending order, as a ragged list."""

    offsets: Ints
    line: Ints

    def pieces_on(self, sheets: Ints, pieces: Pieces) -> tuple[Ints, Ints]:
        """The pieces on some sheets, as offsets and numbers."""
        line_offsets, rows = take_rows(self.offsets, sheets)
        offsets, piece = take_rows(pieces.offsets, self.line[rows])
        return offsets[line_offsets], piece


class _Events(NamedTuple):
    """What one round found. A place along a piece goes from 0 to 1."""

    #: Rows (node, node).
    merges: Ints
    #: Rows (piece, node).
    bends: Ints
    bend_places: Floats
    #: Rows (piece, piece).
    crosses: Ints
    #: Rows of the places along both pieces.
    cross_places: Floats


class Noded(NamedTuple):
    """The pieces once they have settled."""

    pieces: Pieces
    #: Per sheet: the resolution that was used.
    resolution: Floats
    #: Per sheet: the widest distance that was snapped across.
    snapped: Floats


def node_pieces(
    pieces: Pieces, lines: SheetLines, sheets: Sheets, resolution: Floats, limit: int, workers: Workers
) -> Noded:
    """Merge and split until no two pieces on a sheet meet or come close except at a common node.

    Of merged nodes, the first stays in place. More than `limit` close pairs of pieces raise TooManyPairs.
    """
    unsettled = np.arange(len(sheets))
    snapped = np.zeros(len(sheets))
    for round_number in range(_MAX_ROUNDS):
        if round_number >= _PLAIN_ROUNDS:  # two sheets keep undoing each other's work: let both see one node there
            resolution = resolution.copy()
            resolution[unsettled] = np.minimum(1.3 * resolution[unsettled].max(), sheets.slack[unsettled])
        spans = spans_of(offsets_of(np.diff(lines.offsets)[unsettled]), BLOCK_LINES)
        search = partial(_events_on, pieces, lines, sheets, resolution, limit)
        found = workers.stream(search, [unsettled[span] for span in spans], "crossing traces")
        widest, *events = concatenated(within_pair_limit(limit, found))
        if not any(map(len, events)):
            return Noded(pieces, resolution, snapped)
        if (resolution[unsettled] > sheets.round_off).any():
            snapped[unsettled] = np.maximum(snapped[unsettled], widest)
        pieces, has_changed = _apply(pieces, _Events(*events), workers)
        unsettled = np.flatnonzero(np.logical_or.reduceat(has_changed[lines.line], lines.offsets[:-1]))
    raise InputError(
        f"traces crowd too closely to settle on {listing('fracture', sheets.ids[unsettled])}; try a smaller --tolerance"
    )


def _events_on(
    pieces: Pieces, lines: SheetLines, sheets: Sheets, resolution: Floats, limit: int, block: Ints
) -> tuple[Any, ...]:
    """The number of close pairs of pieces on a block of sheets, each sheet's widest snap, and the `_Events`."""
    nodes = pieces.nodes
    offsets, piece = lines.pieces_on(block, pieces)
    sheet = row_of(offsets)
    ends = pieces.ends.take(piece, axis=0)
    xy = project_corners(nodes, 2 * offsets, ends.ravel(), block, sheets.origins, sheets.axes)
    reach = resolution[block][sheet]
    boxes = segment_boxes(xy, np.arange(len(xy)).reshape(-1, 2), reach)
    pairs = build_box_trees(boxes, offsets).search(boxes, sheet, limit)

    room = len(piece) + 16
    while True:
        rows = np.empty((room, 4), np.int64)
        places = np.empty((room, 2))
        count = _find_events(xy, ends, reach, pairs, rows, places)
        if count <= room:
            break
        room = count
    kind, first, second, own_piece = rows[:count].T
    merges, bends, crosses = (np.flatnonzero(kind == wanted) for wanted in (_MERGE, _BEND, _CROSS))

    # A snap reaches from its second node to its first, or to a place on its piece.
    start, end = nodes.take(ends.take(first[bends], axis=0).T, axis=0)
    targets = np.vstack([nodes[first[merges]], start + places[bends, :1] * (end - start)])
    snaps = np.concatenate([merges, bends])
    widest = np.zeros(len(block))
    np.maximum.at(widest, sheet[own_piece[snaps]], np.linalg.norm(nodes.take(second[snaps], axis=0) - targets, axis=1))

    events = _Events(
        merges=rows[merges, 1:3],
        bends=np.column_stack([piece[first[bends]], second[bends]]),
        bend_places=places[bends, 0],
        crosses=piece[rows[crosses, 1:3]],
        cross_places=places[crosses],
    )
    return len(pairs), widest, *events


@kernel
def _find_events(xy: Floats, ends: Ints, resolution: Floats, pairs: Ints, rows: Ints, places: Floats) -> int:
    """List the events between pairs of pieces, and return their number. One beyond the rows given asks for more room.

    Rows are (_MERGE, node, node), (_BEND, piece, node) or (_CROSS, piece, piece), and then a piece that takes part.
    Piece `i` has the points `xy[2 * i]` and `xy[2 * i + 1]`. Distances are squared.
    """
    count = 0
    for pair in range(len(pairs)):
        i, j = pairs[pair, 0], pairs[pair, 1]
        ax, ay = xy[2 * i, 0], xy[2 * i, 1]
        bx, by = xy[2 * i + 1, 0], xy[2 * i + 1, 1]
        near = resolution[i] * resolution[i]
        may_cross = i < j  # each pair comes both ways round
        for step in range(3):
            kind = _NO_EVENT
            first, second = i, j
            s = t = 0.0
            if step < 2:  # an end of j against i
                node = ends[j, step]
                x, y = xy[2 * j + step, 0], xy[2 * j + step, 1]
                for end in range(2):
                    dx, dy = x - xy[2 * i + end, 0], y - xy[2 * i + end, 1]
                    if node != ends[i, end] and dx * dx + dy * dy <= MERGE * MERGE * near:
                        kind = _MERGE
                        first, second = ends[i, end], node
                if node == ends[i, 0] or node == ends[i, 1]:
                    may_cross = False
                else:
                    s, distance = nearest_on_segment(ax, ay, bx, by, x, y)
                    if kind == _NO_EVENT and distance <= near:
                        kind = _BEND
                        second = node
                    may_cross &= distance > near
            elif may_cross:  # piece i, from a to b, against piece j, from c to d
                cx, cy = xy[2 * j, 0], xy[2 * j, 1]
                dx, dy = xy[2 * j + 1, 0], xy[2 * j + 1, 1]
                side_a = turn(cx, cy, dx, dy, ax, ay)
                side_b = turn(cx, cy, dx, dy, bx, by)
                if (side_a > 0.0) != (side_b > 0.0):
                    s = side_a / (side_a - side_b)
                    t, distance = nearest_on_segment(cx, cy, dx, dy, ax + s * (bx - ax), ay + s * (by - ay))
                    is_a_clear = nearest_on_segment(cx, cy, dx, dy, ax, ay)[1] > near
                    if distance <= near and is_a_clear and nearest_on_segment(cx, cy, dx, dy, bx, by)[1] > near:
                        kind = _CROSS
            if kind != _NO_EVENT:
                if count < len(rows):
                    rows[count, 0] = kind
                    rows[count, 1], rows[count, 2] = first, second
                    rows[count, 3] = i
                    places[count, 0], places[count, 1] = s, t
                count += 1
    return count


def _apply(pieces: Pieces, events: _Events, workers: Workers) -> tuple[Pieces, Bools]:
    """The pieces after the events, and for each line whether it changed."""
    # A new node at each crossing.
    order = np.argsort(events.crosses[:, 0], kind="stable")
    crosses = events.crosses[order]
    cross_places = events.cross_places[order]
    nodes = pieces.nodes
    if len(crosses):
        start, end = nodes[pieces.ends[crosses[:, 0]].T]
        nodes = np.vstack([nodes, start + cross_places[:, :1] * (end - start)])
    new_nodes = np.arange(len(pieces.nodes), len(nodes))
    survivor = lowest_connected(len(nodes), 2 * np.arange(len(events.merges) + 1), events.merges.ravel())

    # Each split is of a piece, at a node, at a place along it. They are sorted into spans of lines.
    piece = np.concatenate([events.bends[:, 0], *crosses.T])
    node = np.concatenate([events.bends[:, 1], new_nodes, new_nodes])
    place = np.concatenate([events.bend_places, *cross_places.T])
    spans = spans_of(pieces.offsets)
    first_pieces = pieces.offsets[[span.start for span in spans]]
    split_offsets, splits = group_by(np.searchsorted(first_pieces, piece, side="right") - 1, len(spans))

    def reroute(number: int) -> tuple[Ints, Ints, Bools]:
        offsets, rows = span_rows(pieces.offsets, spans[number])
        own = splits[split_offsets[number] : split_offsets[number + 1]]
        return _reroute(pieces.ends[rows], offsets, survivor, piece[own] - rows.start, node[own], place[own])

    ends, counts, has_changed = concatenated(workers.map(reroute, range(len(spans)), "splitting traces"))
    return Pieces(nodes, ends, offsets_of(counts)), has_changed


def _reroute(
    ends: Ints, offsets: Ints, survivor: Ints, piece: Ints, node: Ints, place: Floats
) -> tuple[Ints, Ints, Bools]:
    """Lead some lines through further nodes, and through the survivors of merges.

    Returns the new pieces, each line's count of them, and whether it changed.
    """
    line = row_of(offsets)
    merged_ends = survivor[ends]
    has_changed = np.zeros(len(offsets) - 1, bool)
    has_changed[line[piece]] = True
    has_changed[line[np.flatnonzero(merged_ends != ends) // 2]] = True
    if not has_changed.any():
        return ends, np.diff(offsets), has_changed
    ends, piece_offsets = split_lines(merged_ends, piece, place, survivor[node])
    ends, line = _cancel_returns(ends, np.repeat(line, np.diff(piece_offsets)))
    return ends, np.bincount(line, minlength=len(has_changed)), has_changed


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
    order, runs = same_pieces(line, ends)
    net_passes = np.add.reduceat(np.sign(ends[:, 1] - ends[:, 0])[order], runs)  # from the lower node to the higher
    kept = np.repeat(order[runs], np.abs(net_passes))
    should_ascend = np.repeat(net_passes > 0, np.abs(net_passes))
    start, end = ends[kept, 0], ends[kept, 1]
    is_right_way = (start < end) == should_ascend
    return np.column_stack([np.where(is_right_way, start, end), np.where(is_right_way, end, start)]), line[kept]


def same_pieces(group: Ints, ends: Ints) -> tuple[Ints, Ints]:
    """The stable order of pieces by group, lower node and higher node, and where in it each run of equals starts."""
    low, high = np.minimum(*ends.T), np.maximum(*ends.T)
    order = lexical_order(group, low, high)
    starts_run = np.zeros(len(group), bool)
    for key in (group, low, high):
        starts_run |= np.diff(key[order], prepend=-1) != 0
    return order, np.flatnonzero(starts_run)
