"""A continuous head v and an equilibrated flux q for one state, brought as near to Darcy's law as local changes can.

Their *gap*, the integral of (q + T grad v) . T^-1 (q + T grad v), is the sum of their squared errors in energy (Prager
and Synge, 1947). On each cell, integration by parts makes it

    gap = head's energy + flux's energy + 2 * coupling,

with the two energies of `energies`, and the *coupling* for the integral of v q . n round the cell's outline. So all is
found from values at the cell's nodes.

The head starts from the discrete solution, and the flux from `equilibration`. Gauss-Seidel sweeps then lower the gap,
by changes round single nodes that keep the head continuous and the flux equilibrated. They only narrow the bounds:
those hold after any number of sweeps.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_matrix

from dfnagg.arrays import Floats, following, sum_by
from dfnagg.flow.bounds.allowances import ROUNDING, area_uncertainties
from dfnagg.flow.bounds.cell_clusters import CellClusters
from dfnagg.flow.bounds.energies import find_energies
from dfnagg.flow.bounds.equilibration import Equilibrator
from dfnagg.flow.bounds.minor_gaps import MinorEnergies
from dfnagg.flow.bounds.outlets import find_outlets, well_nodes
from dfnagg.flow.bounds.resistors import Resistors, find_resistors
from dfnagg.flow.bounds.source_limits import SourceLimits, TargetAccuracy, limit_sources
from dfnagg.flow.bounds.transmissivity_limits import limit_transmissivity
from dfnagg.flow.model.data import Data
from dfnagg.flow.model.minor import MinorHead
from dfnagg.flow.model.model import Model
from dfnagg.flow.model.state import State
from dfnagg.geometry.tensors import inverse, pack
from dfnagg.geometry.triangles import Triangles
from dfnagg.linalg.quadratic import Moves
from dfnagg.runtime.memory import give_back_memory
from dfnagg.runtime.workers import Workers
from dfnagg.vem.lagrange import lagrange_side

#: Sweeps go on while the last one left less than this share of the gap.
_PROGRESS = 0.6
_MAX_SWEEPS = 8
#: Within a sweep, a move has its neighbours made again if it gained more than this share of the mean gap per move.
_WORTHWHILE = 0.3


class Reconstruction(NamedTuple):
    """A continuous head and an equilibrated flux."""

    #: The head at each node of each cell, less that at the cell's first node, (corners, order).
    heads: Floats
    #: The flux's stream function, (corners, order).
    stream: Floats
    #: The factor on the model's sources, which is the last variable of the energies.
    source_factor: float
    #: The flux's outflows, as `Equilibrator.outflows` gives them.
    outflows: Floats
    #: The outflows before the flux was scaled to lower the gap. These carry the state's own flows.
    unscaled_outflows: Floats
    #: The water that could not be taken to any outlet.
    stranded: float
    #: A limit on the gap of each cell, and then of each minor cell.
    gaps: Floats
    #: A limit on the head's energy in each cell and its resistors. With sources it includes their term.
    head_energies: Floats
    #: A limit on the energy of the unscaled flux in each cell.
    flux_energies: Floats
    #: The allowance for rounding that the limits on the gaps and on the head's energy include.
    rounding: Floats
    resistors: Resistors
    #: The head on the minor cells, if the model has any.
    minor_head: MinorHead | None
    #: Its energy on this rank, with no allowance.
    minor_energy: float


class _GapTerms(NamedTuple):
    """The three terms of each cell's gap, and the outflows that they were found from."""

    head_energies: Floats
    flux_energies: Floats
    couplings: Floats
    outflows: Floats


