"""From a network to its layout, and to the planar graph that each sheet's mesh must contain."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dfnagg.arrays import Floats, Ints, following, row_of
from dfnagg.errors import InputError, listing
from dfnagg.geometry.boxtree import TooManyPairs
from dfnagg.network.attributes import with_sizes
from dfnagg.network.clipping import depths
from dfnagg.network.domain import check_clip
from dfnagg.network.joints import find_joints
from dfnagg.network.layout import Layout
from dfnagg.network.network import Network
from dfnagg.network.noding import Pieces, SheetLines, node_pieces
from dfnagg.network.precision import ON_FACE, report_snapping
from dfnagg.network.sheets import Sheets, make_sheets
from dfnagg.network.traced import Geometry
from dfnagg.network.traces import Traces, find_traces, name_pairs
from dfnagg.options import MAX_CELLS
from dfnagg.runtime.workers import Workers
from dfnagg.sorting import group_by


class Outlined(NamedTuple):
    """A layout, with the outlines of its sheets."""

    sheets: Sheets
    layout: Layout


def build_layout(network: Network, tolerance: float | None = None, clip: ArrayLike | None = None) -> Outlined:
    """Clip the network, find its traces, and compute every node once."""
    sheets = make_sheets(network, tolerance, clip=clip)
    options = traced_options(network, tolerance, clip)
    return Outlined(sheets, join_sheets(network, sheets, options, MAX_CELLS, Workers()).layout)


def traced_options(network: Network, tolerance: float | None, clip: ArrayLike | None) -> dict[str, Any]:
    """The `options` of a geometry."""
    options: dict[str, Any] = {"tolerance": tolerance, "box": None if network.box is None else network.box.tolist()}
    if rows := check_clip(clip):
        options["clip"] = rows
    return options


def join_sheets(
    network: Network, sheets: Sheets, options: dict[str, Any], max_cells: int, workers: Workers
) -> Geometry:
    """Find the traces between sheets, and node them. `options` are those that the sheets were made with."""
    max_pairs = max(4 * max_cells, 10**6)
    try:
        traces = find_traces(sheets, options["tolerance"] is not None, max_cells, max_pairs, workers)
        lines = _lines(sheets, traces)
        pieces, resolution, snapped = node_pieces(
            _whole_lines(sheets, traces), lines, sheets, traces.resolution, max_pairs, workers
        )
    except TooManyPairs:
        raise InputError(
            f"the fractures cross so densely that the mesh would pass the limit of {max_cells:,} cells; "
            "clip the network with --box, or raise --max-cells"
        ) from None
    joints = find_joints(sheets, pieces, lines, workers)
    nodes = pieces.nodes
    del pieces, lines  # memory is at its peak
    nodes = nodes.compress(joints.is_node_left, axis=0)
    layout = Layout(
        fracture_ids=network.ids,
        properties=with_sizes(network),
        sheet_fracture=sheets.fracture,
        origins=sheets.origins,
        axes=sheets.axes,
        areas=joints.areas,
        box=sheets.domain.box,
        tolerance=max(sheets.tolerance, sheets.off_face),
        trace_sheets=traces.sheets[joints.is_trace_left],
        trace_ends=traces.ends[joints.is_trace_left],
        nodes=nodes,
        segments=joints.segments,
        trace_segments=joints.trace_segments,
        families=network.families,
    )
    _report_lost_contacts(sheets, traces.touching, layout)
    _report_merges(sheets, snapped)
    _report_sides_near_faces(sheets, layout.tolerance)
    return Geometry(
        layout=layout,
        constraints=joints.constraints,
        resolution=resolution,
        properties={name: values[sheets.piece] for name, values in network.piece_properties.items()},
        tolerance=sheets.tolerance,
        curved=network.pieces is not None,
        options=options,
    )


def _lines(sheets: Sheets, traces: Traces) -> SheetLines:
    """The lines on each sheet. The sides of all outlines are numbered first, and the traces follow."""
    side_count = sheets.offsets[-1]
    trace_offsets, entries = group_by(traces.sheets.ravel(), len(sheets))
    trace_places = np.arange(trace_offsets[-1])
    trace_places += np.repeat(sheets.offsets[1:], np.diff(trace_offsets))
    line = np.empty(side_count + trace_offsets[-1], np.int64)
    is_side = np.ones(len(line), bool)
    is_side[trace_places] = False
    line[is_side] = np.arange(side_count)
    line[trace_places] = side_count + entries // 2
    return SheetLines(sheets.offsets + trace_offsets, line)


def _whole_lines(sheets: Sheets, traces: Traces) -> Pieces:
    """Each line as one piece."""
    corners = len(sheets.vertices)
    nodes = np.vstack([sheets.vertices, traces.ends.reshape(-1, 3)])
    ends = np.empty((corners + len(traces.ends), 2), np.int64)
    ends[:corners, 0] = np.arange(corners)
    ends[:corners, 1] = following(sheets.offsets)
    ends[corners:] = np.arange(corners, len(nodes)).reshape(-1, 2)
    return Pieces(nodes, ends, np.arange(len(ends) + 1))


def _report_lost_contacts(sheets: Sheets, touching: Ints, layout: Layout) -> None:
    """Warn of pairs of sheets that touch in the input, and have no trace in the layout."""
    count = len(sheets)
    wanted = touching[:, 0] * count + touching[:, 1]
    found = np.append(layout.trace_sheets[:, 0] * count + layout.trace_sheets[:, 1], count**2)
    lost = touching[found[np.searchsorted(found, wanted)] != wanted]
    if len(lost):
        what = f"dropped a contact that is too short to tell from a point, between {name_pairs(sheets, lost)}"
        report_snapping(what, np.inf, sheets.expected, sheets.round_off)


def _report_merges(sheets: Sheets, snapped: Floats) -> None:
    """Tell of features that count as one although they are further apart than round-off."""
    has_merged = snapped > 2 * sheets.round_off
    if has_merged.any():
        where = listing("fracture", np.unique(sheets.ids[has_merged]))
        what = f"merged corners or traces up to {snapped.max():.3g} apart on {where}"
        report_snapping(what, snapped.max(), sheets.expected, sheets.round_off)


def _report_sides_near_faces(sheets: Sheets, tolerance: float) -> None:
    """Warn of sides that count as on a face of the domain only because the tolerance is wider than expected."""
    if tolerance <= sheets.expected:
        return
    after = following(sheets.offsets)
    gaps = np.zeros(len(sheets.vertices))
    for plane in sheets.domain.planes:
        distances = np.abs(depths(sheets.vertices, plane))
        near = np.flatnonzero(distances <= ON_FACE * tolerance)
        side_gaps = np.maximum(distances[near], distances[after[near]])
        side_gaps[(side_gaps <= ON_FACE * sheets.expected) | (side_gaps > ON_FACE * tolerance)] = 0
        gaps[near] = np.maximum(gaps[near], side_gaps)
    if gaps.any():
        where = listing("fracture", np.unique(sheets.ids[row_of(sheets.offsets)[gaps > 0]]))
        faces = "a face of the box or a plane of --clip" if len(sheets.domain.oblique) else "a face of the box"
        what = f"a side up to {gaps.max():.3g} from {faces} counts as lying on it, on {where}"
        report_snapping(what, np.inf, sheets.expected, sheets.round_off)
