"""Cuts a mesh along the jumps and kinks of a problem's formulas, so that no cell has to straddle one."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from dfnagg.arrays import Bools, Floats, Ints, row_of
from dfnagg.flow.model.coefficients import Coefficients, coordinates
from dfnagg.flow.problem import EXACT, Problem
from dfnagg.flow.problem.formula import Formula
from dfnagg.flow.problem.values import as_formula
from dfnagg.mesh.cutting import Cutter, uncut
from dfnagg.mesh.mesh import Mesh

#: A staircase is cut at this many of its steps at most. Refinement deals with any others.
_STEPS = 200


def cut_along_jumps(mesh: Mesh, problem: Problem) -> Mesh:
    """Inner switches go first: once a cell is cut where `abs` turns, a thin barrier shows at its corners."""
    switches = [
        (level, stepped, cells, constants)
        for formula, cells, constants in _formulas(mesh, problem)
        for level, stepped in formula.switches()
        if not level.variables.isdisjoint("xyz")
    ]
    if not switches:
        return mesh
    cutter = Cutter(uncut(mesh), np.ones(mesh.cells, bool))
    for level, stepped, cells, constants in switches:
        rows = np.full(mesh.cells, -1)
        rows[cells] = np.arange(len(cells))
        _cut(cutter, mesh, _Switch(level, rows, constants), stepped)
    cut = cutter.finish().mesh
    return replace(cut, report={**mesh.report, **cut.summary()})


def _formulas(mesh: Mesh, problem: Problem) -> Iterator[tuple[Formula, Ints, Mapping[str, Floats]]]:
    """Each formula, the cells that it may apply to, and its constants on them."""
    coefficients, laws = Coefficients(problem, mesh), ["transmissivity", "source"]
    on_outline = np.unique(row_of(mesh.offsets)[mesh.edges.twin < 0])
    for law in laws:
        for rows, formulas, constants in coefficients.formulas(law, np.arange(mesh.cells)):
            yield from ((formula, rows, constants) for formula in dict.fromkeys(formulas))
    for value in dict.fromkeys(each.flux if each.head is None else each.head for each in problem.conditions):
        if value == EXACT:
            for rows, (formula,), constants in coefficients.formulas("exact", on_outline):
                yield formula, on_outline[rows], constants
        elif value is not None:
            yield as_formula(value), on_outline, {}


class _Switch:
    """A formula on the cells whose `rows` in its constants are not negative."""

    def __init__(self, formula: Formula, rows: Ints, constants: Mapping[str, Floats]) -> None:
        self.formula, self.rows, self.constants = formula, rows, constants

    def at(self, mesh: Mesh, cells: Ints, xy: Floats) -> Floats:
        sheets, rows = mesh.sheet[cells], self.rows[cells]
        points = mesh.layout.origins[sheets] + np.einsum("pa,pax->px", xy, mesh.layout.axes[sheets])
        values = self.formula.evaluate(
            {**coordinates(points), **{name: own[rows] for name, own in self.constants.items()}}
        )
        return np.where(rows >= 0, values, np.nan)


def _cut(cutter: Cutter, mesh: Mesh, switch: _Switch, stepped: bool) -> None:
    levels = [0.0]
    if stepped:
        values = switch.at(mesh, cutter.origin[cutter.cell], cutter.xy)
        finite: Bools = np.isfinite(values)
        low, high = np.ceil(values.min(initial=np.inf, where=finite)), values.max(initial=-np.inf, where=finite)
        levels = [low + step for step in range(_STEPS) if low + step < high]
    for level in levels:
        cutter.cut(lambda cells, xy, level=level: switch.at(mesh, cutter.origin[cells], xy) - level)  # type: ignore[misc]
