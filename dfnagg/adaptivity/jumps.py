"""Cuts a mesh along the jumps and kinks of a problem's formulas, so that no cell has to straddle one."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints, row_of
from dfnagg.flow.model.coefficients import Coefficients, coordinates
from dfnagg.flow.problem import EXACT, Problem
from dfnagg.flow.problem.values import as_formula
from dfnagg.formulas.enclosure import enclose_inside
from dfnagg.formulas.formula import STEPS, Formula
from dfnagg.geometry.triangles import triangulate_cells
from dfnagg.mesh.cutting.cutter import Cutter, uncut
from dfnagg.mesh.mesh import Mesh

#: A staircase is cut at this many of its steps at most. Refinement deals with any others.
_MAX_STEPS = 200


class _Switch(NamedTuple):
    """Where `level` passes 0 or a whole number, `operation` makes a law jump or kink."""

    law: str
    level: Formula
    operation: str
    #: For each cell of the mesh: its row in the constants, or -1 if the law does not apply to it.
    rows: Ints
    constants: Mapping[str, Floats]

    def constants_on(self, cells: Ints) -> dict[str, Floats]:
        return {name: values[self.rows[cells]] for name, values in self.constants.items()}


def cut_along_jumps(mesh: Mesh, problem: Problem) -> Mesh:
    """Inner switches go first: once a cell is cut where `abs` turns, a thin barrier shows at its corners."""
    switches = list(_switches(mesh, problem))
    if not switches:
        return mesh
    cutter = Cutter(uncut(mesh), np.ones(mesh.cells, bool))
    for switch in switches:
        for step in _steps(mesh, cutter, switch):
            heights = [np.where(switch.rows >= 0, step, np.nan)]
            if switch.law == "transmissivity" and switch.operation in STEPS:
                band = _band(mesh, cutter, switch, step)
                heights += [step - band, step + band] if np.isfinite(band).any() else []
            for height in heights:
                cutter.cut(partial(_above, mesh, cutter, switch, height))
    cut = cutter.finish().mesh
    return replace(cut, report={**mesh.report, **cut.summary()})


def _switches(mesh: Mesh, problem: Problem) -> Iterator[_Switch]:
    coefficients, on_outline = Coefficients(problem, mesh), np.unique(row_of(mesh.offsets)[mesh.edges.twin < 0])
    values = dict.fromkeys(each.value for each in problem.conditions)
    places = dict.fromkeys(("transmissivity", "source"), np.arange(mesh.cells)) | (
        {EXACT: on_outline} if EXACT in values else {}
    )
    laws = [
        (law, formulas, cells[rows], constants)
        for law, cells in places.items()
        for rows, formulas, constants in coefficients.formulas(law, cells)
    ]
    laws += [("boundary", (as_formula(value),), on_outline, {}) for value in values if value != EXACT]
    for law, formulas, cells, constants in laws:
        for level, operation in dict.fromkeys(each for formula in formulas for each in formula.switches()):
            if not level.variables.isdisjoint("xyz"):
                rows = np.full(mesh.cells, -1)
                rows[cells] = np.arange(len(cells))
                yield _Switch(law, level, operation, rows, constants)


def _above(mesh: Mesh, cutter: Cutter, switch: _Switch, heights: Floats, pieces: Ints, xy: Floats) -> Floats:
    """By how much the level is above the height of each piece's cell."""
    cells, values = cutter.origin[pieces], np.full(len(pieces), np.nan)
    wanted = np.isfinite(heights[cells])
    cells, sheets = cells[wanted], mesh.sheet[cells[wanted]]
    points = mesh.layout.origins[sheets] + np.einsum("pa,pax->px", xy[wanted], mesh.layout.axes[sheets])
    values[wanted] = switch.level.evaluate({**coordinates(points), **switch.constants_on(cells)}) - heights[cells]
    return values


def _steps(mesh: Mesh, cutter: Cutter, switch: _Switch) -> list[float]:
    if switch.operation not in ("floor", "ceil"):
        return [0.0]
    values = _above(mesh, cutter, switch, np.where(switch.rows >= 0, 0.0, np.nan), cutter.cell, cutter.xy)
    values = values[np.isfinite(values)]
    low, high = np.ceil(values.min(initial=np.inf)), values.max(initial=-np.inf)
    return [low + step for step in range(_MAX_STEPS) if low + step < high]


def _band(mesh: Mesh, cutter: Cutter, switch: _Switch, step: float) -> Floats:
    """A curved jump strays from its chords. For each cell that it crosses: how far off the level must be for the
    enclosure to tell which side a piece is on. Cutting there too leaves only a thin band in doubt."""
    corners = triangulate_cells(cutter.xy, cutter.part.offsets)
    corners = corners[switch.rows[cutter.origin[cutter.cell[corners[:, 0]]]] >= 0]
    cells, points = cutter.origin[cutter.cell[corners[:, 0]]], cutter.part.points[cutter.part.connectivity[corners.T]]
    level = enclose_inside(switch.level, points, switch.constants_on(cells), mesh.noise)
    curved = (level.low < step) & (step < level.high) & (level.radius > 1e-6 * (level.high - level.low))
    band = np.full(mesh.cells, np.nan)
    np.fmax.at(band, cells[curved], 2 * level.radius[curved])
    return band
