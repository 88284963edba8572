"""Splits outlines and traces at each other, until on every sheet they form a planar graph.

This is iterated snap rounding. Nodes are merged, and pieces bent through nodes, only for being close *on one sheet*;
a change to a trace reaches its other sheet because both hold the same piece. Nothing is joined for being close in 3D.
"""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.errors import InputError, listing
from dfnagg.geometry.boxtree import layers, overlapping_pairs, segment_boxes
from dfnagg.geometry.polygon import nearest_on_segment, project_corners, turn
from dfnagg.network.sheets import Sheets
from dfnagg.runtime.jit import kernel
from dfnagg.unionfind import lowest_connected

#: Nodes merge within this many resolutions, and pieces bend through nodes within one. Above the square root of 2,
#: every bend makes two pieces that are both shorter than the one they replace, so bending cannot go on for ever.
MERGE = 1.5
PATIENCE, MAX_ROUNDS = 20, 60

_MERGE, _BEND, _CROSS = 0, 1, 2


class Pieces(NamedTuple):
    """Straight pieces between nodes. Each is part of one *line*: a side of an outline, or a trace."""

    nodes: Floats
    ends: Ints
    line: Ints


class Noded(NamedTuple):
    pieces: Pieces
    #: Per sheet: the resolution that was used, and the widest distance that was snapped across.
    resolution: Floats
    snapped: Floats


def node_pieces(pieces: Pieces, line_sheets: Ints, sheets: Sheets, resolution: Floats, limit: int) -> Noded:
    """Merge and split until no two pieces on a sheet meet or come close except at a common node.

    `line_sheets` gives each line's one or two sheets, with -1 for none. Of merged nodes, the first stays in place.
    """
    unsettled, snapped = np.ones(len(sheets) + 1, bool), np.zeros(len(sheets))
    unsettled[-1] = False
    for attempt in range(MAX_ROUNDS):
        if attempt >= PATIENCE:  # two sheets keep undoing each other's work: let both see the knot as one node
            coarsest = 1.3 * resolution[unsettled[:-1]].max()
            resolution = np.where(unsettled[:-1], np.minimum(coarsest, sheets.slack), resolution)
        piece, which = np.nonzero(unsettled[line_sheets[pieces.line]])
        sheet = line_sheets[pieces.line[piece], which]
        ends = pieces.ends[piece]
        rows = np.arange(2 * len(piece) + 1)
        xy = project_corners(pieces.nodes, rows[::2].copy(), ends.ravel(), sheet, sheets.origins, sheets.axes)
        boxes = segment_boxes(xy, rows[:-1].reshape(-1, 2), resolution[sheet], layers(sheet, xy))
        pairs = overlapping_pairs(boxes, boxes, limit)
        events, places = np.empty((len(piece) + 16, 3), np.int64), np.empty((len(piece) + 16, 2))
        while (count := _find_events(xy, ends, resolution[sheet], pairs, events, places)) > len(events):
            events, places = np.empty((count, 3), np.int64), np.empty((count, 2))
        if count == 0:
            return Noded(pieces, resolution, snapped)
        if (resolution[sheet] > sheets.round_off).any():
            np.maximum.at(snapped, *_snaps(pieces.nodes, ends, sheet, events[:count], places[:count]))
        pieces, changed = _apply(pieces, piece, events[:count], places[:count])
        unsettled[:] = False
        unsettled[line_sheets[changed]] = True
        unsettled[-1] = False
    raise InputError(
        f"traces crowd too closely to settle on {listing('fracture', sheets.ids[unsettled[:-1]])}; "
        "try a smaller --tolerance"
    )


@kernel
def _find_events(xy: Floats, ends: Ints, resolution: Floats, pairs: Ints, events: Ints, places: Floats) -> int:
    """Events are rows (_MERGE, node, node), (_BEND, piece, node) and (_CROSS, piece, piece), with places along pieces.

    Piece `i` has the points `xy[2 * i]` and `xy[2 * i + 1]`. A count beyond the rows given asks for more room.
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
                s, distance = nearest_on_segment(ax, ay, bx, by, x, y)
                if kind < 0 and distance <= near and node != ends[i, 0] and node != ends[i, 1]:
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
                    events[count, 0], events[count, 1], events[count, 2] = kind, first, second
                    places[count, 0], places[count, 1] = s, t
                count += 1
    return count


def _snaps(nodes: Floats, ends: Ints, sheet: Ints, events: Ints, places: Floats) -> tuple[Ints, Floats]:
    """For each merge and bend: a sheet that it is on, and the distance that it bridges."""
    merges, bends = (events[:, 0] == kind for kind in (_MERGE, _BEND))
    sheet_of = np.empty(len(nodes), np.int64)
    sheet_of[ends] = sheet[:, None]
    start, end = nodes[ends[events[bends, 1]].T]
    targets = np.vstack([nodes[events[merges, 1]], start + places[bends, :1] * (end - start)])
    moved = np.concatenate([events[merges, 2], events[bends, 2]])
    return sheet_of[moved], np.linalg.norm(nodes[moved] - targets, axis=1)


def _apply(pieces: Pieces, piece: Ints, events: Ints, places: Floats) -> tuple[Pieces, Ints]:
    """The pieces after the events, and the lines that changed."""
    merges, bends, crosses = (np.flatnonzero(events[:, 0] == kind) for kind in (_MERGE, _BEND, _CROSS))
    start, end = pieces.nodes[pieces.ends[piece[events[crosses, 1]]].T]
    nodes = np.vstack([pieces.nodes, start + places[crosses, :1] * (end - start)])
    new = np.arange(len(pieces.nodes), len(nodes))
    survivor = lowest_connected(len(nodes), 2 * np.arange(len(merges) + 1), events[merges, 1:].ravel())

    split = piece[np.concatenate([events[bends, 1], events[crosses, 1], events[crosses, 2]])]
    changed = (survivor[pieces.ends] != pieces.ends).any(axis=1)
    changed[split] = True
    redo = np.flatnonzero(changed)
    owner = np.concatenate([redo, split, redo])
    stop = survivor[np.concatenate([pieces.ends[redo, 0], events[bends, 2], new, new, pieces.ends[redo, 1]])]
    along = [
        np.full(len(redo), -1.0),
        places[bends, 0],
        places[crosses, 0],
        places[crosses, 1],
        np.full(len(redo), 2.0),
    ]
    order = np.lexsort((stop, np.concatenate(along), owner))
    owner, stop = owner[order], stop[order]
    joined = np.flatnonzero((owner[1:] == owner[:-1]) & (stop[1:] != stop[:-1]))
    ends = np.vstack([pieces.ends[~changed], np.column_stack([stop[joined], stop[joined + 1]])])
    line = np.concatenate([pieces.line[~changed], pieces.line[owner[joined]]])
    return Pieces(nodes, *_cancel_returns(ends, line, len(nodes))), pieces.line[redo]


def _cancel_returns(ends: Ints, line: Ints, nodes: int) -> tuple[Ints, Ints]:
    """Remove stretches where a line steps to a node and straight back, as it does among nodes that then merge."""
    key = ends.min(axis=1) * nodes + ends.max(axis=1)
    order = np.lexsort((key, line))
    first = np.flatnonzero((np.diff(key[order], prepend=-1) != 0) | (np.diff(line[order], prepend=-1) != 0))
    net = np.add.reduceat(np.sign(ends[order, 1] - ends[order, 0]), first)
    kept = np.repeat(order[first], np.abs(net))
    ends = np.sort(ends[kept], axis=1)
    return np.where(np.repeat(net, np.abs(net))[:, None] > 0, ends, ends[:, ::-1]), line[kept]
