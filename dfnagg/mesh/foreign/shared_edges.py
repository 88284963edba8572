"""The traces of another tool's mesh, which are the edges that its sheets share; and a check that none is missing."""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints, offsets_of, row_of, sum_by
from dfnagg.errors import InputError
from dfnagg.geometry.boxtree import outline_boxes, overlapping_pairs
from dfnagg.geometry.polygon import cell_areas
from dfnagg.geometry.quality import ALIGNED_RADIANS
from dfnagg.mesh.foreign.facets import facet_outlines
from dfnagg.mesh.free_sides import outline_turns
from dfnagg.mesh.grid import Grid
from dfnagg.mesh.grouping import component_labels, group_numbers
from dfnagg.mesh.mesh import Mesh
from dfnagg.network.contacts import ContactFinder, Contacts
from dfnagg.network.network import Network
from dfnagg.network.sheets import make_sheets
from dfnagg.runtime.workers import Workers

log = logging.getLogger("dfnagg")

#: A trace goes on through a vertex where it bends by less than this, in radians.
_STRAIGHT_RADIANS = 1e-2
#: Two sheets conform if their shared edges cover this share of their contact, less a margin.
_LEAST_SHARED = 0.99
#: That margin, in tolerances.
_MARGIN_IN_TOLERANCES = 100


class NotConforming(InputError):
    """The polygons may be the pieces of a network, but their fractures cross where they share no edges."""


def with_traces(mesh: Mesh) -> Mesh:
    """The mesh with the nodes, traces and areas of its layout filled in.

    Each shared edge is a segment, and a trace is a straight run of them between the same two sheets. The nodes are the
    ends of the segments and the corners of the outlines.
    """
    edge, sheets = _shared_edges(mesh)
    ends = mesh.edges.points[edge]
    node_points = np.union1d(_outline_corners(mesh), ends)
    node = np.full(len(mesh.points), -1)
    node[node_points] = np.arange(len(node_points))
    segment_keys, segment = np.unique(_pair_keys(node[ends], len(node_points)), return_inverse=True)
    runs = _straight_runs(mesh.points, ends, _pair_keys(sheets, mesh.layout.sheets))
    layout = replace(
        mesh.layout,
        areas=sum_by(mesh.sheet, cell_areas(mesh.xy, mesh.offsets)),
        nodes=mesh.points[node_points],
        segments=np.column_stack(np.divmod(segment_keys, len(node_points))),
        trace_sheets=sheets[runs.first_edge],
        trace_ends=runs.ends,
        trace_segments=np.column_stack([runs.of_edge, segment])[np.lexsort((segment, runs.of_edge))],
    )
    return replace(mesh, node=node, layout=layout)


def _pair_keys(pairs: Ints, count: int) -> Ints:
    """One number for each row of two numbers under `count`. `divmod` by `count` gives the row back."""
    return pairs[:, 0] * count + pairs[:, 1]


def _shared_edges(mesh: Mesh) -> tuple[Ints, Ints]:
    """The shared edges, each once for every pair of sheets on it; and those pairs, lower sheet first."""
    sheets = mesh.layout.sheets
    found = [np.empty((0, 3), np.int64)]
    if sheets > 1:
        # The sheets on each edge stand together, so each pair of them is some number of rows apart.
        keys = np.unique(mesh.edges.of_corner * sheets + mesh.sheet[row_of(mesh.offsets)])
        edge, sheet = np.divmod(keys, sheets)
        for apart in range(1, np.bincount(edge).max()):
            first = np.flatnonzero(edge[apart:] == edge[:-apart])
            found.append(np.column_stack([edge[first], sheet[first], sheet[first + apart]]))
    rows = np.vstack(found)
    return rows[:, 0], rows[:, 1:]


def _outline_corners(mesh: Mesh) -> Ints:
    """The points where the outline of a sheet turns, or meets itself or another."""
    turns = outline_turns(mesh)
    point = mesh.connectivity[turns.corner]
    is_met_again = np.bincount(point)[point] > 1
    return np.unique(point[(turns.angles > ALIGNED_RADIANS) | is_met_again])


class _StraightRuns(NamedTuple):
    """Edges that follow one another in straight lines."""

    #: The run that each edge is in.
    of_edge: Ints
    #: The first edge of each run.
    first_edge: Ints
    #: The positions of the two ends of each run, shape (runs, 2, 3).
    ends: Floats


