"""A problem on a mesh, assembled once and then solved for any number of boundary values."""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints
from dfnagg.errors import InputError
from dfnagg.flow.boundaries import Boundaries
from dfnagg.flow.coefficients import Coefficients
from dfnagg.flow.forms import assemble_conduction, source_loads
from dfnagg.flow.method import Method
from dfnagg.flow.problem import Boundary, Problem, Well
from dfnagg.flow.system import System
from dfnagg.flow.values import LARGEST, as_formula
from dfnagg.mesh.mesh import Mesh
from dfnagg.runtime.jit import inner, kernel
from dfnagg.runtime.timing import Stopwatch
from dfnagg.vem.element import Elements
from dfnagg.vem.matrices import LocalMatrices
from dfnagg.vem.polynomials import dimension
from dfnagg.vem.space import Space


class Data(NamedTuple):
    """What drives the flow at one time."""

    time: float
    #: The head at each fixed unknown, and 0 at the others.
    heads: Floats
    #: The inflow at each slot from sources, fluxes and rates; the part of it by cell that is sources, and the part by
    #: boundary node that is fluxes.
    loads: Floats
    sources: Floats
    fluxes: Floats


class State(NamedTuple):
    """A solution: every unknown, with those of the wells last."""

    data: Data
    head: Floats
    #: The inflow that each slot needs from outside its cell. It sums to 0 at a free unknown.
    reactions: Floats
    #: The rate at which each cell takes water into storage.
    storage: Floats


