"""A problem on a mesh, assembled once for any number of solves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints
from dfnagg.errors import point_text
from dfnagg.flow.model.boundaries import Boundaries
from dfnagg.flow.model.clusters import Clusters, find_clusters
from dfnagg.flow.model.coefficients import Coefficients
from dfnagg.flow.model.forms import assemble_stiffness
from dfnagg.flow.model.inactive import InactiveCells, find_inactive, space_on
from dfnagg.flow.model.links import Links, build_links
from dfnagg.flow.model.minor import MinorCells
from dfnagg.flow.model.patch_ends import split_at_patches
from dfnagg.flow.model.walls import Wall, find_walls, follow_walls
from dfnagg.flow.model.wells import Crossing, cells_inside, find_crossings
from dfnagg.flow.problem import Problem
from dfnagg.flow.problem.carried import warn_of_unused_permeability
from dfnagg.linalg.matrices import LocalMatrices
from dfnagg.linalg.shared_entries import SharedEntries
from dfnagg.mesh.cutting.cutter import Cut
from dfnagg.mesh.given_arrays import with_cell_properties
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.parallel.interface import Interface, share_cuts, shared_points
from dfnagg.mesh.thin_cells import mend_thin_cells
from dfnagg.options import Method
from dfnagg.runtime.memory import give_back_memory
from dfnagg.runtime.ranks import ALONE, Ranks
from dfnagg.runtime.timing import Stopwatch
from dfnagg.vem.space import Space


@dataclass(frozen=True, eq=False)
class Model:
    """The stiffness matrix of a problem on a mesh, and all that it was made from.

    Under MPI, each rank has the model of its own region.
    """

    #: The mesh that was given, on which results are reported.
    given: Mesh
    #: The mesh that is solved on. It starts with the points of `given`, is cut round wells and at the ends of patches,
    #: and lacks the `inactive` cells.
    mesh: Mesh
    #: The cell of `given` that each cell of `mesh` lies in.
    parent: Ints
    inactive: InactiveCells
    problem: Problem
    method: Method
    coefficients: Coefficients
    space: Space
    boundaries: Boundaries
    crossings: Sequence[Crossing]
    links: Links
    #: The matrix K. Its parts are the cells and then the links. Its dofs are those of `space` and then of `links`.
    stiffness: LocalMatrices
    #: The mean transmissivity of each cell in its sheet's axes: shape (cells, 2, 2).
    tensors: Floats
    #: The dofs of the head that is 1 everywhere, which K maps to 0. Those that are moments need not be 1.
    constant: Floats
    #: The sheet of each part of `stiffness`.
    sheets: Ints
    clusters: Clusters
    #: Where the mesh meets those of other ranks.
    interface: Interface
    #: The dofs that other ranks have too.
    shared_entries: SharedEntries
    watch: Stopwatch
    #: If the model is that of a backbone: the cells that are connected to it, and are not solved for.
    minor: MinorCells | None = None

    @property
    def whole_clusters(self) -> Clusters:
        """The clusters of the whole network, in which minor cells join those of the model."""
        return self.clusters if self.minor is None else self.minor.clusters

    @property
    def ranks(self) -> Ranks:
        """The MPI ranks that share the solve."""
        return self.shared_entries.ranks

    @property
    def unknowns(self) -> int:
        """The number of dofs over all ranks, with those of the inactive cells but without the exterior ones."""
        owned = self.stiffness.size - len(self.links.exterior_dofs) - len(self.shared_entries.foreign)
        return self.ranks.sum(owned + self.inactive.unknowns)

    def count_nonzeros(self) -> int:
        """The number of entries that the stiffness matrix would have with the inactive cells."""
        count = self.stiffness.count_nonzeros()
        for space in self.inactive.spaces(self.method, self.space.jobs) if self.inactive.is_counted else ():
            # Counting reads only the numbering, so these cells need not be assembled.
            count += replace(self.stiffness, size=space.size, start=space.start, dofs=space.dofs).count_nonzeros()
        return count

    def place_of(self, cell: int) -> str:
        """Where a cell is, for a message."""
        return place_of_cell(self.mesh, cell)

    def drop_caches(self) -> None:
        """Make room for the linear solver: drop the large cached arrays that are quick to make again."""
        vars(self.mesh).pop("xy", None)
        vars(self.space).pop("corner_cell", None)
        if self.minor is not None:
            self.minor.mesh.drop_caches()
            self.given.drop_caches()
        give_back_memory()

    def by_part(self, factors: Floats) -> Floats:
        """The factor on each part of the matrix, given a factor on the transmissivity of each fracture."""
        part_factors = factors[self.mesh.layout.sheet_fracture[self.sheets]]
        link_factors = part_factors[self.mesh.cells :]
        link_factors[self.links.robin_links] = 1.0  # a leaky layer is no part of the fracture
        return part_factors

    def scaled(self, factors: Floats) -> "Model":
        """The model in which each part of the matrix is multiplied by its factor."""
        tensors = self.tensors * factors[: self.mesh.cells, None, None]
        return replace(self, stiffness=self.stiffness.scaled(factors), tensors=tensors)


def place_of_cell(mesh: Mesh, cell: int) -> str:
    """Where a cell of a mesh is, for a message."""
    vertices = mesh.connectivity[mesh.offsets[cell] : mesh.offsets[cell + 1]]
    return f"on fracture {mesh.fracture[cell]} near {point_text(mesh.points[vertices].mean(axis=0))}"


def assemble_model(
    given: Mesh, problem: Problem, method: Method, jobs: int = 1, ranks: Ranks = ALONE, backbone: Bools | None = None
) -> Model:
    """The model of a problem on a conforming mesh, assembled on `jobs` threads.

    `backbone.assemble_backbone` is the way to leave out the fractures for which `backbone` does not hold.
    """
    if ranks.count == 1:
        given.check_has_cells()
        given.check_joined()
    problem.check_solvable()
    given = with_cell_properties(given)
    wells = [well.widened for well in problem.wells]
    watch = Stopwatch()
    with watch.phase("assemble"):
        # Fit the mesh to the problem.
        coefficients = Coefficients(problem, given)
        walls = find_walls(given, wells, coefficients, ranks)
        cut = _cut_mesh(given, problem, walls, method.order, ranks)
        if cut.mesh is not given:
            coefficients = Coefficients(problem, cut.mesh)
        if problem.transmissivity is None and problem.permeability is None:
            warn_of_unused_permeability(problem.aperture, coefficients.properties, given.layout.fracture_ids)

        # Leave out the cells that nothing acts on, and assemble the others.
        points = shared_points(cut.mesh, ranks)
        inactive = find_inactive(cut, problem, walls, coefficients, method, jobs, points, backbone)
        space = space_on(cut.mesh, inactive.is_kept, method, jobs)
        if space.mesh is not cut.mesh:
            cut.mesh.drop_caches()
        coefficients = coefficients.on(inactive.is_kept)
        cell_stiffness, tensors = assemble_stiffness(space, coefficients, method.stabilization)

        # Add the wells and the boundaries.
        interface = Interface(space.mesh, points)
        crossings = find_crossings(space, wells, walls, method.stabilization, interface)
        shared_nodes = interface.nodes(method.order)
        boundaries = Boundaries(space, problem.conditions, coefficients, shared_nodes, cells_inside(crossings))
        links = build_links(space, boundaries, wells, crossings, ranks)
        stiffness = links.appended_to(cell_stiffness)
        shared_dofs = shared_nodes + SharedEntries.by_all(ranks, links.lumped_dofs)

        extra_dofs = links.size - space.size  # without any, the arrays of the space and the mesh need no copy
        return Model(
            given=given,
            mesh=space.mesh,
            parent=cut.parent[inactive.is_kept],
            inactive=inactive,
            problem=problem,
            method=method,
            coefficients=coefficients,
            space=space,
            boundaries=boundaries,
            crossings=crossings,
            links=links,
            stiffness=stiffness,
            tensors=tensors,
            constant=np.append(space.constant, np.ones(extra_dofs)) if extra_dofs else space.constant,
            sheets=np.append(space.mesh.sheet, links.sheets) if extra_dofs else space.mesh.sheet,
            clusters=find_clusters(problem, space, boundaries, links, stiffness, shared_dofs),
            interface=interface,
            shared_entries=shared_dofs,
            watch=watch,
        )


def _cut_mesh(given: Mesh, problem: Problem, walls: Sequence[Wall], order: int, ranks: Ranks) -> Cut:
    """The mesh cut along the walls of wells, with a vertex at each end of a boundary's patch, and no folded cell."""
    cut = follow_walls(given, walls, order)
    if problem.wells and ranks.count > 1:
        cut = share_cuts(cut, len(given.points), ranks)
    cut = split_at_patches(cut, problem.conditions, ranks)
    return cut._replace(mesh=mend_thin_cells(cut.mesh))
