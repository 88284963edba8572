"""The first three stages, again and again: only the fractures with new wishes are meshed and merged anew."""

from dataclasses import replace
from typing import Any

import numpy as np

from dfnagg.adaptivity.jumps import cut_along_jumps
from dfnagg.adaptivity.marking import Goal, Wishes, refined
from dfnagg.adaptivity.stretching import stretched, stretched_layout, unstretched
from dfnagg.agglomeration.stage import agglomerate_with, total_figures
from dfnagg.arrays import Floats, Ints, row_of
from dfnagg.conforming.stage import conform
from dfnagg.flow.problem import Problem
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.parts import by_sheet, cell_order, concatenate, take_cells, to_mesh, whole
from dfnagg.meshing.grading import singular_points
from dfnagg.meshing.stage import mesh_figures, mesh_sheets, plan_mesh
from dfnagg.network.network import Network
from dfnagg.options import Plan
from dfnagg.runtime.timing import Stopwatch
from dfnagg.runtime.workers import Workers
from dfnagg.sorting import group_by

#: The --grade of the first mesh, unless one is given.
FIRST_GRADE = 2.0


class Remesher:
    """Makes cells that follow the wishes so far, and the problem's jumps and anisotropy."""

    def __init__(self, network: Network, problem: Problem, plan: Plan, rtol: float, workers: Workers) -> None:
        self._geometry, sizing, record = plan_mesh(network, plan.meshing, workers, coarse=True)
        self._problem, self._merging, self._workers = problem, plan.merging, workers
        self._sizing, self._grade = sizing._replace(grade=None), sizing.grade or FIRST_GRADE
        self._record = {**record, "rtol": rtol}
        self.restart(None)

    def restart(self, stretches: Floats | None) -> None:
        """Begin with the first mesh, on sheets that are stretched like this."""
        seen = replace(self._geometry, layout=stretched_layout(self._geometry.layout, stretches))
        self.stretches, self._stale = stretches, np.arange(seen.layout.sheets)
        self._wishes = Wishes(*singular_points(seen, self._stale, self._sizing.max_areas, self._grade))
        self._last: tuple[Mesh, Mesh] | None = None
        self._fractures: dict[str, Any] = {}

    def refine(self, mesh: Mesh, errors: Floats, goal: Goal) -> None:
        """Wish for smaller cells where those of a mesh have large errors."""
        self._wishes, sheets = refined(self._wishes, stretched(mesh, self.stretches), errors, goal)
        fracture = mesh.layout.sheet_fracture
        self._stale = np.flatnonzero(np.isin(fracture, fracture[sheets]))

    def meshes(self) -> dict[str, Mesh]:
        if self._last is None or len(self._stale):
            self._last = self._remeshed()
        cut, merged = self._last
        return {"mesh": cut, "agglomerate": merged, "conform": cut_along_jumps(conform(merged), self._problem)}

    def _remeshed(self) -> tuple[Mesh, Mesh]:
        watch, sizing = Stopwatch(), self._sizing._replace(grading=self._wishes.field, stretches=self.stretches)
        cut = mesh_sheets(self._geometry, sizing, self._stale, self._workers).after("mesh", **self._record)
        timed = watch.stamp({})
        merged = unstretched(agglomerate_with(stretched(cut, self.stretches), self._merging, self._workers, True), cut)
        report = dict(merged.report)
        self._fractures |= report.pop("fractures")
        if self._last is not None:
            cut, merged = _spliced(self._last, (cut, merged))
        report |= {**total_figures(self._fractures), "vertices_before": len(cut.points), **merged.summary()}
        return replace(cut, report=mesh_figures(self._geometry, cut) | timed), replace(merged, report=report)


def _spliced(old: tuple[Mesh, Mesh], new: tuple[Mesh, Mesh]) -> tuple[Mesh, Mesh]:
    """A cut and a merged mesh with some sheets replaced, as meshing and merging all of them would have given."""
    (cut, came), (merged, went) = map(_replaced, old, new)
    becomes = np.empty(old[0].cells + new[0].cells, np.int64)
    for mesh, start, first in ((old[1], 0, 0), (new[1], old[0].cells, old[1].cells)):
        becomes[start + mesh.field_data["parents"]] = first + row_of(mesh.field_data["parent_offsets"])
    number = np.empty(old[1].cells + new[1].cells, np.int64)
    number[went] = np.arange(merged.cells)
    offsets, parents = group_by(number[becomes[came]], merged.cells)
    return cut, replace(merged, field_data={"parent_offsets": offsets, "parents": parents})


def _replaced(old: Mesh, new: Mesh) -> tuple[Mesh, Ints]:
    """The old mesh with the sheets of the new one; and where each cell came from, counting the old ones first."""
    stays = np.bincount(new.sheet, minlength=old.layout.sheets)[old.sheet] == 0
    cells = np.flatnonzero(np.concatenate([stays, np.ones(new.cells, bool)]))
    part = by_sheet(take_cells(concatenate([whole(old), whole(new)]), cells))
    order = cell_order(part)
    arrays = {name: np.concatenate([old.cell_data[name], own])[cells[order]] for name, own in new.cell_data.items()}
    return replace(to_mesh(part, old.layout, order), history=new.history, cell_data=arrays), cells[order]
