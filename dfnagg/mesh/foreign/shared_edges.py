"""The layout of another tool's mesh: its traces are the edges that its sheets share."""

import logging
from dataclasses import replace

import numpy as np

from dfnagg.arrays import Floats, Ints, following, row_of
from dfnagg.errors import InputError
from dfnagg.geometry.boxtree import outline_boxes, overlapping_pairs
from dfnagg.geometry.polygon import cell_areas
from dfnagg.geometry.quality import ALIGNED_RADIANS
from dfnagg.mesh.foreign.facets import components, numbered, patch_outlines
from dfnagg.mesh.grid import Grid
from dfnagg.mesh.mesh import Mesh
from dfnagg.network.contacts import ContactFinder, Contacts
from dfnagg.network.network import Network
from dfnagg.network.sheets import make_sheets
from dfnagg.runtime.workers import Workers

log = logging.getLogger("dfnagg")

#: A trace goes on through a vertex where it bends by less than this, in radians.
_STRAIGHT = 1e-2


class NotConforming(InputError):
    """The polygons may be the pieces of a network, but their fractures cross where they share no edges."""


def with_traces(mesh: Mesh) -> Mesh:
    """The mesh with its nodes, traces and areas. Each shared edge is a segment, and each of its points a node."""
    edge, sheets = _shared_edges(mesh)
    ends = mesh.edges.points[edge]
    fixed = np.union1d(_outline_corners(mesh), ends)
    node = np.full(len(mesh.points), -1)
    node[fixed] = np.arange(len(fixed))
    keys, segment = np.unique(node[ends] @ np.array([len(fixed), 1]), return_inverse=True)
    trace, first, trace_ends = _straight_runs(mesh.points, ends, sheets @ np.array([mesh.layout.sheets, 1]))
    layout = replace(
        mesh.layout,
        areas=np.bincount(mesh.sheet, cell_areas(mesh.xy, mesh.offsets)).astype(np.float64),
        nodes=mesh.points[fixed],
        segments=np.column_stack(np.divmod(keys, len(fixed))),
        trace_sheets=sheets[first],
        trace_ends=trace_ends,
        trace_segments=np.column_stack([trace, segment])[np.lexsort((segment, trace))],
    )
    return replace(mesh, node=node, layout=layout)


def _shared_edges(mesh: Mesh) -> tuple[Ints, Ints]:
    """An edge and two sheets, lower first, for each pair of sheets on each edge."""
    count, found = mesh.layout.sheets, [np.empty((0, 3), np.int64)]
    if count > 1:
        edge, sheet = np.divmod(np.unique(mesh.edges.of_corner * count + mesh.sheet[row_of(mesh.offsets)]), count)
        for apart in range(1, np.bincount(edge).max()):
            at = np.flatnonzero(edge[apart:] == edge[:-apart])
            found.append(np.column_stack([edge[at], sheet[at], sheet[at + apart]]))
    rows = np.vstack(found)
    return rows[:, 0], rows[:, 1:]


def _straight_runs(points: Floats, ends: Ints, pair: Ints) -> tuple[Ints, Ints, Floats]:
    """The run that each edge is in, among the edges of its pair; and one edge and the two ends of each run."""
    if len(ends) == 0:
        return pair, pair, np.empty((0, 2, 3))
    along = np.diff(points[ends], axis=1)[:, 0]
    along /= np.linalg.norm(along, axis=1)[:, None]
    joints = numbered(pair.repeat(2), ends.ravel())
    order = np.argsort(joints, kind="stable")
    met = np.column_stack([order[:-1], order[1:]])[np.diff(joints[order]) == 0] // 2
    straight = np.linalg.norm(np.cross(*along[met.T]), axis=1) < _STRAIGHT
    run = numbered(pair, components(len(ends), met[straight]))
    first = np.unique(run, return_index=True)[1]
    order = np.lexsort((np.einsum("eix,ex->ei", points[ends], along[first][run]).ravel(), run.repeat(2)))
    last = 2 * np.cumsum(np.bincount(run))
    return run, first, points[ends.ravel()[order[np.column_stack([np.append(0, last[:-1]), last - 1])]]]


