"""A problem on a mesh, assembled once for any number of solves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.flow.model.boundaries import Boundaries
from dfnagg.flow.model.clusters import Clusters, find_clusters
from dfnagg.flow.model.coefficients import Coefficients
from dfnagg.flow.model.forms import assemble_conduction
from dfnagg.flow.model.inactive import InactiveCells, find_inactive, space_on
from dfnagg.flow.model.links import Links
from dfnagg.flow.model.patch_ends import split_at_patches
from dfnagg.flow.model.walls import find_walls, follow_walls
from dfnagg.flow.model.wells import Crossing, cells_inside, link_wells
from dfnagg.flow.problem import Problem
from dfnagg.flow.problem.carried import warn_of_unused_permeability
from dfnagg.linalg.matrices import LocalMatrices
from dfnagg.linalg.shared_entries import SharedEntries
from dfnagg.mesh.given_arrays import with_cell_properties
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.parallel.interface import Interface, share_cuts, shared_points
from dfnagg.options import Method
from dfnagg.runtime.ranks import ALONE, Ranks
from dfnagg.runtime.timing import Stopwatch
from dfnagg.vem.space import Space


@dataclass(frozen=True, eq=False)
class Model:
    """The matrix of a problem on a mesh, and what it was made from.

    The parts of `stiffness` are the cells and then the `links`; its unknowns are those of `space` and then those that
    the links add. Over several ranks, each has the model of its own region.
    """

    #: The mesh that was given; the one that is solved on, which starts with the same points, is cut round any wells
    #: and patches and lacks the cells that are set `inactive`; and the given cell that each of its cells is in.
    given: Mesh
    mesh: Mesh
    parent: Ints
    inactive: InactiveCells
    problem: Problem
    method: Method
    coefficients: Coefficients
    space: Space
    boundaries: Boundaries
    crossings: Sequence[Crossing]
    links: Links
    stiffness: LocalMatrices
    #: The mean transmissivity of each cell in its sheet's axes, shape (cells, 2, 2).
    tensors: Floats
    #: The unknowns of the head 1, and the sheet of each part.
    constant: Floats
    sheets: Ints
    clusters: Clusters
    #: Where the mesh meets those of other ranks, and the unknowns that they have too.
    interface: Interface
    shared_entries: SharedEntries
    watch: Stopwatch

    @property
    def ranks(self) -> Ranks:
        return self.shared_entries.ranks

    @property
    def unknowns(self) -> int:
        """With those of the cells that are set aside, and of all ranks."""
        return self.ranks.sum(
            self.stiffness.size - len(self.links.given) - len(self.shared_entries.foreign) + self.inactive.unknowns
        )

    def count_nonzeros(self) -> int:
        """With those of the cells that are set aside."""
        spaces = self.inactive.spaces(self.method, self.space.jobs)
        patterns = [replace(self.stiffness, size=space.size, start=space.start, dofs=space.dofs) for space in spaces]
        return sum(matrices.count_nonzeros() for matrices in (self.stiffness, *patterns))

    def place_of(self, cell: int) -> str:
        """Where a cell is, for a message."""
        mesh = self.mesh
        middle = mesh.points[mesh.connectivity[mesh.offsets[cell] : mesh.offsets[cell + 1]]].mean(axis=0)
        return f"on fracture {mesh.fracture[cell]} near ({', '.join(f'{value:.7g}' for value in middle)})"

    def shed(self) -> None:
        """Make room for the linear solver: drop the large cached arrays that are quick to make again."""
        vars(self.mesh).pop("xy", None)
        vars(self.space).pop("corner_cell", None)

    def by_part(self, factors: Floats) -> Floats:
        """How many times as well each part conducts, if each fracture's transmissivity is multiplied by its factor."""
        factors = factors[self.mesh.layout.sheet_fracture[self.sheets]]
        factors[self.mesh.cells :][self.links.leaks] = 1.0
        return factors

    def scaled(self, factors: Floats) -> "Model":
        """The model in which each part conducts this many times as well."""
        tensors = self.tensors * factors[: self.mesh.cells, None, None]
        return replace(self, stiffness=self.stiffness.scaled(factors), tensors=tensors)


def assemble_model(given: Mesh, problem: Problem, method: Method, jobs: int = 1, ranks: Ranks = ALONE) -> Model:
    if ranks.count == 1:
        given.check_has_cells()
        given.check_joined()
    problem.check_solvable()
    given, watch, wells = with_cell_properties(given), Stopwatch(), [well.widened for well in problem.wells]
    with watch.phase("assemble"):
        coefficients = Coefficients(problem, given)
        walls = find_walls(given, wells, coefficients, ranks)
        cut = follow_walls(given, walls, method.order)
        cut = share_cuts(cut, len(given.points), ranks) if wells and ranks.count > 1 else cut
        cut = split_at_patches(cut, problem.conditions, ranks)
        if cut.mesh is not given:
            coefficients = Coefficients(problem, cut.mesh)
        if problem.transmissivity is None and problem.permeability is None:
            warn_of_unused_permeability(problem.aperture, coefficients.properties, given.layout.fracture_ids)
        points = shared_points(cut.mesh, ranks)
        inactive = find_inactive(cut, problem, walls, coefficients, method, jobs, points)
        space = space_on(cut.mesh, inactive.kept, method, jobs)
        mesh, parent, coefficients = space.mesh, cut.parent[inactive.kept], coefficients.on(inactive.kept)
        interface = Interface(mesh, points)
        cells, tensors = assemble_conduction(space, coefficients, method.stabilization)
        crossings = link_wells(space, wells, walls, method.stabilization, interface)
        nodes = interface.nodes(method.order)
        boundaries = Boundaries(space, problem.conditions, coefficients, nodes, cells_inside(crossings))
        links = Links(space, boundaries, wells, crossings, ranks)
        stiffness, further = links.after(cells), links.size - space.size
        shared_entries = nodes + SharedEntries.by_all(ranks, links.lumped_dofs)
        return Model(
            given, mesh, parent, inactive, problem, method, coefficients, space, boundaries, crossings, links,
            stiffness, tensors,
            constant=np.append(space.constant, np.ones(further)) if further else space.constant,
            sheets=np.append(mesh.sheet, links.sheets) if further else mesh.sheet,
            clusters=find_clusters(problem, space, boundaries, links, stiffness, shared_entries),
            interface=interface, shared_entries=shared_entries,
            watch=watch,
        )  # fmt: skip