def _straight_runs(points: Floats, ends: Ints, group: Ints) -> _StraightRuns:
    """The straight runs within each group of edges. `ends` is the two points of each edge."""
    if len(ends) == 0:
        return _StraightRuns(group, group, np.empty((0, 2, 3)))
    directions = points[ends[:, 1]] - points[ends[:, 0]]
    directions /= np.linalg.norm(directions, axis=1)[:, None]

    # Entry i of `ends.ravel()` is an end of edge i // 2. The ends of a group that are one point make a joint.
    joint = group_numbers(group.repeat(2), ends.ravel())
    by_joint = np.argsort(joint, kind="stable")
    meeting = np.column_stack([by_joint[:-1], by_joint[1:]])[np.diff(joint[by_joint]) == 0] // 2
    sines = np.linalg.norm(np.cross(directions[meeting[:, 0]], directions[meeting[:, 1]]), axis=1)
    run = group_numbers(group, component_labels(len(ends), meeting[sines < _STRAIGHT_RADIANS]))

    # A run ends at the first and the last of its points, along the direction of its first edge.
    first_edge = np.unique(run, return_index=True)[1]
    along = np.einsum("eix,ex->ei", points[ends], directions[first_edge][run])
    in_order = ends.ravel()[np.lexsort((along.ravel(), run.repeat(2)))]
    offsets = offsets_of(2 * np.bincount(run))
    extremes = np.column_stack([in_order[offsets[:-1]], in_order[offsets[1:] - 1]])
    return _StraightRuns(run, first_edge, points[extremes])


def check_conformity(mesh: Mesh) -> None:
    """Refuse a mesh in which two sheets touch but share no edge, and warn where they share only part of the contact."""
    layout = mesh.layout
    contacts = _find_contacts(mesh)
    trace, segment = layout.trace_segments.T
    # Add up the lengths of contact, and of shared edges, for each pair of sheets that has either.
    listed = np.vstack([contacts.sheets, layout.trace_sheets[trace]])
    keys, pair = np.unique(_pair_keys(listed, layout.sheets), return_inverse=True)
    touching = sum_by(pair[: len(contacts.sheets)], contacts.lengths, len(keys))
    shared = sum_by(pair[len(contacts.sheets) :], layout.segment_lengths[segment], len(keys))

    is_short = shared < _LEAST_SHARED * touching - _MARGIN_IN_TOLERANCES * contacts.tolerance
    if not is_short.any():
        return
    is_unjoined = is_short & (shared == 0)
    is_reported = is_unjoined if is_unjoined.any() else is_short
    worst = int(np.where(is_reported, touching - shared, 0.0).argmax())
    a, b = layout.sheet_ids[list(divmod(keys[worst], layout.sheets))]
    subject = f"fractures {a} and {b}" if a != b else f"parts of fracture {a}"
    cause = f"{subject} touch along {touching[worst]:.4g}"
    advice = "`dfnagg mesh` or `dfnagg run` on this file makes a conforming mesh"
    if is_unjoined.any():
        raise NotConforming(f"{cause}, but their cells share no edge there; {advice}")
    log.warning("%s, but water passes only along the %.4g where they share edges; %s", cause, shared[worst], advice)


class _SheetContacts(NamedTuple):
    """Where sheets touch, found from their outlines as for a network. A pair of sheets may have several rows."""

    #: The two sheets, lower first, shape (rows, 2).
    sheets: Ints
    #: The length along which they touch, which may be 0.
    lengths: Floats
    #: The distance under which they count as touching.
    tolerance: float


def _find_contacts(mesh: Mesh) -> _SheetContacts:
    outlines = facet_outlines(Grid(mesh.points, mesh.offsets, mesh.connectivity), mesh.sheet)
    sheet = mesh.sheet[outlines.cells]
    network = Network(outlines.vertices, outlines.offsets, np.arange(len(sheet)) + 1)
    polygons = make_sheets(network, 4 * mesh.layout.tolerance)
    boxes = outline_boxes(polygons.vertices, polygons.offsets) + polygons.tolerance * np.repeat([-1, 1], 3)
    pairs = overlapping_pairs(boxes, boxes)
    pairs = pairs[sheet[pairs[:, 0]] < sheet[pairs[:, 1]]]
    tolerances = np.minimum(polygons.tolerance, polygons.slack[pairs].min(axis=1))
    contacts = ContactFinder(polygons, Workers())(pairs, tolerances)
    return _SheetContacts(sheet[pairs], _covered_lengths(contacts), polygons.tolerance)


def _covered_lengths(contacts: Contacts) -> Floats:
    """The length that the contacts of each pair cover along the line of its first contact. Overlaps count once."""
    first = contacts.ends[np.searchsorted(contacts.pair, contacts.pair)]
    vectors = first[:, 1] - first[:, 0]
    directions = vectors / np.linalg.norm(vectors, axis=1)[:, None]
    along = np.einsum("cex,cx->ce", contacts.ends - first[:, :1], directions)
    # Sweep along the line. A contact opens at each even entry of `along`, and closes at the odd one after it.
    along = np.sort(along).ravel()
    pair = contacts.pair.repeat(2)
    order = np.lexsort((along, pair))
    open_contacts = np.cumsum(np.where(order % 2 == 0, 1, -1))[:-1]
    covered = np.where(open_contacts > 0, np.diff(along[order]), 0.0)
    return sum_by(pair[order[:-1]], covered, len(contacts.length))
