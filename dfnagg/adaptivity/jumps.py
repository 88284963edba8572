"""Cuts a mesh along the jumps and kinks of a problem's formulas, so that no cell has to straddle one.

Each `sign`, `abs`, `min` or `max` in a formula has a *switching function* g(x, y, z), and jumps or kinks where g = 0.
A `floor` or `ceil` jumps wherever g is a whole number. The cells are cut along straight chords of those contours.
"""

from collections.abc import Iterator, Mapping, Sequence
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

#: A `floor` or `ceil` is cut at this many of its steps at most. Refinement deals with any others.
_MAX_STEPS = 200
#: A switching function counts as curved on a triangle if it strays from linear by over this share of its range there.
_CURVED = 1e-6


class _LawOnCells(NamedTuple):
    """The formulas of one coefficient or boundary value, and the cells that they apply to."""

    name: str
    formulas: Sequence[Formula]
    cells: Ints
    #: The variables that are one number on each of those cells, such as a fracture's radius.
    constants: Mapping[str, Floats]


class _SwitchingFunction(NamedTuple):
    """A function on some of whose contours a law jumps or kinks."""

    formula: Formula
    #: The operation that it is the switching function of, such as "sign".
    operation: str
    law: _LawOnCells
    #: For each cell of the uncut mesh, its position among the law's cells, or -1 if the law does not apply to it.
    row_of_cell: Ints

    def constants_on(self, cells: Ints) -> dict[str, Floats]:
        """The law's constants on some cells of the uncut mesh."""
        return {name: values[self.row_of_cell[cells]] for name, values in self.law.constants.items()}

    def contour(self, value: float) -> Floats:
        """One contour as a value for each cell of the uncut mesh, with NaN where the law does not apply."""
        return np.where(self.row_of_cell >= 0, value, np.nan)


def cut_along_jumps(mesh: Mesh, problem: Problem) -> Mesh:
    """The mesh, cut along the jumps and kinks in the transmissivity, the source and the boundary values.

    A cut is found only where the function changes sign between corners. So inner operations go first: in
    `sign(abs(x - 1) - 1e-5)`, the thin barrier shows at the corners once the cells are cut where `abs` turns.
    """
    switches = list(_switching_functions(mesh, problem))
    if not switches:
        return mesh
    cutter = _ContourCutter(mesh)
    for switch in switches:
        for value in cutter.switching_values(switch):
            cutter.cut_along(switch, value)
    cut = cutter.finish()
    return replace(cut, report={**mesh.report, **cut.summary()})


def _switching_functions(mesh: Mesh, problem: Problem) -> Iterator[_SwitchingFunction]:
    """The switching functions that depend on the position, innermost first within each law."""
    for law in _laws(mesh, problem):
        distinct = dict.fromkeys(switch for formula in law.formulas for switch in formula.switches())
        for formula, operation in distinct:
            if not formula.variables.isdisjoint("xyz"):
                row_of_cell = np.full(mesh.cells, -1)
                row_of_cell[law.cells] = np.arange(len(law.cells))
                yield _SwitchingFunction(formula, operation, law, row_of_cell)


def _laws(mesh: Mesh, problem: Problem) -> Iterator[_LawOnCells]:
    """The laws whose jumps matter. Boundary values apply only to the cells on an outline."""
    coefficients = Coefficients(problem, mesh)
    all_cells = np.arange(mesh.cells)
    boundary_values = dict.fromkeys(each.value for each in problem.conditions if isinstance(each.value, str))
    outline_cells = np.unique(row_of(mesh.offsets)[mesh.edges.twin < 0]) if boundary_values else all_cells[:0]

    cells_of_law = {"transmissivity": all_cells, "source": all_cells}
    if EXACT in boundary_values:
        cells_of_law["exact"] = outline_cells
    for name, cells in cells_of_law.items():
        for rows, formulas, constants in coefficients.formulas(name, cells):
            yield _LawOnCells(name, formulas, cells[rows], constants)
    for value in boundary_values:
        if value != EXACT:
            yield _LawOnCells("boundary", [as_formula(value)], outline_cells, {})


class _ContourCutter:
    """Cuts a mesh along one contour after another. A *piece* is a cell as it has been cut so far."""

    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        self._cutter = Cutter(uncut(mesh), np.ones(mesh.cells, bool))

    def finish(self) -> Mesh:
        """The mesh of the pieces."""
        return self._cutter.finish().mesh

    def switching_values(self, switch: _SwitchingFunction) -> list[float]:
        """The values of a switching function at which to cut: 0, or the whole numbers in its range at the corners."""
        if switch.operation not in ("floor", "ceil"):
            return [0.0]
        values = self._excess(switch, switch.contour(0.0), self._cutter.cell, self._cutter.xy)
        values = values[np.isfinite(values)]
        first = np.ceil(values.min(initial=np.inf))
        greatest = values.max(initial=-np.inf)
        return [first + step for step in range(_MAX_STEPS) if first + step < greatest]

    def cut_along(self, switch: _SwitchingFunction, value: float) -> None:
        """Cut where a switching function has this value, and on both sides of a curved jump of the transmissivity."""
        contours = [switch.contour(value)]
        if switch.law.name == "transmissivity" and switch.operation in STEPS:
            half_widths = self._band_half_widths(switch, value)
            if np.isfinite(half_widths).any():
                contours += [value - half_widths, value + half_widths]
        for contour in contours:
            self._cutter.cut(partial(self._excess, switch, contour))

    def _excess(self, switch: _SwitchingFunction, contour: Floats, pieces: Ints, xy: Floats) -> Floats:
        """The switching function less the contour's value, at a point `xy[i]` in each of the `pieces[i]`.

        `contour` has a value for each cell of the uncut mesh. Where that is NaN, so is the result, and nothing is cut.
        """
        layout = self._mesh.layout
        cells = self._cutter.origin[pieces]
        is_wanted = np.isfinite(contour[cells])
        cells = cells[is_wanted]
        sheets = self._mesh.sheet[cells]
        points = layout.origins[sheets] + np.einsum("pa,pax->px", xy[is_wanted], layout.axes[sheets])

        variables = {**coordinates(points), **switch.constants_on(cells)}
        excess = np.full(len(pieces), np.nan)
        excess[is_wanted] = switch.formula.evaluate(variables) - contour[cells]
        return excess

    def _band_half_widths(self, switch: _SwitchingFunction, value: float) -> Floats:
        """The half-width of a band round a curved jump, in values of the switching function, for each uncut cell.

        A curved jump strays from its chords, so the bounds cannot tell which side of it the pieces along them are on.
        They can beyond twice the radius of the function's enclosure. Cutting there too leaves only a thin band in
        doubt. The result is NaN for a cell that no curved jump crosses.
        """
        cutter = self._cutter
        triangles = triangulate_cells(cutter.xy, cutter.part.offsets)  # the three corners of each
        cells = cutter.origin[cutter.cell[triangles[:, 0]]]
        has_law = switch.row_of_cell[cells] >= 0
        triangles = triangles[has_law]
        cells = cells[has_law]

        points = cutter.part.points[cutter.part.connectivity[triangles.T]]
        limits = enclose_inside(switch.formula, points, switch.constants_on(cells), self._mesh.noise)
        is_crossed = (limits.low < value) & (value < limits.high)
        needs_band = is_crossed & (limits.radius > _CURVED * (limits.high - limits.low))

        half_widths = np.full(self._mesh.cells, np.nan)
        np.fmax.at(half_widths, cells[needs_band], 2 * limits.radius[needs_band])
        return half_widths