def _outline_corners(mesh: Mesh) -> Ints:
    """The points where the outline of a sheet turns or meets itself."""
    sides = np.flatnonzero(mesh.edges.twin < 0)
    after, sheet = following(mesh.offsets)[sides], mesh.sheet[row_of(mesh.offsets)[sides]]
    direction = (mesh.xy[after] - mesh.xy[sides]) @ np.array([1, 1j])
    leaving, arriving = (np.lexsort((mesh.connectivity[at], sheet)) for at in (sides, after))
    turning = np.abs(np.angle(direction[leaving] * direction[arriving].conj())) > ALIGNED_RADIANS
    start = mesh.connectivity[sides[leaving]]
    return np.unique(start[turning | (np.bincount(start)[start] > 1)])


def check_conformity(mesh: Mesh) -> None:
    """Refuse a mesh in which two sheets touch but share no edge, and warn where they share only part of the contact."""
    layout, count = mesh.layout, mesh.layout.sheets
    vertices, offsets, cells = patch_outlines(Grid(mesh.points, mesh.offsets, mesh.connectivity), mesh.sheet)
    sheets = make_sheets(Network(vertices, offsets, np.arange(len(cells)) + 1), 4 * layout.tolerance)
    boxes = outline_boxes(sheets.vertices, sheets.offsets) + sheets.tolerance * np.repeat([-1, 1], 3)
    owner = mesh.sheet[cells]
    pairs = overlapping_pairs(boxes, boxes)
    pairs = pairs[owner[pairs[:, 0]] < owner[pairs[:, 1]]]
    tolerances = np.minimum(sheets.tolerance, sheets.slack[pairs].min(axis=1))
    touching = _lengths(ContactFinder(sheets, Workers())(pairs, tolerances))
    traces, segments = layout.trace_segments.T
    both = np.vstack([owner[pairs], layout.trace_sheets[traces]]) @ np.array([count, 1])
    keys, pair = np.unique(both, return_inverse=True)
    contact = np.bincount(pair[: len(pairs)], touching, len(keys))
    shared = np.bincount(pair[len(pairs) :], layout.segment_lengths[segments], len(keys))
    short = shared < 0.99 * contact - 100 * sheets.tolerance
    if not short.any():
        return
    apart = short & (shared == 0)
    worst = int(((apart if apart.any() else short) * (contact - shared)).argmax())
    a, b = layout.sheet_ids[list(divmod(keys[worst], count))]
    cause = f"{f'fractures {a} and {b}' if a != b else f'parts of fracture {a}'} touch along {contact[worst]:.4g}"
    advice = "`dfnagg mesh` or `dfnagg run` on this file makes a conforming mesh"
    if apart.any():
        raise NotConforming(f"{cause}, but their cells share no edge there; {advice}")
    log.warning("%s, but water passes only along the %.4g where they share edges; %s", cause, shared[worst], advice)


def _lengths(contacts: Contacts) -> Floats:
    """How much of the line of its first contact each pair's contacts cover. They may overlap."""
    ends, pair = contacts.ends, contacts.pair
    first = ends[np.searchsorted(pair, pair)]
    along = first[:, 1] - first[:, 0]
    places = np.einsum("cex,cx->ce", ends - first[:, :1], along / np.linalg.norm(along, axis=1)[:, None])
    places, pair = np.sort(places).ravel(), pair.repeat(2)
    order = np.lexsort((places, pair))
    inside = np.cumsum(1 - 2 * (order % 2))[:-1] > 0
    return np.bincount(pair[order[:-1]], inside * np.diff(places[order]), len(contacts.length)).astype(np.float64)
