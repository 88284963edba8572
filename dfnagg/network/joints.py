"""From the pieces that noding leaves to the layout's nodes and segments, and the constraints of each sheet."""

from functools import partial
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, concatenated, distinct, offsets_of, row_of, span_rows, spans_of
from dfnagg.errors import InputError
from dfnagg.network.noding import BLOCK_LINES, Pieces, SheetLines, same_pieces
from dfnagg.network.outlines import SnappedOutlines
from dfnagg.network.sheets import Sheets
from dfnagg.network.traced import Constraints
from dfnagg.runtime.jit import kernel
from dfnagg.runtime.workers import Workers


class Joints(NamedTuple):
    """The graph of a layout. Its last three fields number only the traces and nodes that are left."""

    #: Per sheet.
    areas: Floats
    is_trace_left: Bools
    is_node_left: Bools
    segments: Ints
    trace_segments: Ints
    constraints: Constraints


def find_joints(sheets: Sheets, pieces: Pieces, lines: SheetLines, workers: Workers) -> Joints:
    """The graph of the pieces. One of a trace counts only if it is inside, or on the outline of, both its sheets."""
    spans = spans_of(lines.offsets, BLOCK_LINES)
    outlines = workers.map(partial(_outlines, sheets, pieces, lines), spans, "outlining")
    side_counts, sides, areas, strays = concatenated(outlines)
    if areas.min() <= 0:
        raise InputError(f"fracture {sheets.ids[areas.argmin()]} collapses within the tolerance; give a smaller one")
    side_offsets = offsets_of(side_counts)

    # The pieces of traces follow those of outlines.
    trace_offsets = pieces.offsets[len(sheets.vertices) :]
    is_joint = np.ones(len(pieces.ends), bool)
    is_joint[: trace_offsets[0]] = False
    is_joint[strays] = False
    joint_ends = pieces.ends.compress(is_joint, axis=0)
    joint_trace = row_of(trace_offsets)[is_joint[trace_offsets[0] :]]

    is_node_left = np.zeros(len(pieces.nodes), bool)
    is_node_left[sides] = True
    is_node_left[joint_ends] = True
    new_node = np.cumsum(is_node_left) - 1
    is_trace_left = np.bincount(joint_trace, minlength=len(trace_offsets) - 1) > 0
    new_trace = np.cumsum(is_trace_left) - 1
    segments, trace_segments = _segments(new_node[joint_ends], new_trace[joint_trace], len(new_node))
    segment_offsets = offsets_of(np.bincount(segments[:, 0], minlength=len(new_node)))
    del joint_ends, joint_trace, new_trace

    def constrain(span: slice) -> tuple[Ints, Ints, Bools, Ints]:
        """The constraints of some sheets: the count on each, and then the fields of `Constraints` after the offsets."""
        own_side_offsets, own_sides = span_rows(side_offsets, span)
        offsets, piece = lines.pieces_on(np.arange(span.start, span.stop), pieces)
        start, end = pieces.ends.take(piece[is_joint[piece]], axis=0).T
        joints = np.column_stack([np.minimum(start, end), np.maximum(start, end)])
        sheet = np.concatenate([row_of(own_side_offsets), row_of(offsets)[is_joint[piece]]])
        ends = new_node[np.vstack([sides[own_sides], joints])]
        # Of equal pieces the first stays, which is the outline's if there is one.
        order, runs = same_pieces(sheet, ends)
        kept = order[runs]
        ends = ends.take(kept, axis=0)
        is_on_outline = kept < own_side_offsets[-1]
        return np.bincount(sheet[kept]), ends, is_on_outline, _find_segments(ends, segment_offsets, segments)

    counts, ends, is_on_outline, segment = concatenated(workers.map(constrain, spans, "joining"))
    constraints = Constraints(offsets_of(counts), ends, is_on_outline, segment)
    return Joints(areas, is_trace_left, is_node_left, segments, trace_segments, constraints)


def _outlines(sheets: Sheets, pieces: Pieces, lines: SheetLines, span: slice) -> tuple[Ints, Ints, Floats, Ints]:
    """The outlines of some sheets: the count of sides, their nodes, the areas, and the trace pieces left outside."""
    offsets, piece = lines.pieces_on(np.arange(span.start, span.stop), pieces)
    sheet = row_of(offsets)
    ends = pieces.ends.take(piece, axis=0)
    is_on_trace = piece >= pieces.offsets[len(sheets.vertices)]
    rows = np.column_stack([sheet, ends]).compress(~is_on_trace, axis=0)
    outlines = SnappedOutlines(rows, pieces.nodes, sheets.origins[span], sheets.axes[span]).without_loops()
    is_inside = outlines.contain(np.sort(ends.compress(is_on_trace, axis=0), axis=1), sheet[is_on_trace])
    counts = np.bincount(outlines.pieces[:, 0], minlength=len(offsets) - 1)
    return counts, outlines.pieces[:, 1:], outlines.areas(), piece[is_on_trace][~is_inside]


def _segments(ends: Ints, trace: Ints, node_count: int) -> tuple[Ints, Ints]:
    """The segments that the pieces of traces make, and the rows (trace, segment)."""
    keys, segment = np.unique(np.minimum(*ends.T) * node_count + np.maximum(*ends.T), return_inverse=True)
    uses = distinct(trace * len(keys) + segment)
    return np.column_stack(np.divmod(keys, node_count)), np.column_stack(np.divmod(uses, max(len(keys), 1)))


@kernel
def _find_segments(ends: Ints, offsets: Ints, segments: Ints) -> Ints:
    """The segment between each pair of nodes, or -1. `offsets` groups the segments by their lower node."""
    found = np.empty(len(ends), np.int64)
    for row in range(len(ends)):
        low, high = ends[row, 0], ends[row, 1]
        if high < low:
            low, high = high, low
        found[row] = -1
        for segment in range(offsets[low], offsets[low + 1]):
            if segments[segment, 1] == high:
                found[row] = segment
    return found
