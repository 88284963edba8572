"""The heads in a network of `pipes`, for a problem and for the dual problem of each value that it reports."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from dfnagg.adaptivity.pipes import PipeNetwork
from dfnagg.arrays import Bools, Floats, Ints, flattened, offsets_of
from dfnagg.geometry.ordering import morton_keys, order_of_keys
from dfnagg.linalg.matrices import LocalMatrices
from dfnagg.linalg.solvers import MultigridHints
from dfnagg.linalg.system import System, SystemStructure
from dfnagg.runtime.timing import Stopwatch
from dfnagg.unionfind import lowest_connected

#: The factor by which an iterative solver shrinks the residual.
_REDUCTION = 1e-5


class Drive(NamedTuple):
    """The data of a problem, at each node."""

    #: The head, where it is given.
    heads: Floats
    inflows: Floats


class Circuit:
    """All the pipes as one graph. Its nodes are the sheets, and then the far ends of each outlet's pipes in turn."""

    def __init__(self, pipes: PipeNetwork, jobs: int) -> None:
        self.sheets = len(pipes.inflows)
        self._jobs = jobs
        self._along_curve = order_of_keys(morton_keys(pipes.positions))
        self._names = [outlet.name for outlet in pipes.outlets]
        counts = [1 if outlet.heads is None else len(outlet.sheets) for outlet in pipes.outlets]
        starts = self.sheets + offsets_of(np.array(counts, np.int64))
        self.size = int(starts[-1])
        self._outlet_nodes = [np.arange(start, start + count) for start, count in zip(starts, counts, strict=False)]

        self.drive = Drive(np.zeros(self.size), np.pad(pipes.inflows, (0, self.size - self.sheets)))
        self.is_fixed = np.zeros(self.size, bool)
        pairs = [pipes.pairs]
        for outlet, nodes in zip(pipes.outlets, self._outlet_nodes, strict=True):
            pairs.append(np.column_stack(np.broadcast_arrays(outlet.sheets, nodes)))
            if outlet.heads is None:
                self.drive.inflows[nodes] = outlet.rate
            else:
                self.drive.heads[nodes] = outlet.heads
                self.is_fixed[nodes] = True
        #: The two nodes of each pipe: first the traces, and then the pipes from a sheet to an outlet.
        self.pairs: Ints = np.vstack(pairs)
        self.conductances = np.concatenate([pipes.conductances, *(outlet.conductances for outlet in pipes.outlets)])

    def solver(self, is_open: Bools | slice, is_held: Bools) -> "CircuitSolver":
        """The solver for only some of the pipes, with the head given at some nodes."""
        structure = SystemStructure(slice(0, 0), self.size, self._hints, self._jobs)
        return CircuitSolver(self.pairs[is_open], self.conductances[is_open], is_held, structure)

    def _hints(self, unknowns: Ints) -> MultigridHints:
        """The sheets among some nodes, in an order that keeps neighbours close; and then the outlets' own nodes."""
        is_unknown = np.zeros(self.size, bool)
        is_unknown[unknowns] = True
        sheets = self._along_curve[is_unknown[self._along_curve]]
        ordered = np.append(sheets, unknowns[unknowns >= self.sheets])
        return MultigridHints(ordered, np.zeros(len(ordered), bool), np.arange(len(sheets), len(ordered)), None)

    def dissipations(self, heads: Floats) -> Floats:
        """The dissipation in each pipe."""
        dissipations: Floats = self.conductances * (heads[self.pairs[:, 0]] - heads[self.pairs[:, 1]]) ** 2
        return dissipations

    def duals(self, heads: Floats, gains: Floats) -> Iterator[tuple[float, Drive]]:
        """The flow or the unknown head of each outlet, with its dual problem. `gains` are the inflows at the nodes."""
        zeros = np.zeros(self.size)
        for name in dict.fromkeys(self._names):
            nodes = flattened(own for other, own in zip(self._names, self._outlet_nodes, strict=True) if other == name)
            ones = zeros.copy()
            ones[nodes] = 1.0
            if self.is_fixed[nodes].any():
                yield gains[nodes].sum(), Drive(ones, zeros)
            elif len(nodes):
                yield heads[nodes[0]], Drive(zeros, ones)

    def ways_to_heads(self, busyness: Floats) -> Ints:
        """The next node from each on its way to a given head, along the spanning tree of the busiest pipes.

        It is the node itself at the end of a way, and where there is none.
        """
        root = self.size  # it stands for all the given heads
        ends = np.where(self.is_fixed[self.pairs], root, self.pairs)[np.argsort(-busyness, kind="stable")]
        # Of several pipes between two nodes only the busiest is kept, as a sparse matrix would add up their ranks.
        ranks = np.unique(ends[:, 0] * (root + 1) + ends[:, 1], return_index=True)[1]
        graph = coo_matrix((1.0 + ranks, tuple(ends[ranks].T)), (root + 1, root + 1))
        parents = breadth_first_order(minimum_spanning_tree(graph), root, directed=False)[1][:root]
        return np.where((parents >= 0) & (parents < root), parents, np.arange(root))


class CircuitSolver:
    """Solves for the head at the nodes that some pipes connect to held ones."""

    def __init__(self, pairs: Ints, conductances: Floats, is_held: Bools, structure: SystemStructure) -> None:
        size = len(is_held)
        cluster = lowest_connected(size, 2 * np.arange(len(pairs) + 1), pairs.ravel())
        #: Whether each node is connected to a held one.
        self.is_active: Bools = (np.bincount(cluster[is_held], minlength=size) > 0)[cluster]
        self._is_held = is_held
        self._matrix = LocalMatrices.empty(structure.jobs).linked(size, pairs, conductances)
        self._system = System(structure, self.is_active & ~is_held, "auto", Stopwatch(), once=True)
        self._system.factorize(self._matrix)

    def solve(self, drive: Drive) -> Floats:
        """The head at each node. It is level over all the inactive ones."""
        level = drive.heads[self._is_held].mean() if self._is_held.any() else 0.0
        start = np.where(self._is_held, drive.heads, level)
        return start + self._system.solve(drive.inflows - self.gains(start), _REDUCTION)

    def gains(self, heads: Floats) -> Floats:
        """The inflow that each node needs from outside."""
        return self._matrix.total(self._matrix.apply(heads, np.ones(len(heads))))
