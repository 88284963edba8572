"""From the pieces that noding leaves to the layout's nodes and segments, and the constraints of each sheet."""

from functools import partial
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, concatenated, distinct, offsets_of, row_of, span_rows, spans_of
from dfnagg.errors import InputError
from dfnagg.network.noding import BLOCK_LINES, Lines, Pieces, same_pieces
from dfnagg.network.outlines import Outlines
from dfnagg.network.sheets import Sheets
from dfnagg.network.traced import Constraints
from dfnagg.runtime.jit import kernel
from dfnagg.runtime.workers import Workers


class Joints(NamedTuple):
    """Which traces are `real` and which nodes are `used`; the other fields number only those, as a `Layout` does."""

    areas: Floats
    real: Bools
    used: Bools
    segments: Ints
    trace_segments: Ints
    constraints: Constraints


def find_joints(sheets: Sheets, pieces: Pieces, lines: Lines, workers: Workers) -> Joints:
    """A piece of a trace counts only where it is on the outline of, or inside, each of its two sheets."""
    spans, corners = spans_of(lines.offsets, BLOCK_LINES), len(sheets.vertices)
    found = workers.map(partial(_outlines, sheets, pieces, lines), spans, "outlining")
    counts, sides, areas, strays = concatenated(found)
    if areas.min() <= 0:
        raise InputError(f"fracture {sheets.ids[areas.argmin()]} collapses within the tolerance; give a smaller one")
    kept, used = np.ones(len(pieces.ends), bool), np.zeros(len(pieces.nodes), bool)
    traces = pieces.offsets[corners:]
    kept[: traces[0]] = kept[strays] = False
    joints, trace = pieces.ends.compress(kept, axis=0), row_of(traces)[kept[traces[0] :]]
    used[sides] = used[joints] = True
    number, side_offsets = np.cumsum(used) - 1, offsets_of(counts)
    real = np.bincount(trace, minlength=len(traces) - 1) > 0
    segments, trace_segments = _segments(number[joints], (np.cumsum(real) - 1)[trace], len(used))
    starts = offsets_of(np.bincount(segments[:, 0], minlength=len(used)))
    del joints, trace

    def constrain(span: slice) -> tuple[Ints, Ints, Bools, Ints]:
        own_sides, rows = span_rows(side_offsets, span)
        offsets, piece = lines.pieces_on(np.arange(span.start, span.stop), pieces)
        start, end = pieces.ends.take(piece[kept[piece]], axis=0).T
        sheet = np.concatenate([row_of(own_sides), row_of(offsets)[kept[piece]]])
        ends = number[np.vstack([sides[rows], np.column_stack([np.minimum(start, end), np.maximum(start, end)])])]
        order, runs = same_pieces(sheet, ends)
        first = order[runs]
        ends = ends.take(first, axis=0)
        return np.bincount(sheet[first]), ends, first < own_sides[-1], _find_segments(ends, starts, segments)

    counts, *rest = concatenated(workers.map(constrain, spans, "joining"))
    return Joints(areas, real, used, segments, trace_segments, Constraints(offsets_of(counts), *rest))


def _outlines(sheets: Sheets, pieces: Pieces, lines: Lines, span: slice) -> tuple[Ints, Ints, Floats, Ints]:
    """For some sheets: how many sides each has, their nodes, its area, and the pieces of traces that stray off it."""
    offsets, piece = lines.pieces_on(np.arange(span.start, span.stop), pieces)
    sheet, ends = row_of(offsets), pieces.ends.take(piece, axis=0)
    on_trace = piece >= pieces.offsets[len(sheets.vertices)]
    rows = np.column_stack([sheet, ends]).compress(~on_trace, axis=0)
    outlines = Outlines(rows, pieces.nodes, sheets.origins[span], sheets.axes[span]).untangled()
    held = outlines.hold(np.sort(ends.compress(on_trace, axis=0), axis=1), sheet[on_trace])
    counts = np.bincount(outlines.pieces[:, 0], minlength=len(offsets) - 1)
    return counts, outlines.pieces[:, 1:], outlines.areas(), piece[on_trace][~held]


def _segments(joints: Ints, trace: Ints, nodes: int) -> tuple[Ints, Ints]:
    """The segments that the pieces of traces make, and the rows (trace, segment)."""
    keys, segment = np.unique(np.minimum(*joints.T) * nodes + np.maximum(*joints.T), return_inverse=True)
    uses = distinct(trace * len(keys) + segment)
    return np.column_stack(np.divmod(keys, nodes)), np.column_stack(np.divmod(uses, max(len(keys), 1)))


@kernel
def _find_segments(ends: Ints, starts: Ints, segments: Ints) -> Ints:
    """The segment between each pair of nodes, or -1. Those with one lower node lie between its `starts`."""
    found = np.empty(len(ends), np.int64)
    for row in range(len(ends)):
        low, high = (ends[row, 0], ends[row, 1]) if ends[row, 0] < ends[row, 1] else (ends[row, 1], ends[row, 0])
        found[row] = -1
        for segment in range(starts[low], starts[low + 1]):
            if segments[segment, 1] == high:
                found[row] = segment
    return found
