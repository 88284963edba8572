"""An equilibrated flux, which balances on every edge and in every cell, from the reactions of a steady state.

The method is that of Ladeveze and Leguillon (1983). The flux is held as a stream function at the nodes of each cell
(see `energies`), so cells balance whatever its values. Raising one value moves outflow from the outline just after that
node to the outline just before it. So the values are the *links* of a graph between parts of edges, and balancing the
edges is a flow problem on that graph. It is solved along the spanning forest of least resistance, where the resistance
of a link is the energy that a unit change in its value takes.

Starting from the guess of `side_moments`, there are two graphs and three steps:

1. The *local graph* has a vertex for each node of each edge. The link at a cell's corner joins the ends of the two
   edges that meet there. So the graph has a small component round each point of the mesh, on which the discrete
   equations make the excesses add up to 0. Balancing it fixes the moments at the ends of the edges.
2. The link at a node inside a side joins that node of its edge to a vertex that takes anything. Balancing these makes
   each edge balance at every place along it, and changes no side's total.
3. The *global graph* has a vertex for each edge, and a link at each corner. It takes to an outlet what is left: the
   linear solver's residual, and water that the discrete solution passes through a single point. It also gives each
   lumped head its exact total.
"""

from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, following, sum_by
from dfnagg.flow.bounds.outlets import Outlets
from dfnagg.flow.bounds.side_moments import guess_moments
from dfnagg.flow.model.data import Data
from dfnagg.flow.model.model import Model
from dfnagg.flow.model.state import State
from dfnagg.linalg.csr import Indices
from dfnagg.linalg.quadratic import Moves, Quadratic
from dfnagg.linalg.shared_entries import SharedEntries
from dfnagg.linalg.shared_forest import SharedForest, grounds_with_shared
from dfnagg.linalg.spanning_forest import SpanningForest
from dfnagg.mesh.edges import sums_before
from dfnagg.runtime.workers import Workers
from dfnagg.vem.lagrange import lagrange_side
from dfnagg.vem.rules import lobatto


class _BalanceGraph(NamedTuple):
    """A graph as `SpanningForest` takes it."""

    #: The vertex that gains each link's flow and the one that loses it, (links, 2); -1 in cells that do not conduct.
    ends: Indices
    #: The resistance of each link.
    resistances: Floats
    #: The ground of each vertex that need not balance, and -1 for the others.
    grounds: Indices
    #: The vertices that other ranks have too.
    shared_vertices: SharedEntries

    def own_forest(self) -> SpanningForest:
        """This rank's forest, in which the vertices that it shares are roots too."""
        return SpanningForest(self.ends, self.resistances, grounds_with_shared(self.grounds, self.shared_vertices))

    def shared_forest(self, own: SpanningForest) -> SharedForest:
        """The forest over all ranks."""
        return SharedForest(own, self.grounds, self.resistances, self.shared_vertices)


