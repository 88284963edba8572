"""A continuous head and a conservative flux for one state, brought as near to Darcy's law as local changes can.

Their *gap*, the integral of (q + T grad h) . T^-1 (q + T grad h), is the sum of their squared errors in energy (Prager
and Synge, 1947).
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_matrix

from dfnagg.arrays import Floats, following, sum_by
from dfnagg.flow.bounds.energies import find_energies
from dfnagg.flow.bounds.equilibration import Balancer
from dfnagg.flow.bounds.outlets import find_outlets, well_nodes
from dfnagg.flow.bounds.resistors import Resistors, find_resistors
from dfnagg.flow.bounds.sources import Aim, limit_sources
from dfnagg.flow.bounds.transmissivity_limits import NOISE, limit_conduction
from dfnagg.flow.model.model import Model
from dfnagg.flow.model.steady import State
from dfnagg.geometry.tensors import inverse, pack
from dfnagg.geometry.triangles import Triangles
from dfnagg.linalg.quadratic import Moves, Quadratic
from dfnagg.runtime.workers import Workers
from dfnagg.vem.lagrange import lagrange_side

#: A limit on the relative rounding of the sums that make an energy or a flow.
ROUNDING = 64 * np.finfo(float).eps
#: Descents go on while one leaves less than this share of the gap. A move counts if it gains this share of the mean.
_PROGRESS, _WORTHWHILE, _MAX_DESCENTS = 0.6, 0.3, 8


class Pair(NamedTuple):
    """Arrays of shape (corners, order). Heads are measured from each cell's first."""

    heads: Floats
    stream: Floats
    #: 1 if the model's sources act, else 0.
    sourced: float
    #: From `Balancer.outflows`; those before any scaling, which carry the state's own flows; and the water that has no
    #: way out.
    outflows: Floats
    unscaled: Floats
    stranded: float
    #: For each cell: limits on the gap and on the head's energy, and how much of each is for rounding.
    gaps: Floats
    energies: Floats
    rounding: Floats
    resistors: Resistors


