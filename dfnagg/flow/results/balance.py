"""Where the water goes: through each boundary, well, fracture and trace.

All of it comes from the residual of the discrete equations, so it balances as well as the linear system is solved.
"""

from functools import cached_property

import numpy as np

from dfnagg.arrays import Floats, Ints, offsets_of, row_of, sum_by, take_rows
from dfnagg.flow.model.assembly import Model
from dfnagg.flow.model.boundaries import Sides
from dfnagg.flow.model.steady import State
from dfnagg.flow.results.flows import crossing_inflows, side_inflows
from dfnagg.flow.results.tables import Table
from dfnagg.sorting import group_by
from dfnagg.vem.rules import lobatto


class Balance:
    """The network's totals and, found when first asked for, tables with a row for each fracture and each trace."""

    def __init__(self, model: Model, state: State) -> None:
        self._model, self._state, self._through_sides = model, state, side_inflows(model, state)
        ways = self._ways_in()
        entering = sum(float(flows.clip(0).sum()) for flows, _ in ways.values())
        leaving = sum(float((-flows).clip(0).sum()) for flows, _ in ways.values())
        self._scale = max(entering, leaving) or 1.0
        self.totals = {
            "inflow": entering,
            "outflow": leaving,
            **{name: float(flows.sum()) for name, (flows, _) in ways.items() if flows.any()},
            "error": abs(entering - leaving) / self._scale,
        }

    def _ways_in(self) -> dict[str, tuple[Floats, Ints]]:
        """For each way in from outside the network: its flows, and the sheet that each enters."""
        model, state = self._model, self._state
        return {
            "boundaries": (self._through_sides.sum(axis=1), model.boundaries.sides.sheets),
            "wells": (crossing_inflows(model, state), np.array([c.wall.sheet for c in model.crossings], np.int64)),
            "sources": (state.data.sources, model.mesh.sheet),
            "storage": (-state.storage, model.mesh.sheet),
        }

    @cached_property
    def traces(self) -> Table:
        layout = self._model.mesh.layout
        pairs, ends = layout.sheet_ids[layout.trace_sheets[~layout.seams]], layout.trace_ends[~layout.seams]
        return {
            "trace": np.arange(1, len(pairs) + 1),
            "from_fracture": pairs[:, 0],
            "to_fracture": pairs[:, 1],
            "length": np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1),
            "flow": trace_flows(self._model, self._state, self._through_sides)[~layout.seams],
        }

    @cached_property
    def fractures(self) -> Table:
        layout, through, ways = self._model.mesh.layout, self.traces["flow"], self._ways_in()
        ways["traces"] = np.concatenate([-through, through]), layout.trace_sheets[~layout.seams].T.ravel()

        def by_fracture(flows: Floats, sheets: Ints) -> Floats:
            return sum_by(layout.sheet_fracture[sheets], flows, len(layout.fracture_ids))

        net = {name: by_fracture(*way) for name, way in ways.items()}
        return {
            "fracture": layout.fracture_ids,
            "inflow": sum(by_fracture(flows.clip(0), sheets) for flows, sheets in ways.values()),
            "outflow": sum(by_fracture((-flows).clip(0), sheets) for flows, sheets in ways.values()),
            **net,
            "imbalance": sum(net.values()),
        }

    def fracture_error(self) -> float:
        """The greatest imbalance of a fracture, as a share of the network's flow."""
        return float(np.abs(self.fractures["imbalance"]).max()) / self._scale


def trace_flows(model: Model, state: State, through_sides: Floats) -> Floats:
    """The net flow through each trace, from its first sheet to its second.

    The residual says what each sheet gains at each node. Where several traces meet at a node, that leaves their shares
    open; they are taken as near as possible to what the cells' gradients suggest.
    """
    space, layout, matrices = model.space, model.mesh.layout, model.stiffness
    if not (model.mesh.corner_segment >= 0).any():
        return np.zeros(len(layout.trace_sheets))
    traces, dofs, ends, flows, weights = _links(model, state, through_sides)
    keys, vertices = np.unique((dofs[:, None] * layout.sheets + ends).ravel(), return_inverse=True)

    gains = state.reactions.copy()
    np.subtract.at(gains, model.boundaries.sides.slots, through_sides - state.data.fluxes)
    on_trace = np.zeros(matrices.size, bool)
    on_trace[dofs] = True
    slots = np.flatnonzero(on_trace[matrices.dofs])
    wanted = matrices.dofs[slots] * layout.sheets + model.sheets[row_of(matrices.start)[slots]]
    order = np.argsort(wanted, kind="stable")  # a search in order stays in cache
    slots, wanted = slots[order], wanted[order]
    found = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    needs = sum_by(found, gains[slots] * (keys[found] == wanted), len(keys))

    nodes = offsets_of(np.bincount(keys // layout.sheets, minlength=space.nodes))
    _fit_flows(nodes[dofs], np.diff(nodes)[dofs], vertices.reshape(-1, 2), weights, needs, flows)
    return sum_by(traces, flows, len(layout.trace_sheets))


def _links(model: Model, state: State, through_sides: Floats) -> tuple[Ints, Ints, Ints, Floats, Floats]:
    """A link for each node of each edge of each trace: its trace, unknown, two sheets, estimated flow and weight."""
    mesh, space, layout = model.mesh, model.space, model.mesh.layout
    sides = Sides.of(space, np.flatnonzero(mesh.corner_segment >= 0))
    estimate, weight = (part.sum(axis=1) for part in sides.estimate_inflow(space, model.tensors, state.head))
    from_outside = np.bincount(model.boundaries.sides.corners, through_sides.sum(axis=1), len(mesh.connectivity))
    start, end = space.dofs[sides.slots[:, [0, -1]].T]
    pairs = np.minimum(start, end) * len(mesh.points) + np.maximum(start, end)
    _, example, edge = np.unique(pairs, return_index=True, return_inverse=True)
    # A port is one sheet's side or two sides of an edge.
    ports, port = np.unique(edge * layout.sheets + sides.sheets, return_inverse=True)
    estimate, weight = np.bincount(port, estimate - from_outside[sides.corners]), np.bincount(port, weight)

    offsets, rows = group_by(layout.trace_segments[:, 1], len(layout.segments))
    taken, entries = take_rows(offsets, mesh.corner_segment[sides.corners[example]])
    edge, traces = row_of(taken), layout.trace_segments[rows[entries], 0]
    ends = layout.trace_sheets[traces]
    a, b = np.searchsorted(ports, edge[:, None] * layout.sheets + ends).clip(max=len(ports) - 1).T
    flows = (estimate[b] - estimate[a]) / np.bincount(ports // layout.sheets)[edge]
    shares = lobatto(space.order)[1]
    return (
        np.repeat(traces, len(shares)),
        space.dofs[sides.slots[example[edge]]].ravel(),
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