class Reconstructor:
    """All that the reconstructions on one model have in common, such as those of a problem and of its duals.

    `cell_inflows` and `target` are as `limit_sources` takes them.
    """

    def __init__(self, model: Model, cell_inflows: Floats, target: TargetAccuracy) -> None:
        mesh, space = model.mesh, model.space
        self.model = model
        self.outlets = find_outlets(model)
        self.triangles = Triangles.of(mesh.xy, mesh.offsets, inverse(pack(model.tensors)))
        self.transmissivity = limit_transmissivity(mesh, model.coefficients, model.tensors, self.triangles)
        self.sources: SourceLimits | None = None
        if not model.coefficients.is_zero("source"):
            self.sources = limit_sources(model, self.triangles, cell_inflows, target)

        self._energies = find_energies(model, self.outlets, self.triangles, self.transmissivity, self.sources)
        self._next_side = following(mesh.offsets)
        #: The dof at each node of each cell, (corners, order).
        self._node_dofs = space.dofs[space.dofs < space.nodes].reshape(-1, space.order)
        self._well_dofs, self._well_crossings = well_nodes(model)
        self.clusters = CellClusters(model)
        self.area_uncertainties = area_uncertainties(space)
        self.minor = None if model.minor is None else MinorEnergies(model.minor)

    @cached_property
    def _equilibrator(self) -> Equilibrator:
        return Equilibrator(self.model, self.outlets, self._energies.flux)

    @cached_property
    def _head_moves(self) -> Moves:
        """The changes that keep a head continuous: each is at one free node, in all of that node's cells at once.

        Nodes in wells, on leaky sides and on other ranks do not move.
        """
        model = self.model
        can_move = model.clusters.is_free[: model.space.nodes]
        can_move[model.boundaries.sides.dofs[model.boundaries.sides.is_robin]] = False
        can_move[self._well_dofs] = False
        can_move[model.interface.nodes(model.space.order).entries] = False

        # The matrix has a row for each move, and a column for each node of each cell with one entry at most.
        dofs = self._node_dofs.ravel()
        has_entry = can_move[dofs]
        move_of_dof = np.cumsum(can_move) - 1
        rows = move_of_dof[dofs[has_entry]]
        column_starts = np.append(0, np.cumsum(has_entry))
        directions = csc_matrix((np.ones(len(rows), np.int8), rows, column_starts), (can_move.sum(), len(dofs)))
        return Moves(directions.tocsr(), self._energies.head.start)

    def reconstruct(self, state: State, source_factor: float, is_last: bool = False) -> Reconstruction:
        """The head and flux for a steady state, whose data have this multiple of the model's sources.

        If it `is_last`, what it takes is freed as early as possible. A further one would have to make that again.
        """
        model = self.model
        cell_of_side = model.space.corner_cell
        dof_heads = self._continuous_head(state)
        # No cell's gap depends on the level of its head, and a high datum would cost digits.
        first_heads = dof_heads[self._node_dofs[model.mesh.offsets[:-1], 0]]
        heads = dof_heads[self._node_dofs] - first_heads[cell_of_side, None]
        stream, stranded = self._equilibrator.equilibrate(state)
        if is_last:
            self._equilibrator.release_graphs()
        terms = self._minimise_gap(heads, stream, source_factor, state.data)

        if is_last:
            del self._equilibrator
            vars(self).pop("_head_moves", None)
            give_back_memory()
        rounding = self._arithmetic_rounding(heads, stream, state.data.sources)
        rounding += self.area_uncertainties * (np.abs(terms.head_energies) + np.abs(terms.flux_energies))
        resistors = find_resistors(model, state, dof_heads)
        scales = np.ones(model.mesh.cells)
        if not source_factor and not model.ranks.any(state.data.loads.any() or len(resistors.cells)):
            scales = self._best_flux_scales(terms)
        gaps = terms.head_energies + scales * (scales * terms.flux_energies + 2 * terms.couplings)
        gaps = gaps.clip(0) + rounding + resistors.gaps(model.mesh.cells)

        minor_head, minor_energy = None, 0.0
        if self.minor is not None:
            self._record_moves(dof_heads, heads, first_heads)
            minor_head = self.minor.cells.extend(dof_heads, heads, self._next_side)
            if is_last:
                self.minor.cells.release()
            minor_gaps, minor_energy = self.minor.gaps(minor_head)
            gaps = np.append(gaps, minor_gaps)

        side_scales = scales[cell_of_side, None]
        stream *= side_scales
        return Reconstruction(
            heads=heads,
            stream=stream,
            source_factor=source_factor,
            outflows=side_scales * terms.outflows,
            unscaled_outflows=terms.outflows,
            stranded=stranded,
            gaps=gaps,
            head_energies=terms.head_energies + rounding + sum_by(resistors.cells, resistors.drops**2, len(scales)),
            flux_energies=terms.flux_energies,
            rounding=rounding,
            resistors=resistors,
            minor_head=minor_head,
            minor_energy=minor_energy,
        )

    def _record_moves(self, dof_heads: Floats, heads: Floats, first_heads: Floats) -> None:
        """Write into `dof_heads` the head that the sweeps left at each vertex. Those that ranks share did not move."""
        shared = self.model.interface.points.entries
        unmoved = dof_heads[shared]
        dof_heads[self._node_dofs[:, 0]] = heads[:, 0] + first_heads[self.model.space.corner_cell]
        dof_heads[shared] = unmoved

    def _continuous_head(self, state: State) -> Floats:
        """The state's head at each dof, but with the head of a well's wall on all the nodes in that well."""
        model = self.model
        dof_heads = state.head.copy()
        is_free = model.clusters.is_free[self._well_dofs]
        wall_dofs = model.links.dof_of_wall[self._well_crossings[is_free]]
        dof_heads[self._well_dofs[is_free]] = dof_heads[wall_dofs]
        is_in_well = np.zeros(len(dof_heads), bool)
        is_in_well[self._well_dofs] = True
        model.shared_entries.prefer(dof_heads, is_in_well)
        return dof_heads

    def _minimise_gap(self, heads: Floats, stream: Floats, source_factor: float, data: Data) -> _GapTerms:
        """Lower the gap by changing `heads` and `stream` in place. Returns the terms of the gap that is left."""
        model = self.model
        head_energy, flux_energy = self._energies
        previous_gap = np.inf
        for sweeps in range(_MAX_SWEEPS + 1):
            outflows = self._equilibrator.outflows(stream, data)
            head_factors = self._head_factors(outflows)
            terms = _GapTerms(
                head_energies=head_energy.products(heads, source_factor, heads, source_factor),
                flux_energies=flux_energy.products(stream, source_factor, stream, source_factor),
                couplings=np.add.reduceat((heads * head_factors).ravel(), head_energy.start[:-1]),
                outflows=outflows,
            )
            gap = model.ranks.sum((terms.head_energies + terms.flux_energies + 2 * terms.couplings).sum())
            if sweeps == _MAX_SWEEPS or not 0 < gap < _PROGRESS * previous_gap:
                break
            previous_gap = gap

            # The couplings cancel between cells, but for given fluxes and heads. So each field can be swept alone.
            gain = _WORTHWHILE * gap / model.ranks.count
            head_moves, flux_moves = self._head_moves, self._equilibrator.moves
            head_gain = gain / max(head_moves.count, 1)
            flux_gain = gain / max(flux_moves.count, 1)
            self._run_together(
                partial(head_moves.descend, head_energy, heads, source_factor, head_factors, head_gain),
                partial(flux_moves.descend, flux_energy, stream, source_factor, self._stream_factors(heads), flux_gain),
            )
        return terms

    def _run_together(self, *tasks: Callable[[], None]) -> None:
        list(Workers(self.model.space.jobs).map(lambda task: task(), tasks, "bounding"))

    def _best_flux_scales(self, terms: _GapTerms) -> Floats:
        """The factor on each cell's flux, from 0 to 1 and the same throughout a cluster, that makes the gap least.

        This is for flow between given heads alone, where any multiple of a cluster's flux is still equilibrated.
        """
        work = self.clusters.sums(-terms.couplings)
        energies = self.clusters.sums(terms.flux_energies)
        scales: Floats = np.divide(work, energies, out=np.ones(len(energies)), where=energies > 0)
        return scales.clip(0, 1)[self.clusters.of_cell[: self.model.mesh.cells]]

    def _arithmetic_rounding(self, heads: Floats, stream: Floats, cell_inflows: Floats) -> Floats:
        """A limit on the rounding of each cell's energies, from the size of the terms that they are summed from."""
        head_energy, flux_energy = self._energies
        starts = head_energy.start[:-1]
        head_squares = np.maximum.reduceat(heads.ravel() ** 2, starts)
        flux_squares = np.maximum.reduceat(stream.ravel() ** 2, starts) + cell_inflows**2
        sizes: Floats = head_energy.magnitude * head_squares + flux_energy.scale * flux_energy.magnitude * flux_squares
        return ROUNDING * sizes

    def correction(self, primal: Reconstruction, dual: Reconstruction) -> float:
        """The correction c of the package's step 3, for the primal head v and flux q, and the dual's z and p.

        It is half the integral of (q + T grad v) . (grad z - T^-1 p), which is

            (grad v . T grad z + q . grad z) - (q . T^-1 p + p . grad v).

        The two products of a flux and a gradient are integrated by parts, and the head's energy has the source's term.
        """
        head_energy, flux_energy = self._energies
        with_z = head_energy.products(primal.heads, primal.source_factor, dual.heads, dual.source_factor).sum()
        with_p = flux_energy.products(primal.stream, primal.source_factor, dual.stream, dual.source_factor).sum()
        with_z += primal.resistors.doubled_correction(dual.resistors)
        if primal is not dual:  # or else these two cancel
            with_z += np.vdot(dual.heads, self._head_factors(primal.outflows))
            with_p += np.vdot(primal.heads, self._head_factors(dual.outflows))
        return self.model.ranks.sum(float(with_z - with_p) + self._minor_product(primal, dual)) / 2

    def _minor_product(self, primal: Reconstruction, dual: Reconstruction) -> float:
        """The integral of grad v . T grad z over this rank's minor cells."""
        if self.minor is None or primal.minor_head is None or dual.minor_head is None:
            return 0.0
        if primal is dual:
            return primal.minor_energy
        return self.minor.product(primal.minor_head, dual.minor_head)

    def coupling(self, reconstruction: Reconstruction) -> float:
        """The sum of the cells' couplings, over all ranks."""
        factors = self._head_factors(reconstruction.outflows)
        return self.model.ranks.sum(float(np.vdot(reconstruction.heads, factors)))

    def carrying_energy(self, state: State) -> float:
        """The energy of a flux that takes a state's sources from the last sides of their cells to the outlets."""
        stream, _ = self._equilibrator.equilibrate(state)
        in_cells = self._energies.flux.products(stream, 0.0, stream, 0.0).clip(0)
        in_resistors = find_resistors(self.model, state, state.head).flows ** 2
        return self.model.ranks.sum(float(in_cells.sum() + in_resistors.sum()))

    def _head_factors(self, outflows: Floats) -> Floats:
        """The derivative of each cell's coupling by the head at each of its nodes, (corners, order)."""
        # The outflow up to a side's first node is 0, and has no column.
        value_times_slope = lagrange_side(self.model.space.order).value_times_slope[:, 1:]
        return self._join_sides(outflows @ value_times_slope.T)

    def _stream_factors(self, heads: Floats) -> Floats:
        """The derivative of each cell's coupling by the stream function at each of its nodes, (corners, order)."""
        along_sides = np.column_stack([heads, heads[self._next_side, 0]])
        return self._join_sides(along_sides @ lagrange_side(self.model.space.order).value_times_slope)

    def _join_sides(self, by_side: Floats) -> Floats:
        """Add each side's last column to the first of the next side: from (corners, order + 1) to (corners, order)."""
        by_node = by_side[:, :-1].copy()
        by_node[self._next_side, 0] += by_side[:, -1]
        return by_node
