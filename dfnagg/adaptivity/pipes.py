"""A rough picture of steady flow, in which each sheet is one node and each contact a pipe.

Water that enters a sheet of area A and transmissivity T along a line of length L spreads out radially, and meets about
the resistance

    ln(1 + c sqrt(A) / L) / (2 pi T).

A trace is two of these in series. A stretch of boundary is one, and so is the wall of a well. Such a network takes a
hundredth of the time of a solve, and ranks the fractures well. Nothing that is reported or proven rests on it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, row_of, sum_by
from dfnagg.flow.model.boundary_sides import by_precedence
from dfnagg.flow.model.coefficients import Coefficients, coordinates
from dfnagg.flow.model.forms import transmissivity_at
from dfnagg.flow.model.walls import find_walls
from dfnagg.flow.problem import Boundary, Problem
from dfnagg.flow.problem.places import SURFACE, near_place, on_place
from dfnagg.flow.problem.sets import sheets_in
from dfnagg.flow.problem.values import Value, as_formula
from dfnagg.geometry.polygon import cell_areas
from dfnagg.geometry.tensors import geometric_mean, pack
from dfnagg.mesh.corner_reductions import cell_any
from dfnagg.mesh.given_arrays import vertex_means
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.parts import submesh
from dfnagg.runtime.ranks import ALONE

#: The c above.
_SPREADING = 8.0
#: A boundary is tried at the middles of this many equal pieces of each side, since a patch may take only part of one.
_PIECES = 4
#: A sheet whose whole surface is held is joined to that head by this many times its transmissivity.
_HELD_SURFACE = 100.0


class Outlet(NamedTuple):
    """The pipes by which one boundary or well meets the sheets."""

    name: str
    sheets: Ints
    conductances: Floats
    #: The length over which each pipe's sheet meets the outlet. It is infinite at a well, which the solve grades for.
    lengths: Floats
    #: The given head at the far end of each pipe; None if they all end at one unknown head.
    heads: Floats | None
    #: The total inflow, if the head is unknown.
    rate: float = 0.0


class PipeNetwork(NamedTuple):
    """The pipes of a problem."""

    #: The transmissivity of each sheet.
    transmissivities: Floats
    #: The two sheets of each trace.
    pairs: Ints
    #: The length and the conductance of each trace.
    lengths: Floats
    conductances: Floats
    outlets: list[Outlet]
    #: The inflow into each sheet from sources and given fluxes.
    inflows: Floats
    #: A point on each sheet.
    positions: Floats


def lay_pipes(mesh: Mesh, problem: Problem) -> PipeNetwork:
    """The pipes of a steady problem. The mesh may be as coarse as any, and need not conform."""
    layout = mesh.layout
    coefficients = Coefficients(problem, mesh)
    cells = np.arange(mesh.cells)
    centres = np.column_stack([vertex_means(mesh, column) for column in mesh.points.T])
    areas = cell_areas(mesh.xy, mesh.offsets)
    logarithms = np.log(geometric_mean(pack(transmissivity_at(coefficients, cells, centres))))
    transmissivities = np.exp(sum_by(mesh.sheet, areas * logarithms) / layout.areas)
    inflows = sum_by(mesh.sheet, areas * coefficients.evaluate("source", cells, centres[:, None])[0, :, 0])

    def resistances(sheets: Ints, lengths: Floats) -> Floats:
        spreading = np.log1p(_SPREADING * np.sqrt(layout.areas[sheets]) / lengths)
        return np.asarray(spreading / (2 * np.pi * transmissivities[sheets]))

    outlets = []
    for condition, sheets, lengths, middles in _boundary_pieces(mesh, problem):
        values = _values_at(condition.value, middles)
        if condition.flux is not None:
            inflows += sum_by(sheets, values * lengths, layout.sheets)
            continue
        totals = sum_by(sheets, lengths)[sheets]  # the pieces on one sheet share the way into it
        conductances = lengths / totals / resistances(sheets, totals)
        if condition.where == SURFACE:
            conductances = _HELD_SURFACE * transmissivities[sheets]
        if condition.conductance is not None:
            conductances = 1 / (1 / conductances + 1 / (condition.conductance * lengths))
        heads = None if condition.head is None else values
        outlets.append(Outlet(condition.label, sheets, conductances, totals, heads, values[:1].sum()))

    walls = find_walls(mesh, [well.widened for well in problem.wells], coefficients, ALONE)
    for number, well in enumerate(problem.wells):
        own = [wall for wall in walls if wall.well == number]
        sheets = np.array([wall.sheet for wall in own])
        lengths = np.array([2 * np.linalg.norm(wall.semi_axes, axis=1).sum() for wall in own])
        skins = max(well.skin or 0.0, 0.0) / (2 * np.pi * transmissivities[sheets])
        values = _values_at(well.value, np.array([wall.point for wall in own]))
        heads = None if well.head is None else values
        conductances = 1 / (resistances(sheets, lengths) + skins)
        outlets.append(Outlet(well.name, sheets, conductances, np.full(len(own), np.inf), heads, values[0]))

    pairs = layout.trace_sheets
    lengths = np.linalg.norm(layout.trace_ends[:, 1] - layout.trace_ends[:, 0], axis=1).clip(layout.noise)
    conductances = 1 / (resistances(pairs[:, 0], lengths) + resistances(pairs[:, 1], lengths))
    return PipeNetwork(transmissivities, pairs, lengths, conductances, outlets, inflows, layout.origins)


def _values_at(value: Value, points: Floats) -> Floats:
    """A boundary's or a well's value at some points. Where it is undefined it counts as 0, and the solve says so."""
    values = as_formula(value).evaluate({**coordinates(points), "t": np.array(0.0)})
    return np.nan_to_num(np.broadcast_to(values, len(points)), posinf=0.0, neginf=0.0)


def _boundary_pieces(mesh: Mesh, problem: Problem) -> Iterator[tuple[Boundary, Ints, Floats, Floats]]:
    """Each boundary, with the sheet, the length and the middle of each of the pieces of outline that it takes."""
    layout = mesh.layout
    is_near = np.zeros(len(mesh.points), bool)
    for condition in problem.conditions:
        if condition.where != SURFACE:
            is_near |= near_place(mesh.layout, mesh.points, condition.where)
    sheets, ends = _outline_pieces(mesh, is_near)

    is_taken = np.zeros(len(sheets), bool)
    for number in reversed(by_precedence(problem.conditions)):
        condition = problem.conditions[number]
        is_chosen = sheets_in(layout, condition.ids) if condition.ids else np.ones(layout.sheets, bool)
        if condition.where == SURFACE:
            held = np.flatnonzero(is_chosen)
            yield condition, held, np.sqrt(layout.areas[held]), layout.origins[held]
            continue
        is_own = is_chosen[sheets] & ~is_taken & on_place(mesh, condition.where, ends)
        is_taken |= is_own
        own = ends[is_own]
        yield condition, sheets[is_own], np.linalg.norm(own[:, 1] - own[:, 0], axis=1), own.mean(axis=1)


def _outline_pieces(mesh: Mesh, is_near: Bools) -> tuple[Ints, Floats]:
    """The sheets and the ends, (pieces, 2, 3), of the pieces of outline whose sides start at chosen points."""
    is_near_sheet = np.zeros(mesh.layout.sheets, bool)
    is_near_sheet[mesh.sheet[cell_any(mesh.offsets, is_near[mesh.connectivity])]] = True
    cells = np.flatnonzero(is_near_sheet[mesh.sheet])
    part = submesh(mesh, cells)
    sides = part.edges.free_sides
    starts, stops = part.points[part.edges.points[part.edges.of_corner[sides]].T]
    fractions = np.arange(_PIECES)[:, None, None] / _PIECES + np.array([0, 1 / _PIECES])[:, None]
    ends = starts[:, None, None] + fractions * (stops - starts)[:, None, None]
    return np.repeat(part.sheet[row_of(part.offsets)[sides]], _PIECES), ends.reshape(-1, 2, 3)
