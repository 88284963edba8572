"""A flux that balances on every edge and in every cell, from the reactions of a steady state.

It is a stream function at each node of each cell, so cells balance whatever its values. Raising one value moves water
from the stretch of outline after that node to the stretch before it. So the nodes are the links of a graph between
stretches of edge, and balancing the edges is a flow problem on that graph (Ladeveze and Leguillon, 1983).
"""

import numpy as np

from dfnagg.arrays import Floats, Ints, following, sum_by
from dfnagg.flow.bounds.outlets import Outlets
from dfnagg.flow.model.data import Data
from dfnagg.flow.model.model import Model
from dfnagg.flow.model.steady import State
from dfnagg.linalg.matrices import Indices
from dfnagg.linalg.quadratic import Moves, Quadratic
from dfnagg.linalg.shared_entries import SharedEntries
from dfnagg.linalg.shared_forest import SharedForest, grounds_with_shared
from dfnagg.linalg.spanning_forest import Forest
from dfnagg.mesh.edges import sums_before
from dfnagg.runtime.workers import Workers
from dfnagg.vem.element import Elements
from dfnagg.vem.lagrange import lagrange_side
from dfnagg.vem.rules import lobatto


class Balancer:
    """Makes stream functions, of shape (corners, order). Water is moved where it costs the least `energy`."""

    def __init__(self, model: Model, outlets: Outlets, energy: Quadratic) -> None:
        mesh, space, order = model.mesh, model.space, model.space.order
        self._model, self._outlets, self._edge = model, outlets, mesh.edges.of_corner
        self._live, self._after = outlets.live[space.corner_cell], following(mesh.offsets)
        self._before = np.empty_like(self._after)
        self._before[self._after] = np.arange(len(self._after))
        self._forward = (mesh.connectivity == mesh.edges.points[self._edge, 0]) ^ model.interface.reversed[self._edge]
        grounds, self._hubs = outlets.edge_grounds, model.links.lumped_dofs
        resistance = energy.diagonal().reshape(-1, order)

        along = np.arange(order + 1)
        #: The near graph's node at each node of each side, and the far graph's on each edge.
        self._stretch = self._edge[:, None] * (order + 1) + np.where(self._forward[:, None], along, along[::-1])
        self._far_node = np.where(grounds < 0, np.arange(len(grounds)), len(grounds) + grounds)
        edges, lumped_dofs = (
            model.interface.edges,
            SharedEntries.by_all(model.ranks, len(grounds) + 1 + np.arange(len(self._hubs))),
        )
        near = *self._near_graph(grounds), resistance.ravel(), edges.spread(0, order + 1)
        far = *self._far_graph(len(grounds)), resistance[:, 0], edges + lumped_dofs
        work = [(ends, costs, grounds_with_shared(roots, nodes)) for ends, roots, costs, nodes in (near, far)]
        own_near, own_far = Workers(space.jobs).map(lambda graph: Forest(*graph), work, "balancing")
        self._near, self._far = SharedForest(own_near, *near[1:]), SharedForest(own_far, *far[1:])
        #: The changes that keep a flux in balance, and need no other rank.
        self.moves = Moves(
            (own_near if model.ranks.count == 1 else Forest(near[0], near[2], near[1])).cycles(), energy.start
        )

    def _near_graph(self, grounds: Ints) -> tuple[Indices, Indices]:
        """It has a node for each end of each edge and for each node inside one, and a last that takes anything."""
        order, stretch = self._model.space.order, self._stretch
        ends = np.full((len(self._edge), order, 2), len(grounds) * (order + 1), np.int32)
        ends[:, 0, 0], ends[:, 0, 1] = stretch[self._before, -1], stretch[:, 0]
        np.copyto(ends[:, 1:, 0], stretch[:, 1:-1], where=self._forward[:, None])
        np.copyto(ends[:, 1:, 1], stretch[:, 1:-1], where=~self._forward[:, None])
        ends[~self._live] = -1
        roots = np.repeat(grounds[:, None], order + 1, axis=1)
        roots[:, 1:-1] = roots[:, 1:-1].clip(max=0)
        return ends.reshape(-1, 2), np.append(roots, 0).astype(np.int32)

    def _far_graph(self, edges: int) -> tuple[Indices, Indices]:
        """It has a node for each edge that is on no outlet, and then one for each ground."""
        own = np.where(self._live, self._far_node[self._edge], -1).astype(np.int32)
        roots = np.full(edges + 1 + len(self._hubs), -1, np.int32)
        roots[edges] = 0
        return np.column_stack([own[self._before], own]), roots

    def balance(self, state: State) -> tuple[Floats, float]:
        """The stream function, and the water that is left over because it has no way out."""
        model, data, nodes = self._model, state.data, lobatto(self._model.space.order)[0]
        totals, stream = self._balance_nearby(state)
        # What the solver left, or passed through a mere point, goes to an outlet by the best way there is.
        last = model.mesh.offsets[1:] - 1
        totals[last] += data.sources * self._outlets.live - np.add.reduceat(totals, model.mesh.offsets[:-1])
        excess = self._far_excess(state, totals)
        shifts = self._far.balance(excess)
        totals += shifts[self._after] - shifts
        excess[len(self._far_node)] = 0.0
        totals[last] -= data.sources * self._outlets.live
        stream += np.outer(totals, nodes[:-1])
        stream += sums_before(model.mesh.offsets, totals)[:, None]
        return stream, model.ranks.sum(float(np.abs(excess).sum()))

    def _balance_nearby(self, state: State) -> tuple[Floats, Floats]:
        """Each side's outflow, and by how much that up to each node departs from an even one."""
        order, sides, fluxes = self._model.space.order, self._model.boundaries.sides.corners, state.data.fluxes
        moments, stretches = self._moments(state), len(self._far_node) * (order + 1) + 1

        def push(outflows: Floats, given: Floats) -> Floats:
            excess = sum_by(self._stretch.ravel(), outflows.ravel(), stretches)
            np.add.at(excess, self._stretch[sides], given)
            return self._near.balance(excess).reshape(-1, order)

        # First round each vertex, and then at the nodes inside each edge, leaving each side's total as it is.
        shifts = push(moments, fluxes)[:, 0]
        moments[:, 0] -= shifts
        moments[:, -1] += shifts[self._after]
        if order == 1:
            return moments.sum(axis=1), np.zeros((len(moments), 1))
        bulging, signs = lagrange_side(order).integral.T - lobatto(order)[0], np.where(self._forward, 1, -1)[:, None]
        bulges = moments @ bulging
        bulges[:, 1:-1] += push(signs * bulges, signs[sides] * (fluxes @ bulging))[:, 1:]
        return moments.sum(axis=1), bulges[:, :-1].copy()

    def _far_excess(self, state: State, totals: Floats) -> Floats:
        model, links, data, edges = self._model, self._model.links, state.data, len(self._far_node)
        excess = sum_by(self._far_node[self._edge], totals, edges + 1 + len(self._hubs))
        np.add.at(excess, self._far_node[self._edge[model.boundaries.sides.corners]], data.fluxes.sum(axis=1))
        if len(self._hubs):
            # Each hub passes on its rate, the sources in its cells, and what skins and leaky layers bring to it.
            supplies, resisting = links.by_link(data.loads).copy(), slice(links.skins.start, links.leaks.stop)
            supplies[resisting] = -links.by_link(state.reactions)[resisting]
            totals = sum_by(links.pairs.ravel(), supplies.ravel(), links.size)[self._hubs]
            totals += sum_by(self._outlets.cell_grounds + 1, data.sources, len(self._hubs) + 2)[2:]
            excess[edges + 1 :] += totals * model.clusters.free[self._hubs]
        return excess

    def _moments(self, state: State) -> Floats:
        """The outflow of each side against each of its shape functions. A corner's reaction is shared by its sides."""
        model, space, outflows = self._model, self._model.space, -state.reactions
        np.subtract.at(outflows, model.boundaries.sides.slots, state.data.fluxes)
        nodal = outflows[: len(space.dofs)][space.dofs < space.nodes].reshape(-1, space.order)
        own = self._first_moments(nodal[:, 0], state.head)
        moments = np.column_stack([own, nodal[:, 1:], (nodal[:, 0] - own)[self._after]])
        moments[~self._live] = 0.0
        return moments

    def _first_moments(self, at_corners: Floats, head: Floats) -> Floats:
        """The share of each corner's outflow that its own side takes: what the gradient says, and more by length."""
        xy, weight = self._model.mesh.xy, lobatto(self._model.space.order)[1, 0]
        (u, v), (dx, dy) = self._corner_fluxes(head).T, (xy.take(self._after, axis=0) - xy).T
        own, lengths = weight * (u * dy - v * dx), np.sqrt(dx * dx + dy * dy)
        missing = at_corners - own - weight * (u * dy[self._before] - v * dx[self._before])
        moments: Floats = own + missing * lengths / (lengths + lengths[self._before])
        return moments

    def _corner_fluxes(self, head: Floats) -> Floats:
        """What each cell's projected gradient gives at its corners."""
        mesh, space, tensors = self._model.mesh, self._model.space, self._model.tensors
        if space.order == 1:
            means = -np.einsum("cab,cb->ca", tensors, space.mean_gradients(head, np.arange(mesh.cells)))
            return np.repeat(means, np.diff(mesh.offsets), axis=0)

        def work(block: Elements) -> None:
            slopes, count = block.gradient @ space.local_values(head, block.cells)[0][:, None], block.gradient.shape[2]
            polynomials = -tensors[block.cells] @ slopes[..., 0] @ block.inverse[:, :count, :count]
            at_corners = block.values[:, : -space.moments : space.order, :count]
            corners = mesh.offsets[block.cells, None] + np.arange(at_corners.shape[1])
            fluxes[corners] = at_corners @ polynomials.swapaxes(1, 2)

        fluxes = np.empty((len(self._edge), 2))
        list(space.map(work, "gradients"))
        return fluxes

    def outflows(self, stream: Floats, data: Data) -> Floats:
        """The water that leaves by each side, from its start to each of its other nodes."""
        outflows = np.column_stack([stream[:, 1:], stream[self._after, 0]]) - stream[:, :1]
        carried = np.outer(data.sources * self._outlets.live, lobatto(self._model.space.order)[0, 1:])
        outflows[self._model.mesh.offsets[1:] - 1] += carried
        return outflows
