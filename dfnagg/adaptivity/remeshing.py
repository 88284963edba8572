"""The meshes of the adaptive loop: the stages mesh, agglomerate and conform, run again for each refinement.

A fracture's cells do not depend on those of any other until they are made to conform. So only the fractures whose size
targets have changed are meshed and merged anew. Spliced into the last mesh, they give what meshing all would have.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dfnagg.adaptivity.jumps import cut_along_jumps
from dfnagg.adaptivity.marking import RefinementGoal, RefinementTargets, refine_targets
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


class _FineAndMerged(NamedTuple):
    """A mesh before and after agglomeration."""

    fine: Mesh
    #: Its field data `parent_offsets` and `parents` are a ragged list of the fine cells in each of its cells.
    merged: Mesh


class Remesher:
    """Makes meshes that follow the size targets so far, and the problem's jumps and anisotropy."""

    def __init__(self, network: Network, problem: Problem, plan: Plan, rtol: float, workers: Workers) -> None:
        geometry, sizing, record = plan_mesh(network, plan.meshing, workers, coarse=True)
        self._geometry = geometry
        self._first_grade = sizing.grade or FIRST_GRADE
        self._sizing = sizing._replace(grade=None)  # the targets do the grading
        #: The options of meshing, for the history of each mesh.
        self._record = {**record, "rtol": rtol}
        self._problem = problem
        self._merging = plan.merging
        self._workers = workers
        self.restart(None)

    def restart(self, stretches: Floats | None) -> None:
        """Go back to the sizes of the first mesh, on sheets that are stretched by these maps, if any."""
        self._stretches = stretches
        #: The sheets that must be meshed anew.
        self._stale_sheets = np.arange(self._geometry.layout.sheets)
        geometry = replace(self._geometry, layout=stretched_layout(self._geometry.layout, stretches))
        singular, nodes = singular_points(geometry, self._stale_sheets, self._sizing.max_areas, self._first_grade)
        self._targets = RefinementTargets(singular, nodes)
        self._last: _FineAndMerged | None = None
        #: Agglomeration's figures for each fracture, from when it was last merged.
        self._merging_figures: dict[str, Any] = {}

    def refine(self, mesh: Mesh, errors: Floats, goal: RefinementGoal) -> None:
        """Ask for smaller cells where those of a mesh have large errors."""
        self._targets, changed_sheets = refine_targets(self._targets, stretched(mesh, self._stretches), errors, goal)
        fracture_of_sheet = mesh.layout.sheet_fracture
        self._stale_sheets = np.flatnonzero(np.isin(fracture_of_sheet, fracture_of_sheet[changed_sheets]))

    def meshes(self) -> dict[str, Mesh]:
        """The mesh for the present targets, after each of the three stages."""
        if self._last is None or len(self._stale_sheets):
            self._last = self._remesh_stale_sheets()
        conforming = cut_along_jumps(conform(self._last.merged), self._problem)
        return {"mesh": self._last.fine, "agglomerate": self._last.merged, "conform": conforming}

    def _remesh_stale_sheets(self) -> _FineAndMerged:
        """The whole network's meshes, with the stale sheets made anew and with reports on the whole."""
        watch = Stopwatch()
        sizing = self._sizing._replace(grading=self._targets.field, stretches=self._stretches)
        fine = mesh_sheets(self._geometry, sizing, self._stale_sheets, self._workers).after("mesh", **self._record)
        meshing_time = watch.stamp({})

        merged = agglomerate_with(stretched(fine, self._stretches), self._merging, self._workers, per_fracture=True)
        merged = unstretched(merged, fine)
        merging_report = dict(merged.report)
        self._merging_figures |= merging_report.pop("fractures")

        if self._last is not None:
            fine, merged = _splice(self._last, _FineAndMerged(fine, merged))
        meshing_report = mesh_figures(self._geometry, fine) | meshing_time
        merging_report |= total_figures(self._merging_figures)
        merging_report |= {"vertices_before": len(fine.points), **merged.summary()}
        return _FineAndMerged(replace(fine, report=meshing_report), replace(merged, report=merging_report))


def _splice(old: _FineAndMerged, new: _FineAndMerged) -> _FineAndMerged:
    """The old meshes with the sheets of the new ones, and with the parents of the merged cells renumbered to match.

    A *joint* number counts the cells of an old mesh, and then those of the new one.
    """
    fine, joint_of_fine = _replace_sheets(old.fine, new.fine)
    merged, joint_of_merged = _replace_sheets(old.merged, new.merged)

    # From each fine cell to the merged cell that it is in, both by joint number.
    merged_into = np.concatenate([_merged_cell_of(old), old.merged.cells + _merged_cell_of(new)])
    merged_of_joint = np.empty(old.merged.cells + new.merged.cells, np.int64)
    merged_of_joint[joint_of_merged] = np.arange(merged.cells)

    offsets, parents = group_by(merged_of_joint[merged_into[joint_of_fine]], merged.cells)
    return _FineAndMerged(fine, replace(merged, field_data={"parent_offsets": offsets, "parents": parents}))


def _merged_cell_of(meshes: _FineAndMerged) -> Ints:
    """The merged cell that each fine cell is in."""
    merged_cell = np.empty(meshes.fine.cells, np.int64)
    merged_cell[meshes.merged.field_data["parents"]] = row_of(meshes.merged.field_data["parent_offsets"])
    return merged_cell


def _replace_sheets(old: Mesh, new: Mesh) -> tuple[Mesh, Ints]:
    """The old mesh with the new one's sheets in place of its own, and the joint number of each cell of the result."""
    is_replaced = np.bincount(new.sheet, minlength=old.layout.sheets) > 0
    kept = np.flatnonzero(np.concatenate([~is_replaced[old.sheet], np.ones(new.cells, bool)]))
    part = by_sheet(take_cells(concatenate([whole(old), whole(new)]), kept))
    order = cell_order(part)
    joint = kept[order]
    cell_data = {name: np.concatenate([old.cell_data[name], values])[joint] for name, values in new.cell_data.items()}
    return replace(to_mesh(part, old.layout, order), history=new.history, cell_data=cell_data), joint
