"""The flow through each trace, from the residual of the discrete equations.

The reactions say exactly what each sheet gains at each node on a trace. Where only two sheets meet, that is the flow
from one to the other. Where several traces meet at a node, their shares are left open, and are taken as near as
possible to what the cells' gradients suggest.

So each node has a small graph. Its *vertices* are the sheets at the node. It has an *arc* from the first sheet of a
trace to the second, for each edge of that trace which has the node. An arc has an estimated flow q0 and a weight w. The
flows q solve the weighted least squares problem

    minimise the sum of (q - q0)^2 / w, such that the net flow into each vertex is its sheet's gain.

The solution is q = q0 + w (p_to - p_from). The potentials p solve L p = r, where L is the graph's Laplacian with the
weights w, and r is what each vertex lacks with the flows q0.

Sheets and traces have their numbers in the whole layout here, since a node's graph is put together on the rank that
owns the node. A pair (i, sheet) is coded as the one integer i * sheets + sheet, its *key*.
"""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints, offsets_of, row_of, sum_by, take_rows
from dfnagg.flow.model.cell_sides import CellSides, sides_at
from dfnagg.flow.model.model import Model
from dfnagg.flow.model.state import State
from dfnagg.sorting import group_by
from dfnagg.vem.rules import lobatto

#: The weight of an arc is at least this share of all the weight in its graph.
_LEAST_WEIGHT = 1e-6
#: This is added to the diagonal of a Laplacian, which makes it regular even if its graph is in two parts.
_SHIFT = 1e-13


class _TraceArcs(NamedTuple):
    """The arcs of all the nodes' graphs."""

    #: The node of each.
    dofs: Ints
    traces: Ints
    #: The sheet that each leaves, and the sheet that it enters: shape (arcs, 2).
    sheets: Ints
    flows: Floats
    weights: Floats


class _EdgeEstimates(NamedTuple):
    """The estimated inflow into each sheet through each edge on a trace, summed over its one or two sides there."""

    #: One side on each edge that this rank owns, as a row of the sides on traces.
    side_of_edge: Ints
    #: The key of each pair (edge, sheet), ascending. The edge is an index into `side_of_edge`.
    keys: Ints
    #: The inflow of each pair.
    inflows: Floats
    #: The weight of each pair.
    weights: Floats


