"""The flow through each trace, from the residual of the discrete equations."""

import numpy as np

from dfnagg.arrays import Floats, Ints, offsets_of, row_of, sum_by, take_rows
from dfnagg.flow.model.boundaries import Sides
from dfnagg.flow.model.model import Model
from dfnagg.flow.model.steady import State
from dfnagg.sorting import group_by
from dfnagg.vem.rules import lobatto


def trace_flows(model: Model, state: State, through_sides: Floats) -> tuple[Ints, Floats]:
    """Traces, by their numbers in the whole layout, and this rank's part of the net flow from first sheet to second.

    The residual says what each sheet gains at each node. Where several traces meet at a node, that leaves their shares
    open; they are taken as near as possible to what the cells' gradients suggest.
    """
    layout, matrices, count = model.mesh.layout, model.stiffness, model.mesh.layout.whole.sheets
    sides = Sides.of(model.space, np.flatnonzero(model.mesh.corner_segment >= 0))
    dofs, traces, ends, flows, weights = model.shared_entries.to_owners(*_links(model, state, sides, through_sides))
    keys, vertices = np.unique((dofs[:, None] * count + ends).ravel(), return_inverse=True)

    gains = state.reactions.copy()
    np.subtract.at(gains, model.boundaries.sides.slots, through_sides - state.data.fluxes)
    on_trace = np.zeros(matrices.size, bool)
    on_trace[matrices.dofs[sides.slots]] = True
    slots = np.flatnonzero(on_trace[matrices.dofs])
    sheets = layout.numbers.sheets[model.sheets[row_of(matrices.start)[slots]]]
    at, sheets, gains = model.shared_entries.to_owners(matrices.dofs[slots], sheets, gains[slots])
    if not len(keys):
        return traces, flows
    order = np.argsort(wanted := at * count + sheets, kind="stable")  # a search in order stays in cache
    found = np.searchsorted(keys, wanted[order]).clip(max=len(keys) - 1)
    needs = sum_by(found, gains[order] * (keys[found] == wanted[order]), len(keys))

    nodes = offsets_of(np.bincount(keys // count, minlength=model.space.nodes))
    _fit_flows(nodes[dofs], np.diff(nodes)[dofs], vertices.reshape(-1, 2), weights, needs, flows)
    totals = sum_by(traces, flows)
    return np.flatnonzero(totals), totals[totals != 0]


def _links(model: Model, state: State, sides: Sides, through_sides: Floats) -> tuple[Ints, Ints, Ints, Floats, Floats]:
    """A link for each node of each edge of each trace: its unknown, trace, two sheets, estimated flow and weight."""
    mesh, space, layout = model.mesh, model.space, model.mesh.layout
    numbers, count, own = layout.numbers, layout.whole.sheets, mesh.edges.of_corner[sides.corners]
    estimate, weight = (part.sum(axis=1) for part in sides.estimate_inflow(space, model.tensors, state.head))
    estimate -= sum_by(model.boundaries.sides.corners, through_sides.sum(axis=1), len(mesh.connectivity))[sides.corners]
    edges, sheets, estimate, weight = model.interface.edges.to_owners(
        own, numbers.sheets[sides.sheets], estimate, weight
    )
    edges, edge = np.unique(edges, return_inverse=True)
    side_of = np.empty(len(mesh.edges.points), np.int64)
    side_of[own] = np.arange(len(own))
    example = side_of[edges]
    # A port is one sheet's side or two sides of an edge.
    ports, port = np.unique(edge * count + sheets, return_inverse=True)
    estimate, weight = sum_by(port, estimate), sum_by(port, weight)

    offsets, rows = group_by(layout.trace_segments[:, 1], len(layout.segments))
    taken, entries = take_rows(offsets, mesh.corner_segment[sides.corners[example]])
    edge, traces = row_of(taken), layout.trace_segments[rows[entries], 0]
    ends = numbers.sheets[layout.trace_sheets[traces]]
    a, b = np.searchsorted(ports, edge[:, None] * count + ends).clip(max=len(ports) - 1).T
    flows = (estimate[b] - estimate[a]) / np.bincount(ports // count)[edge]
    shares = lobatto(space.order)[1]
    return (
        space.dofs[sides.slots[example[edge]]].ravel(),
        np.repeat(numbers.traces[traces], len(shares)),
        np.repeat(ends, len(shares), axis=0),
        np.outer(flows, shares).ravel(),
        np.outer(np.minimum(weight[a], weight[b]), shares).ravel(),
    )


def _fit_flows(first: Ints, sizes: Ints, ends: Ints, weights: Floats, needs: Floats, flows: Floats) -> None:
    """Change the flows of links by weighted least squares until every vertex receives what it needs.

    The graph falls apart into small pieces: link `i` is in the one with the `sizes[i]` vertices from `first[i]`.
    """
    for size in np.flatnonzero(np.bincount(sizes)).tolist():
        links = np.flatnonzero(sizes == size)
        starts, piece = np.unique(first[links], return_inverse=True)
        a, b = (ends[links] - first[links, None]).T
        weight = (weights[links] / np.bincount(piece, weights[links])[piece]).clip(1e-6)
        joined = np.bincount((piece * size + a) * size + b, weight, len(starts) * size**2).reshape(-1, size, size)
        joined += joined.swapaxes(1, 2)
        # The constant takes up what a piece as a whole is out of balance. The tiny shift does so if it is in two parts,
        # and the second pass removes its effect where it is not.
        inverses = np.linalg.inv((joined.sum(axis=2)[..., None] + 1e-13) * np.eye(size) - joined + 1.0)
        for _ in range(2):
            arriving = np.bincount(piece * size + b, flows[links], len(starts) * size)
            arriving -= np.bincount(piece * size + a, flows[links], len(starts) * size)
            lacking = needs[starts[:, None] + np.arange(size)] - arriving.reshape(-1, size)
            potentials = (inverses @ lacking[..., None])[..., 0]
            flows[links] += weight * (potentials[piece, b] - potentials[piece, a])