class Pairing:
    """What all the pairs on a model share. `sources` and `aim` are as for `limit_sources`."""

    def __init__(self, model: Model, sources: Floats, aim: Aim) -> None:
        mesh, space = model.mesh, model.space
        self.model, self.outlets, self._after = model, find_outlets(model), following(mesh.offsets)
        self.triangles = triangles = Triangles.of(mesh.xy, mesh.offsets, inverse(pack(model.tensors)))
        self.conduction = limit_conduction(model, triangles)
        self.sources = None if model.coefficients.is_zero("source") else limit_sources(model, triangles, sources, aim)
        self.energies = find_energies(model, self.outlets, triangles, self.conduction, self.sources)
        self._balancer = Balancer(model, self.outlets, self.energies.flux)
        self._dofs = space.dofs[space.dofs < space.nodes].reshape(-1, space.order)
        self._in_wells = well_nodes(model)
        self._moves = self._head_moves()
        labels = model.clusters.label[self._dofs[mesh.offsets[:-1], 0]]
        #: The lowest unknown of each cluster, the cluster of each cell, and those that reach other ranks.
        self.labels = np.union1d(labels, model.clusters.shared_entries.entries)
        self.cluster, self.clusters = self.labels.searchsorted(labels), model.clusters.shared_entries.among(self.labels)
        lengths = np.hypot(*(mesh.xy[self._after] - mesh.xy).T)
        #: By what share the noise of the coordinates can change an integral over each cell.
        self.jitter: Floats = NOISE * mesh.noise * np.add.reduceat(lengths, mesh.offsets[:-1]) / space.areas

    def per_cluster(self, values: Floats) -> Floats:
        """The sum over each cluster's cells."""
        return self.clusters.combine(sum_by(self.cluster, values, len(self.labels)))

    def _head_moves(self) -> Moves:
        """The head at a free node may change in all its cells at once, but not on wells, leaky sides or other ranks."""
        free, boundaries = self.model.clusters.free[: self.model.space.nodes], self.model.boundaries
        free[boundaries.dofs[boundaries.leaks]] = False
        free[self._in_wells[0]] = free[self.model.interface.nodes(self.model.space.order).entries] = False
        moving = free[self._dofs.ravel()]
        rows, starts = (np.cumsum(free) - 1)[self._dofs.ravel()[moving]], np.append(0, np.cumsum(moving))
        directions = csc_matrix((np.ones(len(rows), np.int8), rows, starts), (free.sum(), len(moving)))
        return Moves(directions.tocsr(), self.energies.head.start)

    def pair(self, state: State, sourced: bool) -> Pair:
        model, (head, flux, _), one = self.model, self.energies, float(sourced)
        values, (inside, crossings) = state.head.copy(), self._in_wells
        free = model.clusters.free[inside]
        values[inside[free]] = values[model.links.walls[crossings[free]]]
        walled = np.zeros(len(values), bool)
        walled[inside] = True
        model.shared_entries.prefer(values, walled)
        heads = values[self._dofs] - values[self._dofs[model.mesh.offsets[:-1], 0]][model.space.corner_cell, None]
        stream, stranded = self._balancer.balance(state)
        previous = np.inf
        for descents in range(_MAX_DESCENTS + 1):
            unscaled = self._balancer.outflows(stream, state.data)
            of_heads, of_flux = head.products(heads, one, heads, one), flux.products(stream, one, stream, one)
            crossed = self._per_cell(heads * (on_heads := self._on_heads(unscaled)))
            gap = model.ranks.sum((of_heads + of_flux + 2 * crossed).sum())
            if descents == _MAX_DESCENTS or not 0 < gap < _PROGRESS * previous:
                break
            # The term that joins the two cancels between cells but for given fluxes and heads, so each can go alone.
            work = (self._moves, head, heads, on_heads), (self._balancer.moves, flux, stream, self._on_stream(heads))
            list(
                Workers(model.space.jobs).map(
                    partial(_descend, one, _WORTHWHILE * gap / model.ranks.count), work, "bounding"
                )
            )
            previous = gap
        rounding = self._rounding(heads, stream, state.data.sources) + self.jitter * (abs(of_heads) + abs(of_flux))
        scales, resistors = np.ones(len(crossed)), find_resistors(model, state, values)
        if not sourced and not model.ranks.any(state.data.loads.any() or len(resistors.cells)):
            # Between fixed heads alone, any multiple of a cluster's flux is conservative. Take the best.
            driven, energy = self.per_cluster(-crossed), self.per_cluster(of_flux)
            scales = np.divide(driven, energy, out=np.ones(len(energy)), where=energy > 0).clip(0, 1)[self.cluster]
        gaps = (of_heads + scales * (scales * of_flux + 2 * crossed)).clip(0) + rounding + resistors.gaps(len(scales))
        scales = scales[model.space.corner_cell, None]
        stream *= scales
        outflows = scales * unscaled
        return Pair(heads, stream, one, outflows, unscaled, stranded, gaps, of_heads + rounding, rounding, resistors)

    def correction(self, primal: Pair, dual: Pair) -> float:
        """What to add to the primal's value of the dual's question, to get the middle of its interval."""
        head, flux, _ = self.energies
        by_heads = head.products(primal.heads, primal.sourced, dual.heads, dual.sourced).sum()
        by_fluxes = flux.products(primal.stream, primal.sourced, dual.stream, dual.sourced).sum()
        by_heads += primal.resistors.correction(dual.resistors)
        if primal is not dual:
            by_heads += np.vdot(dual.heads, self._on_heads(primal.outflows))
            by_fluxes += np.vdot(primal.heads, self._on_heads(dual.outflows))
        return self.model.ranks.sum(float(by_heads - by_fluxes)) / 2

    def _on_heads(self, outflows: Floats) -> Floats:
        """The factor of each head in the integral of head times outflow round its cell."""
        return self._onto_nodes(outflows @ lagrange_side(self.model.space.order).crossed[:, 1:].T)

    def _on_stream(self, heads: Floats) -> Floats:
        """The factor of each value of the stream function in that integral."""
        along = np.column_stack([heads, heads[self._after, 0]])
        return self._onto_nodes(along @ lagrange_side(self.model.space.order).crossed)

    def _onto_nodes(self, by_side: Floats) -> Floats:
        nodes = by_side[:, :-1].copy()
        nodes[self._after, 0] += by_side[:, -1]
        return nodes

    def _per_cell(self, values: Floats) -> Floats:
        return np.add.reduceat(values.ravel(), self.energies.head.start[:-1])

    def _rounding(self, heads: Floats, stream: Floats, sources: Floats) -> Floats:
        head, flux, _ = self.energies
        of_heads, of_stream = (np.maximum.reduceat(x.ravel() ** 2, head.start[:-1]) for x in (heads, stream))
        terms: Floats = head.magnitude * of_heads + flux.scale * flux.magnitude * (of_stream + sources**2)
        return ROUNDING * terms


def _descend(one: float, worthwhile: float, work: tuple[Moves, Quadratic, Floats, Floats]) -> None:
    moves, energy, values, linear = work
    moves.descend(energy, values, one, linear, worthwhile / max(moves.count, 1))