class Equilibrator:
    """The two graphs of a model, which turn any of its steady states into the stream function of an equilibrated flux.

    `energy` is the flux's energy, as a function of the stream function.
    """

    def __init__(self, model: Model, outlets: Outlets, energy: Quadratic) -> None:
        mesh, order = model.mesh, model.space.order
        self._model = model
        self._outlets = outlets
        self._edge_count = len(outlets.edge_grounds)

        # Each of these has a row for each side.
        self._edge = mesh.edges.of_corner
        self._is_conducting = outlets.is_conducting[model.space.corner_cell]
        self._next_side = following(mesh.offsets)
        self._previous_side = np.empty_like(self._next_side)
        self._previous_side[self._next_side] = np.arange(len(self._next_side))
        #: Whether the side runs the way of its edge, in the direction that all ranks agree on.
        self._is_forward = mesh.connectivity == mesh.edges.points[self._edge, 0]
        self._is_forward ^= model.interface.is_reversed[self._edge]

        nodes = np.arange(order + 1)
        #: The local graph's vertex at each node of each side, (corners, order + 1).
        self._local_vertex = self._edge[:, None] * (order + 1) + np.where(self._is_forward[:, None], nodes, nodes[::-1])
        #: The global graph's vertex of each edge. All the edges of a ground are one vertex, after those of the edges.
        self._global_vertex = np.where(
            outlets.edge_grounds < 0, np.arange(self._edge_count), self._edge_count + outlets.edge_grounds
        )

        resistances = energy.diagonal().reshape(-1, order)
        local_graph = self._local_graph(resistances.ravel())
        global_graph = self._global_graph(resistances[:, 0])
        workers = Workers(model.space.jobs)
        own_local, own_global = workers.map(_BalanceGraph.own_forest, [local_graph, global_graph], "balancing")
        self._local_forest = local_graph.shared_forest(own_local)
        self._global_forest = global_graph.shared_forest(own_global)

        if model.ranks.count > 1:  # a shared vertex must stay in balance without the other ranks, so it is no root
            own_local = SpanningForest(local_graph.ends, local_graph.resistances, local_graph.grounds)
        #: The changes to a stream function that keep it equilibrated: flows round the local graph's cycles.
        self.moves = Moves(own_local.cycles(), energy.start)

    def _local_graph(self, resistances: Floats) -> _BalanceGraph:
        """The graph of steps 1 and 2. Its last vertex is the one that takes anything."""
        order, vertex = self._model.space.order, self._local_vertex
        last_vertex = self._edge_count * (order + 1)
        ends = np.full((len(self._edge), order, 2), last_vertex, np.int32)
        ends[:, 0, 0] = vertex[self._previous_side, -1]
        ends[:, 0, 1] = vertex[:, 0]
        # Seen along its edge, a change inside a side that runs backwards has the other sign.
        np.copyto(ends[:, 1:, 0], vertex[:, 1:-1], where=self._is_forward[:, None])
        np.copyto(ends[:, 1:, 1], vertex[:, 1:-1], where=~self._is_forward[:, None])
        ends[~self._is_conducting] = -1

        grounds = np.repeat(self._outlets.edge_grounds[:, None], order + 1, axis=1)
        # A change inside an edge alters no total, so there every outlet takes anything, as ground 0 does.
        grounds[:, 1:-1] = grounds[:, 1:-1].clip(max=0)
        shared_vertices = self._model.interface.edges.spread(0, order + 1)
        return _BalanceGraph(ends.reshape(-1, 2), resistances, np.append(grounds, 0).astype(np.int32), shared_vertices)

    def _global_graph(self, resistances: Floats) -> _BalanceGraph:
        """The graph of step 3. Its only root is ground 0, so the ground of each lumped head has to balance."""
        model = self._model
        vertex = np.where(self._is_conducting, self._global_vertex[self._edge], -1).astype(np.int32)
        ends = np.column_stack([vertex[self._previous_side], vertex])
        lumped_vertices = self._edge_count + 1 + np.arange(len(model.links.lumped_dofs))
        grounds = np.full(self._edge_count + 1 + len(lumped_vertices), -1, np.int32)
        grounds[self._edge_count] = 0
        shared_vertices = model.interface.edges + SharedEntries.by_all(model.ranks, lumped_vertices)
        return _BalanceGraph(ends, resistances, grounds, shared_vertices)

    def equilibrate(self, state: State) -> tuple[Floats, float]:
        """The stream function, (corners, order), and the *stranded* water: the excess that no outlet could take."""
        offsets = self._model.mesh.offsets
        last_sides = offsets[1:] - 1
        totals, stream = self._balance_locally(state)

        # Each cell's last side makes up for what the solver left in that cell.
        sources = self._conducted_sources(state.data)
        totals[last_sides] += sources - np.add.reduceat(totals, offsets[:-1])
        stranded = self._balance_globally(state, totals)

        # The source leaves by a field of its own. Without it the totals add up to 0, as a stream function needs.
        totals[last_sides] -= sources
        stream += np.outer(totals, lobatto(self._model.space.order)[0, :-1])
        stream += sums_before(offsets, totals)[:, None]
        return stream, stranded

    def release_graphs(self) -> None:
        """Free what only `equilibrate` needs."""
        del self._local_forest, self._global_forest, self._local_vertex, self._global_vertex, self._previous_side

    def outflows(self, stream: Floats, data: Data) -> Floats:
        """The water that leaves by each side between its start and each of its other nodes, (corners, order)."""
        outflows = np.column_stack([stream[:, 1:], stream[self._next_side, 0]]) - stream[:, :1]
        last_sides = self._model.mesh.offsets[1:] - 1
        outflows[last_sides] += np.outer(self._conducted_sources(data), lobatto(self._model.space.order)[0, 1:])
        return outflows

    def _conducted_sources(self, data: Data) -> Floats:
        """The source that leaves each cell by its sides. That of an outlet's cell goes straight to the outlet."""
        return np.where(self._outlets.is_conducting, data.sources, 0.0)

    def _balance_locally(self, state: State) -> tuple[Floats, Floats]:
        """Steps 1 and 2. Returns each side's total outflow, and its *bulges*, (corners, order).

        The bulge at a node is the outflow up to that node, less what a uniform outflow of the same total would give.
        """
        model, order = self._model, self._model.space.order
        moments = guess_moments(model, state, self._next_side, self._previous_side)
        moments[~self._is_conducting] = 0.0

        shifts = self._local_flows(moments, state.data.fluxes)[:, 0]
        moments[:, 0] -= shifts
        moments[:, -1] += shifts[self._next_side]
        del shifts
        if order == 1:
            return moments.sum(axis=1), np.zeros((len(moments), 1))

        to_bulges = lagrange_side(order).moments_to_primitive.T - lobatto(order)[0]
        totals = moments.sum(axis=1)
        bulges = moments @ to_bulges
        del moments  # memory is at its peak
        # A bulge changes its sign with the direction in which it is measured.
        signs = np.where(self._is_forward, 1, -1)[:, None]
        given_bulges = signs[model.boundaries.sides.corners] * (state.data.fluxes @ to_bulges)
        bulges[:, 1:-1] += self._local_flows(signs * bulges, given_bulges)[:, 1:]
        return totals, bulges[:, :-1].copy()

    def _local_flows(self, from_cells: Floats, from_boundaries: Floats) -> Floats:
        """The flows on the local graph's links, (corners, order), that balance what arrives at the nodes of the edges.

        The arguments have a column for each node, and a row for each side of a cell or of a boundary.
        """
        model, order = self._model, self._model.space.order
        excess = sum_by(self._local_vertex.ravel(), from_cells.ravel(), self._edge_count * (order + 1) + 1)
        np.add.at(excess, self._local_vertex[model.boundaries.sides.corners], from_boundaries)
        return self._local_forest.balance(excess).reshape(-1, order)

    def _balance_globally(self, state: State, totals: Floats) -> float:
        """Step 3, which changes the sides' total outflows in place. Returns the stranded water."""
        model = self._model
        given_heads = self._edge_count  # the vertex of ground 0
        lumped_count = len(model.links.lumped_dofs)
        excess = sum_by(self._global_vertex[self._edge], totals, self._edge_count + 1 + lumped_count)
        boundary_edges = self._edge[model.boundaries.sides.corners]
        np.add.at(excess, self._global_vertex[boundary_edges], state.data.fluxes.sum(axis=1))
        if lumped_count:
            excess[given_heads + 1 :] += self._lumped_supplies(state)

        shifts = self._global_forest.balance(excess)
        totals += shifts[self._next_side] - shifts
        excess[given_heads] = 0.0
        return model.ranks.sum(float(np.abs(excess).sum()))

    def _lumped_supplies(self, state: State) -> Floats:
        """The water that each lumped head must pass on to its edges; 0 if that head is given.

        It is the rate, the sources in the cells that have that head, and what skins and leaky layers bring to it.
        """
        links, data = self._model.links, state.data
        by_link = links.by_link(data.loads).copy()
        resistors = slice(links.skin_links.start, links.robin_links.stop)
        by_link[resistors] = -links.by_link(state.reactions)[resistors]
        supplies = sum_by(links.pairs.ravel(), by_link.ravel(), links.size)[links.lumped_dofs]
        # The first two sums are of the cells that have no ground, and of those that have ground 0.
        supplies += sum_by(self._outlets.cell_grounds + 1, data.sources, len(supplies) + 2)[2:]
        return np.where(self._model.clusters.is_free[links.lumped_dofs], supplies, 0.0)
