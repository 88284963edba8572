"""From a network to its layout, and to the planar graph that each sheet's mesh must contain."""

from functools import partial
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import (
    Bools,
    Floats,
    Ints,
    concatenated,
    distinct,
    following,
    offsets_of,
    row_of,
    span_rows,
    spans_of,
)
from dfnagg.errors import InputError, listing
from dfnagg.geometry.boxtree import TooManyPairs
from dfnagg.network.geometry import Constraints, Geometry
from dfnagg.network.layout import Layout
from dfnagg.network.network import Network
from dfnagg.network.noding import BLOCK_LINES, Lines, Pieces, node_pieces, same_pieces
from dfnagg.network.outlines import Outlines
from dfnagg.network.precision import ON_FACE, report_snapping
from dfnagg.network.sheets import Sheets, make_sheets
from dfnagg.network.traces import Traces, find_traces, name_pairs
from dfnagg.options import MAX_CELLS
from dfnagg.runtime.jit import kernel
from dfnagg.runtime.workers import Workers
from dfnagg.sorting import group_by


class Outlined(NamedTuple):
    sheets: Sheets
    layout: Layout


def build_layout(network: Network, tolerance: float | None = None) -> Outlined:
    """Clip the network, find its traces, and compute every node once."""
    sheets = make_sheets(network, tolerance)
    return Outlined(sheets, join_sheets(network, sheets, tolerance, MAX_CELLS, Workers()).layout)


def join_sheets(
    network: Network, sheets: Sheets, tolerance: float | None, max_cells: int, workers: Workers
) -> Geometry:
    """`tolerance` is the one that the sheets were made with."""
    corners, limit = len(sheets.vertices), max(4 * max_cells, 10**6)
    try:
        traces = find_traces(sheets, tolerance is not None, max_cells, limit, workers)
        lines = _lines(sheets, traces)
        pieces, resolution, snapped = node_pieces(
            _whole_lines(sheets, traces), lines, sheets, traces.resolution, limit, workers
        )
    except TooManyPairs:
        raise InputError(
            f"the fractures cross so densely that the mesh would pass the limit of {max_cells:,} cells; "
            "clip the network with --box, or raise --max-cells"
        ) from None
    spans, first = spans_of(lines.offsets, BLOCK_LINES), pieces.offsets[corners]
    found = list(workers.map(partial(_outlines, sheets, pieces, lines), spans, "outlining"))
    areas, strays = concatenated(result[1:] for result in found)
    if areas.min() <= 0:
        raise InputError(f"fracture {sheets.ids[areas.argmin()]} collapses within the tolerance; give a smaller one")

    # A piece of a trace counts only where it is on the outline of, or inside, each of its two sheets.
    kept = np.arange(len(pieces.ends)) >= first
    kept[strays] = False
    used = np.zeros(len(pieces.nodes), bool)
    for ends in (pieces.ends[first:].compress(kept[first:], axis=0), *(result[0][:, 1:] for result in found)):
        used[ends] = True
    number = np.cumsum(used) - 1
    pieces = Pieces(pieces.nodes.compress(used, axis=0), number[pieces.ends], pieces.offsets)
    real, segments, trace_segments = _segments(pieces, corners, kept[first:])
    layout = Layout(
        network.ids, network.properties, sheets.fracture, sheets.origins, sheets.axes, areas, sheets.box,
        max(sheets.tolerance, sheets.off_face), traces.sheets[real], traces.ends[real], pieces.nodes, segments,
        trace_segments,
    )  # fmt: skip
    _report_changes(sheets, traces.touching, layout, snapped)
    starts = offsets_of(np.bincount(segments[:, 0], minlength=len(pieces.nodes)))

    def constrain(block: int) -> tuple[Ints, Ints, Bools, Ints]:
        outline = found[block][0]
        offsets, piece = lines.pieces_on(np.arange(spans[block].start, spans[block].stop), pieces)
        joints = pieces.ends.take(piece[kept[piece]], axis=0)
        sheet = np.concatenate([outline[:, 0], row_of(offsets)[kept[piece]]])
        ends = np.vstack([number[outline[:, 1:]], np.column_stack([np.minimum(*joints.T), np.maximum(*joints.T)])])
        order, runs = same_pieces(sheet, ends)
        rows = order[runs]
        ends = ends.take(rows, axis=0)
        return np.bincount(sheet[rows]), ends, rows < len(outline), _find_segments(ends, starts, segments)

    counts, *rest = concatenated(workers.map(constrain, range(len(spans)), "joining"))
    varying = {name: values[sheets.piece] for name, values in network.piece_properties.items()}
    options = {"tolerance": tolerance, "box": None if network.box is None else network.box.tolist()}
    constraints, curved = Constraints(offsets_of(counts), *rest), network.pieces is not None
    return Geometry(layout, constraints, resolution, varying, sheets.tolerance, curved, options)


