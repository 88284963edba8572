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
from dfnagg.network.noding import Lines, Pieces, node_pieces
from dfnagg.network.precision import ON_FACE, report_snapping
from dfnagg.network.sheets import Sheets, make_sheets
from dfnagg.network.traced import Geometry
from dfnagg.network.traces import Traces, find_traces, name_pairs
from dfnagg.options import MAX_CELLS
from dfnagg.runtime.workers import Workers
from dfnagg.sorting import group_by


class Outlined(NamedTuple):
    sheets: Sheets
    layout: Layout


def build_layout(network: Network, tolerance: float | None = None, clip: ArrayLike | None = None) -> Outlined:
    """Clip the network, find its traces, and compute every node once."""
    sheets = make_sheets(network, tolerance, clip=clip)
    options = traced_options(network, tolerance, clip)
    return Outlined(sheets, join_sheets(network, sheets, options, MAX_CELLS, Workers()).layout)


def traced_options(network: Network, tolerance: float | None, clip: ArrayLike | None) -> dict[str, Any]:
    """The `options` of a geometry."""
    box, rows = None if network.box is None else network.box.tolist(), check_clip(clip)
    return {"tolerance": tolerance, "box": box, **({"clip": rows} if rows else {})}


def join_sheets(
    network: Network, sheets: Sheets, options: dict[str, Any], max_cells: int, workers: Workers
) -> Geometry:
    """`options` are those that the sheets were made with."""
    limit = max(4 * max_cells, 10**6)
    try:
        traces = find_traces(sheets, options["tolerance"] is not None, max_cells, limit, workers)
        lines = _lines(sheets, traces)
        pieces, resolution, snapped = node_pieces(
            _whole_lines(sheets, traces), lines, sheets, traces.resolution, limit, workers
        )
    except TooManyPairs:
        raise InputError(
            f"the fractures cross so densely that the mesh would pass the limit of {max_cells:,} cells; "
            "clip the network with --box, or raise --max-cells"
        ) from None
    joints, nodes = find_joints(sheets, pieces, lines, workers), pieces.nodes
    del pieces, lines  # memory is at its peak
    nodes = nodes.compress(joints.used, axis=0)
    layout = Layout(
        network.ids, with_sizes(network), sheets.fracture, sheets.origins, sheets.axes, joints.areas, sheets.domain.box,
        max(sheets.tolerance, sheets.off_face), traces.sheets[joints.real], traces.ends[joints.real], nodes,
        joints.segments, joints.trace_segments, families=network.families,
    )  # fmt: skip
    _report_changes(sheets, traces.touching, layout, snapped)
    varying = {name: values[sheets.piece] for name, values in network.piece_properties.items()}
    curved = network.pieces is not None
    return Geometry(layout, joints.constraints, resolution, varying, sheets.tolerance, curved, options)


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
        after, gaps = following(sheets.offsets), np.zeros(len(sheets.vertices))
        for plane in sheets.domain.planes:
            off = np.abs(depths(sheets.vertices, plane))
            near = np.flatnonzero(off <= ON_FACE * layout.tolerance)
            off = np.maximum(off[near], off[after[near]])
            off[(off <= ON_FACE * sheets.expected) | (off > ON_FACE * layout.tolerance)] = 0
            gaps[near] = np.maximum(gaps[near], off)
        if gaps.any():
            where = listing("fracture", np.unique(sheets.ids[row_of(sheets.offsets)[gaps > 0]]))
            faces = "a face of the box" + " or a plane of --clip" * bool(len(sheets.domain.oblique))
            what = f"a side up to {gaps.max():.3g} from {faces} counts as lying on it, on {where}"
            report_snapping(what, np.inf, sheets.expected, sheets.round_off)


def _key(pairs: Ints, size: int) -> Ints:
    return pairs[:, 0] * size + pairs[:, 1]
