"""The meshes of the adaptive loop: the stages mesh, agglomerate and conform, run again for each refinement.

A fracture's cells do not depend on those of any other until they are made to conform. So only the fractures whose size
targets have changed are meshed and merged anew. Spliced into the last mesh, they give what meshing all would have.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dfnagg.adaptivity.jumps import cut_along_jumps
from dfnagg.adaptivity.marking import RefinementGoal, RefinementTargets, refine_targets
from dfnagg.adaptivity.opening import Opening
from dfnagg.adaptivity.stretching import stretched, stretched_layout, unstretched
from dfnagg.agglomeration.stage import agglomerate_with, total_figures, unmerged
from dfnagg.arrays import Bools, Floats, Ints, row_of, stable_order
from dfnagg.conforming.stage import conform
from dfnagg.flow.problem import Problem
from dfnagg.mesh.mesh import Mesh
from dfnagg.mesh.parts import bare_mesh, by_sheet, concatenate, take_cells, whole
from dfnagg.mesh.size_field import SizeField
from dfnagg.meshing.grading import singular_points
from dfnagg.meshing.stage import mesh_figures, mesh_sheets
from dfnagg.meshing.triangulation import Sizing
from dfnagg.options import Merging
from dfnagg.runtime.memory import give_back_memory
from dfnagg.runtime.parking import park_again
from dfnagg.runtime.timing import Stopwatch
from dfnagg.runtime.workers import Workers
from dfnagg.sorting import group_by


class _FineAndMerged(NamedTuple):
    """A mesh before and after agglomeration."""

    fine: Mesh
    #: Its field data `parent_offsets` and `parents` are a ragged list of the fine cells in each of its cells.
    merged: Mesh


class Remesher:
    """Makes meshes that follow the size targets so far, and the problem's jumps and anisotropy."""

    def __init__(self, opening: Opening, problem: Problem, merging: Merging, rtol: float, workers: Workers) -> None:
        self._geometry = opening.geometry
        self._coarse_areas = opening.coarse_sizing.max_areas
        #: The options of meshing, for the history of each mesh.
        self._record = {**opening.record, "rtol": rtol}
        self._problem = problem
        self._merging = merging
        self._workers = workers

    def start(self, sizing: Sizing, bare: Mesh | None = None, stretches: Floats | None = None) -> None:
        """Begin with a graded sizing, on sheets that are stretched by these maps. A `bare` mesh of all saves work."""
        self._first_sizing = sizing
        self._sizing = sizing._replace(grade=None, stretches=stretches)  # the targets do the grading
        #: The sheets that must be meshed anew.
        self._stale_sheets = np.arange(self._geometry.layout.sheets)
        #: Whether each sheet's singular points are among the targets. Those of bare sheets are found when needed.
        self._has_points = sizing.max_areas < np.inf
        self._targets = RefinementTargets(*self._singular_points(self._has_points))
        self._last: _FineAndMerged | None = None
        #: Agglomeration's figures for each fracture, from when it was last merged.
        self._merging_figures: dict[str, Any] = {}
        if bare is not None and self._has_points.any():
            self._stale_sheets = np.flatnonzero(self._has_points)
            self._last = _FineAndMerged(bare, unmerged(bare))

    def restart(self, stretches: Floats) -> None:
        """Go back to the sizes of the first mesh, on sheets that are stretched by these maps."""
        self.start(self._first_sizing, stretches=stretches)

    def _singular_points(self, is_chosen: Bools) -> tuple[SizeField, Ints]:
        """The targets of the first mesh at the singular points of some sheets, and their nodes."""
        sizing = self._first_sizing
        assert sizing.grade is not None
        geometry = replace(self._geometry, layout=stretched_layout(self._geometry.layout, self._sizing.stretches))
        return singular_points(geometry, np.flatnonzero(is_chosen), sizing.max_areas, sizing.grade)

    def refine(self, mesh: Mesh, errors: Floats, goal: RefinementGoal) -> None:
        """Ask for smaller cells where those of a mesh have large errors."""
        lacks_points = (np.bincount(mesh.sheet, minlength=len(self._has_points)) > 0) & ~self._has_points
        if lacks_points.any():
            points, nodes = self._singular_points(lacks_points)
            self._targets = self._targets.with_singular(points._replace(length=np.full(len(nodes), np.inf)), nodes)
            self._has_points |= lacks_points

        mesh = stretched(mesh, self._sizing.stretches)
        self._targets, changed_sheets = refine_targets(self._targets, mesh, errors, goal)
        fracture_of_sheet = mesh.layout.sheet_fracture
        is_stale = np.isin(fracture_of_sheet, fracture_of_sheet[changed_sheets])
        self._stale_sheets = np.flatnonzero(is_stale)
        max_areas = self._sizing.max_areas
        self._sizing = self._sizing._replace(
            max_areas=np.where(is_stale & (max_areas == np.inf), self._coarse_areas, max_areas)
        )

    def meshes(self) -> dict[str, Mesh]:
        """The mesh for the present targets, after each of the three stages."""
        if self._last is None or len(self._stale_sheets):
            fine, merged = self._remesh_stale_sheets()
            fine = fine.parked()
            conforming = conform(merged)
            self._last = _FineAndMerged(fine, merged.parked())
        else:
            conforming = conform(self._last.merged)
        conforming = cut_along_jumps(conforming, self._problem).parked()
        for array in (*self._geometry.constraints, self._geometry.layout.nodes):
            park_again(array)
        give_back_memory()
        return {"mesh": self._last.fine, "agglomerate": self._last.merged, "conform": conforming}

    def _remesh_stale_sheets(self) -> _FineAndMerged:
        """The whole network's meshes, with the stale sheets made anew and with reports on the whole."""
        watch = Stopwatch()
        sizing = self._sizing._replace(grading=self._targets.field)
        fine = mesh_sheets(self._geometry, sizing, self._stale_sheets, self._workers).after("mesh", **self._record)
        meshing_time = watch.stamp({})

        merged = agglomerate_with(stretched(fine, sizing.stretches), self._merging, self._workers, per_fracture=True)
        merged = unstretched(merged, fine)
        merging_report = dict(merged.report)
        self._merging_figures |= merging_report.pop("fractures")

        if self._last is not None:
            fine, merged = _splice(self._last, _FineAndMerged(fine, merged))
        meshing_report = mesh_figures(self._geometry, fine) | meshing_time
        merging_report |= total_figures(self._merging_figures)
        if "cells_wanted" in merging_report:  # sheets that have stayed bare were never merged, and want their own cells
            merging_report["cells_wanted"] += fine.cells - merging_report["cells_before"]
        merging_report |= {"cells_before": fine.cells, "vertices_before": len(fine.points), **merged.summary()}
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
    both = concatenate([whole(old), whole(new)])
    kept = np.flatnonzero(np.concatenate([~is_replaced[old.sheet], np.ones(new.cells, bool)]))
    kept = kept[stable_order(both.sheet[kept])]
    joint = kept[stable_order(np.diff(both.offsets)[kept])]  # as in `cell_order`
    part = by_sheet(take_cells(both, joint))
    cell_data = {name: np.concatenate([old.cell_data[name], values])[joint] for name, values in new.cell_data.items()}
    return replace(bare_mesh(part, old.layout), history=new.history, cell_data=cell_data), joint