def _lines(sheets: Sheets, traces: Traces) -> Lines:
    """The sides of all outlines are the first lines, and the traces follow."""
    offsets, entries = group_by(traces.sheets.ravel(), len(sheets))
    line, places = np.empty(sheets.offsets[-1] + offsets[-1], np.int64), np.arange(offsets[-1])
    places += np.repeat(sheets.offsets[1:], np.diff(offsets))
    is_side = np.ones(len(line), bool)
    is_side[places] = False
    line[is_side], line[places] = np.arange(sheets.offsets[-1]), sheets.offsets[-1] + entries // 2
    return Lines(sheets.offsets + offsets, line)


def _whole_lines(sheets: Sheets, traces: Traces) -> Pieces:
    """Each line as one piece."""
    corners, nodes = len(sheets.vertices), np.vstack([sheets.vertices, traces.ends.reshape(-1, 3)])
    ends = np.empty((corners + len(traces.ends), 2), np.int64)
    ends[:corners, 0], ends[:corners, 1] = np.arange(corners), following(sheets.offsets)
    ends[corners:] = np.arange(corners, len(nodes)).reshape(-1, 2)
    return Pieces(nodes, ends, np.arange(len(ends) + 1))


def _outlines(sheets: Sheets, pieces: Pieces, lines: Lines, span: slice) -> tuple[Ints, Floats, Ints]:
    """For some sheets, counted from 0: their outlines, their areas, and the pieces of traces that stray off them."""
    offsets, piece = lines.pieces_on(np.arange(span.start, span.stop), pieces)
    sheet, ends = row_of(offsets), pieces.ends.take(piece, axis=0)
    on_trace = piece >= pieces.offsets[len(sheets.vertices)]
    rows = np.column_stack([sheet, ends]).compress(~on_trace, axis=0)
    outlines = Outlines(rows, pieces.nodes, sheets.origins[span], sheets.axes[span]).untangled()
    held = outlines.hold(np.sort(ends.compress(on_trace, axis=0), axis=1), sheet[on_trace])
    return outlines.pieces, outlines.areas(), piece[on_trace][~held]


def _segments(pieces: Pieces, corners: int, kept: Bools) -> tuple[Bools, Ints, Ints]:
    """From the pieces of traces that are kept: which traces are left, the segments, and the rows (trace, segment)."""
    offsets, rows = span_rows(pieces.offsets, slice(corners, len(pieces.offsets) - 1))
    trace, joints = row_of(offsets)[kept], pieces.ends[rows].compress(kept, axis=0)
    real, nodes = np.bincount(trace, minlength=len(offsets) - 1) > 0, len(pieces.nodes)
    keys, segment = np.unique(np.minimum(*joints.T) * nodes + np.maximum(*joints.T), return_inverse=True)
    uses = distinct((np.cumsum(real) - 1)[trace] * len(keys) + segment)
    return real, np.column_stack(np.divmod(keys, nodes)), np.column_stack(np.divmod(uses, max(len(keys), 1)))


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


def _report_changes(sheets: Sheets, touching: Ints, layout: Layout, snapped: Floats) -> None:
    """Tell of contacts that were lost, and of what counts as one place although it is further apart than round-off."""
    wanted, found = _key(touching, len(sheets)), np.append(_key(layout.trace_sheets, len(sheets)), len(sheets) ** 2)
    lost = touching[found[np.searchsorted(found, wanted)] != wanted]
    if len(lost):
        what = f"dropped a contact that is too short to tell from a point, between {name_pairs(sheets, lost)}"
        report_snapping(what, np.inf, sheets.expected, sheets.round_off)
    if (merged := snapped > 2 * sheets.round_off).any():
        where = listing("fracture", np.unique(sheets.ids[merged]))
        what = f"merged corners or traces up to {snapped.max():.3g} apart on {where}"
        report_snapping(what, snapped.max(), sheets.expected, sheets.round_off)
    if layout.tolerance > sheets.expected:
        inner = sheets.box + ON_FACE * layout.tolerance * np.array([[2], [-2]])
        near = np.flatnonzero(((sheets.vertices <= inner[0]) | (sheets.vertices >= inner[1])).any(axis=1))
        sides = sheets.vertices[[near, following(sheets.offsets)[near]]]
        depths = np.abs(sides[:, :, None] - sheets.box).max(axis=0)
        depths[(depths <= ON_FACE * sheets.expected) | (depths > ON_FACE * layout.tolerance)] = 0
        if depths.any():
            where = listing("fracture", np.unique(sheets.ids[row_of(sheets.offsets)[near[depths.any(axis=(1, 2))]]]))
            what = f"a side up to {depths.max():.3g} from a face of the box counts as lying on it, on {where}"
            report_snapping(what, np.inf, sheets.expected, sheets.round_off)


def _key(pairs: Ints, size: int) -> Ints:
    return pairs[:, 0] * size + pairs[:, 1]