class Model:
    """The matrix of a problem on a mesh, with a factorization that is made when first needed.

    The parts of `stiffness` are the cells and then the crossings of wells; its unknowns are those of `space` and then
    one head for each well.
    """

    def __init__(
        self, mesh: Mesh, problem: Problem, method: Method | None = None, jobs: int = 1, watch: Stopwatch | None = None
    ) -> None:
        _check_mesh(mesh)
        problem.check_solvable()
        self.mesh, self.problem, self.method, self.watch = mesh, problem, method or Method(), watch or Stopwatch()
        with self.watch.phase("assemble"):
            self.coefficients = Coefficients(problem, mesh.layout)
            self.space = space = Space(mesh, self.method.order, self.method.basis, jobs)
            self.boundaries = Boundaries(space, problem.conditions, self.coefficients)
            cells, self.tensors = assemble_conduction(space, self.coefficients, self.method.stabilization)
            self.crossings = []
            if problem.wells:
                from dfnagg.flow.wells import find_crossings

                self.crossings = find_crossings(space, problem.wells, self.tensors, self.method.stabilization)
            self.stiffness = self.with_wells(cells, 1.0)
            #: The unknowns of the head 1, and the sheet of each part.
            self.constant = np.concatenate([space.constant, np.ones(len(problem.wells))])
            self.sheets = np.concatenate([mesh.sheet, np.array([c.sheet for c in self.crossings], np.int64)])
            self._find_clusters()
        self.system = System(space, self.active & ~self.fixed, self.method.solver, self.watch)
        self._factorized = False

    def with_wells(self, cells: LocalMatrices, factor: float) -> LocalMatrices:
        """A matrix on the cells, with this multiple of the wells' crossings added."""
        dofs, matrices = [c.dofs for c in self.crossings], [factor * c.matrix for c in self.crossings]
        return cells.extended(self.space.size + len(self.problem.wells), dofs, matrices)

    def _find_clusters(self) -> None:
        size, dofs = self.stiffness.size, self.stiffness.dofs
        self.fixed: Bools = np.zeros(size, bool)
        self.fixed[self.boundaries.dofs[self.boundaries.fixes]] = True
        self.fixed[self.space.size :] = [well.head is not None for well in self.problem.wells]
        #: For each unknown: the lowest unknown that is connected to it, and whether it takes part in the solve.
        self.cluster: Ints = np.arange(size)
        _connect(self.stiffness.start, dofs, self.cluster)
        anchored = np.zeros(size, bool)
        # Storage sets the level of the head where no boundary does.
        anchored[self.cluster[self.fixed if self.problem.time is None else dofs]] = True
        self.active: Bools = anchored[self.cluster]
        self.active_cells: Bools = self.active[dofs[self.space.start[:-1]]]

    def data(
        self, time: float = 0.0, boundaries: Sequence[Boundary] | None = None, wells: Sequence[Well] | None = None
    ) -> Data:
        """The problem's data at a time, or with `boundaries` and `wells` that differ from its own in value only."""
        with self.watch.phase("assemble"):
            space, heads, loads = self.space, np.zeros(self.stiffness.size), np.zeros(len(self.stiffness.dofs))
            timed = self.coefficients.uses("source", "t")
            loads[: len(space.dofs)], sources = self._source_terms(time) if timed else self._steady_source_terms
            side_heads, fluxes = self.boundaries.values(time, boundaries)
            if boundaries is None and time == 0:
                self.boundaries.warn_of_jumps(side_heads)
            self.boundaries.fix(side_heads, heads)
            fluxes *= self.active[self.boundaries.dofs]
            np.add.at(loads, self.boundaries.sides.slots, fluxes)
            for number, well in enumerate(wells or self.problem.wells):
                value, dof = float(as_formula(well.value).evaluate({"t": time})), space.size + number
                if not abs(value) <= LARGEST:
                    raise InputError(f"well {well.name} is undefined or infinite at t = {time:g}")
                if well.head is not None:
                    heads[dof] = value
                elif self.active[dof]:
                    part = self.mesh.cells + [crossing.well for crossing in self.crossings].index(number)
                    loads[self.stiffness.start[part + 1] - 1] = value
        return Data(time, heads, loads, sources, fluxes)

    def _source_terms(self, time: float) -> tuple[Floats, Floats]:
        # The paper's load is of one degree less. Storage has the full degree, and a source that it takes up must match.
        space, degree = self.space, self.space.order - (self.problem.time is None)
        loads = source_loads(space, self.coefficients, time, np.flatnonzero(self.active_cells), degree)
        return loads, np.add.reduceat(loads * space.constant[space.dofs], space.start[:-1])

    @cached_property
    def _steady_source_terms(self) -> tuple[Floats, Floats]:
        return self._source_terms(0.0)

    def unit_data(self, name: str) -> Data:
        """Head 1 on the fixed boundary or well of this name, 0 on the others, and nothing else: the flow's dual."""
        boundaries, heads = self.boundaries, np.zeros(self.stiffness.size)
        named = np.array([condition.label == name for condition in boundaries.conditions], bool)[boundaries.owner]
        boundaries.fix(named[:, None] * np.ones(boundaries.dofs.shape), heads)
        heads[self.space.size :] = [well.name == name and well.head is not None for well in self.problem.wells]
        if not heads.any():
            raise InputError(f"no boundary or well with a fixed head is called {name!r}")
        zeros = np.zeros(len(self.stiffness.dofs)), np.zeros(self.mesh.cells), np.zeros(boundaries.dofs.shape)
        return Data(0.0, heads, *zeros)

    @cached_property
    def condensed(self) -> LocalMatrices:
        with self.watch.phase("assemble"):
            return self.stiffness.condensed()

    def solve(self, data: Data | None = None) -> State:
        """The steady state for some data (default: the problem's own)."""
        given = data or self.data()
        if not self._factorized:
            self.system.factorize(self.condensed)
            self._factorized = True
        # Each cluster starts from one of its own fixed heads, so one that has no other has exactly no flow.
        levels = np.zeros(len(given.heads))
        levels[self.cluster[self.fixed]] = given.heads[self.fixed]
        start = np.where(self.fixed, given.heads, levels[self.cluster] * self.constant)

        def imbalance(head: Floats, correction: Floats) -> Floats:
            return self.stiffness.apply(head, self.constant, correction) - given.loads

        head, correction, reactions = self.system.refine(start, imbalance, self.constant)
        return State(given, head + correction, reactions, np.zeros(self.mesh.cells))

    def rescaled(self, factors: Floats, system: System) -> "Model":
        """This model with each fracture's transmissivity multiplied, and no new assembly.

        It takes over `system`, and so the ordering and symbolic factorization of whichever model had that before.
        """
        of_part, scaled = factors[self.mesh.layout.sheet_fracture[self.sheets]], copy.copy(self)
        scaled.stiffness = self.stiffness.scaled(of_part)
        scaled.condensed = scaled.stiffness if self.condensed is self.stiffness else self.condensed.scaled(of_part)
        scaled.tensors = self.tensors * of_part[: self.mesh.cells, None, None]
        scaled.system, scaled._factorized = system, False
        return scaled

    def side_inflows(self, state: State) -> Floats:
        """The inflow at each node of each boundary side."""
        return state.data.fluxes + self.boundaries.share(
            self.stiffness.total(state.reactions), self.tensors, state.head
        )

    def crossing_inflows(self, state: State) -> Floats:
        """The flow from a well into the fracture at each crossing."""
        last = self.stiffness.start[self.mesh.cells + 1 :] - 1
        return state.reactions[last] + state.data.loads[last]

    def flows(self, state: State) -> dict[str, float]:
        """The flow into the network through each named boundary and well."""
        conditions, wells = self.boundaries.conditions, self.problem.wells
        through = np.bincount(self.boundaries.owner, self.side_inflows(state).sum(axis=1), len(conditions))
        owners = np.array([crossing.well for crossing in self.crossings], np.int64)
        through = np.concatenate([through, np.bincount(owners, self.crossing_inflows(state), len(wells))])
        flows: dict[str, float] = {}
        for name, flow in zip([c.label for c in conditions] + [w.name for w in wells], through.tolist(), strict=True):
            flows[name] = flows.get(name, 0.0) + flow
        return flows

    def well_heads(self, state: State) -> dict[str, float]:
        heads = np.where(self.active, state.head, np.nan)[self.space.size :]
        return {well.name: head for well, head in zip(self.problem.wells, heads.tolist(), strict=True)}

    def local_values(self, head: Floats, block: Elements) -> tuple[Floats, Floats]:
        """The unknowns of each cell of a block less a constant head, as a column; and that head."""
        dofs = self.space.dofs[self.space.slots(block.cells)]
        levels = head[dofs[:, :1]]
        return (head[dofs] - levels * self.constant[dofs])[..., None], levels[:, 0]

    def gradients(self, state: State) -> Floats:
        """The projected gradient in the sheet's axes on each cell's orthonormal polynomials: (cells, 2, polynomials).

        With the orthonormal basis these polynomials are the same at every order, as far as they go.
        """

        def work(block: Elements) -> Floats:
            return (block.gradient @ self.local_values(state.head, block)[0][:, None])[..., 0]

        return self.space.tabulate(work, (2, dimension(self.space.order - 1)), "gradients")

    def energies(self, state: State, other: State | None = None) -> Floats:
        """The conduction form a(h, h') on each cell, stabilization included. By default h' is h."""
        matrices, heads = self.stiffness, (other or state).head[self.stiffness.dofs]
        heads -= np.repeat(heads[matrices.start[:-1]], np.diff(matrices.start)) * self.constant[matrices.dofs]
        return matrices.per_part((state.reactions + state.data.loads) * heads)[: self.mesh.cells]


def _check_mesh(mesh: Mesh) -> None:
    if mesh.shard is not None:
        raise InputError(
            "this is shard {}/{} of a mesh: run `dfnagg conform` on all the shards first".format(*mesh.shard)
        )
    if not mesh.conforming:
        raise InputError(
            "the fractures of this mesh are not joined along their traces: run `dfnagg conform` on it first"
        )


@inner
def _root(parent: Ints, member: int) -> int:
    while parent[member] != member:
        parent[member] = parent[parent[member]]
        member = parent[member]
    return member


@kernel
def _connect(start: Ints, dofs: Ints, parent: Ints) -> None:
    """Union-find over the parts. Each unknown ends with the lowest unknown of its cluster as its parent."""
    for part in range(len(start) - 1):
        root = _root(parent, dofs[start[part]])
        for slot in range(start[part] + 1, start[part + 1]):
            other = _root(parent, dofs[slot])
            root, other = (root, other) if root < other else (other, root)
            parent[other] = root
    for member in range(len(parent)):
        parent[member] = parent[parent[member]]