def trace_flows(model: Model, state: State, side_inflows: Floats) -> tuple[Ints, Floats]:
    """Some traces, and this rank's part of the net flow through each from its first sheet to its second.

    `side_inflows` is the inflow at each node of each boundary side.
    """
    sheet_count = model.mesh.layout.whole.sheets
    sides = sides_at(model.space, np.flatnonzero(model.mesh.corner_segment >= 0))
    arcs = _estimate_arcs(model, sides, _estimate_on_edges(model, state, sides, side_inflows))
    arcs = _TraceArcs(*model.shared_entries.to_owners(*arcs))
    # The vertices are numbered by their keys, so those of one node are consecutive.
    keys, arc_ends = np.unique((arcs.dofs[:, None] * sheet_count + arcs.sheets).ravel(), return_inverse=True)

    gain_keys, gains = _gains_on_traces(model, state, sides, side_inflows)  # collective, so before any return
    if not len(keys):
        return arcs.traces, arcs.flows
    needs = _sum_by_key(keys, gain_keys, gains)

    vertex_offsets = offsets_of(np.bincount(keys // sheet_count, minlength=model.space.nodes))
    _fit_flows(arcs, arc_ends.reshape(-1, 2), vertex_offsets, needs)
    totals = sum_by(arcs.traces, arcs.flows)
    return np.flatnonzero(totals), totals[totals != 0]


def _estimate_on_edges(model: Model, state: State, sides: CellSides, side_inflows: Floats) -> _EdgeEstimates:
    mesh = model.mesh
    inflows, weights = (nodal.sum(axis=1) for nodal in sides.estimate_inflow(model.space, model.tensors, state.head))
    # A side may be on a boundary too. What enters from that does not come through the trace.
    inflows -= sum_by(model.boundaries.sides.corners, side_inflows.sum(axis=1), len(mesh.connectivity))[sides.corners]

    edge_of_side = mesh.edges.of_corner[sides.corners]
    sheets = mesh.layout.numbers.sheets[sides.sheets]
    edges, sheets, inflows, weights = model.interface.edges.to_owners(edge_of_side, sheets, inflows, weights)
    owned_edges, edge_of_row = np.unique(edges, return_inverse=True)
    any_side = np.empty(len(mesh.edges.points), np.int64)
    any_side[edge_of_side] = np.arange(len(edge_of_side))
    keys, pair_of_row = np.unique(edge_of_row * mesh.layout.whole.sheets + sheets, return_inverse=True)
    return _EdgeEstimates(any_side[owned_edges], keys, sum_by(pair_of_row, inflows), sum_by(pair_of_row, weights))


def _estimate_arcs(model: Model, sides: CellSides, estimates: _EdgeEstimates) -> _TraceArcs:
    """An arc for each node of each edge of each trace, with its estimated flow."""
    layout = model.mesh.layout
    sheet_count = layout.whole.sheets

    # A row for each edge and each trace along it.
    trace_of_entry, segment_of_entry = layout.trace_segments.T
    segment_offsets, entries_by_segment = group_by(segment_of_entry, len(layout.segments))
    segments = model.mesh.corner_segment[sides.corners[estimates.side_of_edge]]
    edge_offsets, taken = take_rows(segment_offsets, segments)
    edges = row_of(edge_offsets)
    traces = trace_of_entry[entries_by_segment[taken]]
    sheets = layout.numbers.sheets[layout.trace_sheets[traces]]

    keys = edges[:, None] * sheet_count + sheets
    pairs = np.searchsorted(estimates.keys, keys).clip(max=len(estimates.keys) - 1)
    is_solved = (estimates.keys[pairs] == keys).all(axis=1)  # a minor fracture takes no flow
    edges, traces, sheets, pairs = (array[is_solved] for array in (edges, traces, sheets, pairs))

    # If n sheets on an edge gain g_1, ..., g_n, the least flows between them that give this are (g_j - g_i) / n.
    first, second = pairs.T
    sheets_on_edge = np.bincount(estimates.keys // sheet_count)[edges]
    flows = (estimates.inflows[second] - estimates.inflows[first]) / sheets_on_edge
    weights = np.minimum(estimates.weights[first], estimates.weights[second])

    node_shares = lobatto(model.space.order)[1]
    return _TraceArcs(
        dofs=model.space.dofs[sides.local_dofs[estimates.side_of_edge[edges]]].ravel(),
        traces=np.repeat(layout.numbers.traces[traces], len(node_shares)),
        sheets=np.repeat(sheets, len(node_shares), axis=0),
        flows=np.outer(flows, node_shares).ravel(),
        weights=np.outer(weights, node_shares).ravel(),
    )


def _gains_on_traces(model: Model, state: State, sides: CellSides, side_inflows: Floats) -> tuple[Ints, Floats]:
    """What each part of the matrix gains from traces at each node on one, with the key of the pair (node, sheet)."""
    stiffness = model.stiffness
    layout = model.mesh.layout
    # The reactions include the inflow through Dirichlet sides, which does not come through a trace.
    gains = state.reactions.copy()
    np.subtract.at(gains, model.boundaries.sides.local_dofs, side_inflows - state.data.fluxes)

    is_on_trace = np.zeros(stiffness.size, bool)
    is_on_trace[stiffness.dofs[sides.local_dofs]] = True
    local_dofs = np.flatnonzero(is_on_trace[stiffness.dofs])
    sheets = layout.numbers.sheets[model.sheets[row_of(stiffness.start)[local_dofs]]]
    dofs, sheets, gains = model.shared_entries.to_owners(stiffness.dofs[local_dofs], sheets, gains[local_dofs])
    return dofs * layout.whole.sheets + sheets, gains


def _sum_by_key(keys: Ints, value_keys: Ints, values: Floats) -> Floats:
    """The sum of the values that have each of the ascending `keys`. Values with other keys are ignored."""
    order = np.argsort(value_keys, kind="stable")  # a search in order stays in cache
    wanted = value_keys[order]
    found = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    return sum_by(found, np.where(keys[found] == wanted, values[order], 0.0), len(keys))


def _fit_flows(arcs: _TraceArcs, arc_ends: Ints, vertex_offsets: Ints, needs: Floats) -> None:
    """Correct `arcs.flows` in place, so that the net flow into each vertex is what it `needs`.

    `arc_ends` holds the two vertices of each arc. The vertices of node `i` run from `vertex_offsets[i]` up to
    `vertex_offsets[i + 1]`. All graphs of one size are solved together, as a stack of small dense systems.
    """
    first_vertex = vertex_offsets[arcs.dofs]
    graph_sizes = np.diff(vertex_offsets)[arcs.dofs]
    for size in np.flatnonzero(np.bincount(graph_sizes)).tolist():
        rows = np.flatnonzero(graph_sizes == size)
        starts, graph = np.unique(first_vertex[rows], return_inverse=True)
        tail, head = (arc_ends[rows] - first_vertex[rows, None]).T  # numbered within the graph
        weights = arcs.weights[rows]
        weights = (weights / sum_by(graph, weights)[graph]).clip(_LEAST_WEIGHT)

        adjacency = sum_by((graph * size + tail) * size + head, weights, len(starts) * size**2)
        inverses = _inverse_laplacians(adjacency.reshape(-1, size, size))
        # The second pass removes the effect of the shift on a graph that is connected.
        for _ in range(2):
            arriving = sum_by(graph * size + head, arcs.flows[rows], len(starts) * size)
            arriving -= sum_by(graph * size + tail, arcs.flows[rows], len(starts) * size)
            lacking = needs[starts[:, None] + np.arange(size)] - arriving.reshape(-1, size)
            potentials = (inverses @ lacking[..., None])[..., 0]
            arcs.flows[rows] += weights * (potentials[graph, head] - potentials[graph, tail])


def _inverse_laplacians(adjacency: Floats) -> Floats:
    """The inverse of each graph's regularised Laplacian. It overwrites the arcs' weights, given as (graphs, n, n).

    Adding 1 to every entry takes up what a graph as a whole is out of balance. The shift does so for each part of a
    graph that is not connected.
    """
    adjacency += adjacency.swapaxes(1, 2)
    degrees = adjacency.sum(axis=2)[..., None]
    return np.linalg.inv((degrees + _SHIFT) * np.eye(adjacency.shape[1]) - adjacency + 1.0)
