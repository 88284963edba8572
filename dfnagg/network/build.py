"""From a network to its layout, and to the planar graph that each sheet's mesh must contain."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, following, offsets_of, row_of
from dfnagg.errors import InputError, listing
from dfnagg.geometry.boxtree import TooManyPairs
from dfnagg.network.layout import Layout
from dfnagg.network.network import Network
from dfnagg.network.noding import Pieces, node_pieces
from dfnagg.network.outlines import snapped_outlines
from dfnagg.network.precision import ON_FACE, report_snapping
from dfnagg.network.sheets import Sheets, make_sheets
from dfnagg.network.traces import Traces, find_traces, name_pairs
from dfnagg.options import MAX_CELLS


class Constraints(NamedTuple):
    """The straight lines between nodes that meshes must follow, grouped by sheet."""

    offsets: Ints
    #: Two nodes each. On an outline, the sheet lies to the left.
    ends: Ints
    on_outline: Bools
    #: The layout's segment, or -1 on a part of an outline that is no trace.
    segment: Ints


@dataclass(frozen=True, eq=False)
class Geometry:
    sheets: Sheets
    traces: Traces
    layout: Layout
    constraints: Constraints
    #: For each sheet, the properties that vary within a fracture.
    properties: Mapping[str, Floats]


def build_layout(network: Network, tolerance: float | None = None, max_cells: int = MAX_CELLS) -> Geometry:
    """Clip the network, find its traces, and compute every node once."""
    return join_sheets(network, make_sheets(network, tolerance), tolerance is not None, max_cells)


def join_sheets(network: Network, sheets: Sheets, join_parallel: bool, max_cells: int) -> Geometry:
    corners = len(sheets.vertices)
    limit = max(4 * max_cells, 10**6)
    try:
        traces = find_traces(sheets, join_parallel, max_cells, limit)
        ends = np.column_stack([np.arange(corners), following(sheets.offsets)])
        ends = np.vstack([ends, corners + np.arange(2 * len(traces.ends)).reshape(-1, 2)])
        line_sheets = np.vstack([np.column_stack([row_of(sheets.offsets), np.full(corners, -1)]), traces.sheets])
        pieces = Pieces(np.vstack([sheets.vertices, traces.ends.reshape(-1, 3)]), ends, np.arange(len(ends)))
        pieces, resolution, snapped = node_pieces(pieces, line_sheets, sheets, traces.resolution, limit)
        traces = traces._replace(resolution=resolution)
    except TooManyPairs:
        raise InputError(
            f"the fractures cross so densely that the mesh would pass the limit of {max_cells:,} cells; "
            "clip the network with --box, or raise --max-cells"
        ) from None
    used, ends = np.unique(pieces.ends, return_inverse=True)
    nodes, ends = pieces.nodes[used], ends.reshape(-1, 2)

    on_trace = pieces.line >= corners
    outlines = snapped_outlines(nodes, ends[~on_trace], line_sheets[pieces.line[~on_trace], 0], sheets)
    outline, areas = outlines.pieces, outlines.areas()
    if areas.min() <= 0:
        raise InputError(f"fracture {sheets.ids[areas.argmin()]} collapses within the tolerance; give a smaller one")

    # A piece of a trace counts only where it is on the outline of, or inside, each of its two sheets.
    trace, joints = pieces.line[on_trace] - corners, np.sort(ends[on_trace], axis=1)
    keys = np.concatenate([_key(np.sort(outline[:, 1:], axis=1), len(nodes)), _key(joints, len(nodes))])
    pair_keys, pair = np.unique(keys, return_inverse=True)
    outline_pair, joint_pair = pair[: len(outline)], pair[len(outline) :]
    outline_keys = outline[:, 0] * len(pair_keys) + outline_pair
    kept = np.ones(len(trace), bool)
    for sheet in np.ascontiguousarray(traces.sheets[trace].T):
        inside = outlines.windings(nodes, joints, sheet) > 0
        kept &= inside | np.isin(sheet * len(pair_keys) + joint_pair, outline_keys, kind="sort")
    real, trace = np.unique(trace[kept], return_inverse=True)
    segment_pairs, segment = np.unique(joint_pair[kept], return_inverse=True)
    segments = np.column_stack(np.divmod(pair_keys[segment_pairs], len(nodes)))
    trace_segments = np.column_stack(np.divmod(np.unique(trace * len(segments) + segment), max(len(segments), 1)))
    layout = Layout(
        network.ids, network.properties, sheets.fracture, sheets.origins, sheets.axes, areas, sheets.box,
        max(sheets.tolerance, sheets.off_face), traces.sheets[real], traces.ends[real], nodes, segments, trace_segments,
    )  # fmt: skip
    _report_changes(sheets, traces.touching, layout, snapped)

    segment_of_pair = np.full(len(pair_keys), -1)
    segment_of_pair[segment_pairs] = np.arange(len(segments))
    trace_keys = layout.trace_sheets[trace] * len(pair_keys) + joint_pair[kept, None]
    keys, first = np.unique(np.concatenate([outline_keys, trace_keys.ravel()]), return_index=True)
    sheet, pair = np.divmod(keys, len(pair_keys))
    ends = np.vstack([outline[:, 1:], np.repeat(joints[kept], 2, axis=0)])[first]
    offsets = offsets_of(np.bincount(sheet, minlength=len(sheets)))
    constraints = Constraints(offsets, ends, first < len(outline), segment_of_pair[pair])
    varying = {name: values[sheets.piece] for name, values in network.piece_properties.items()}
    return Geometry(sheets, traces, layout, constraints, varying)


def _report_changes(sheets: Sheets, touching: Ints, layout: Layout, snapped: Floats) -> None:
    """Tell of contacts that were lost, and of what counts as one place although it is further apart than round-off."""
    lost = touching[~np.isin(_key(touching, len(sheets)), _key(layout.trace_sheets, len(sheets)))]
    if len(lost):
        what = f"dropped a contact that is too short to tell from a point, between {name_pairs(sheets, lost)}"
        report_snapping(what, np.inf, sheets.expected, sheets.round_off)
    if (merged := snapped > 2 * sheets.round_off).any():
        where = listing("fracture", np.unique(sheets.ids[merged]))
        what = f"merged corners or traces up to {snapped.max():.3g} apart on {where}"
        report_snapping(what, snapped.max(), sheets.expected, sheets.round_off)
    if layout.tolerance > sheets.expected:
        depths = np.abs(sheets.vertices[:, None] - sheets.box)
        depths = np.maximum(depths, depths[following(sheets.offsets)])
        depths[(depths <= ON_FACE * sheets.expected) | (depths > ON_FACE * layout.tolerance)] = 0
        if depths.any():
            where = listing("fracture", np.unique(sheets.ids[row_of(sheets.offsets)[depths.any(axis=(1, 2))]]))
            what = f"a side up to {depths.max():.3g} from a face of the box counts as lying on it, on {where}"
            report_snapping(what, np.inf, sheets.expected, sheets.round_off)


def _key(pairs: Ints, size: int) -> Ints:
    return pairs[:, 0] * size + pairs[:, 1]
