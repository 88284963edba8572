"""Mesh, solve, bound and refine, until every flow and well head has a requested accuracy."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dfnagg.agglomeration.stage import agglomerate_with
from dfnagg.arrays import Floats, sum_by
from dfnagg.conforming.stage import conform
from dfnagg.errors import DfnError, InputError
from dfnagg.flow.bounds.intervals import Bounds
from dfnagg.flow.bounds.reporting import interval_figures
from dfnagg.flow.model.assembly import Model, assemble_model
from dfnagg.flow.model.walls import ON_WALL
from dfnagg.flow.problem import Problem
from dfnagg.flow.results.report import answer_figures
from dfnagg.flow.stage import Solution, Solved, derive_results, find_state, inspect_model
from dfnagg.lazy import extended
from dfnagg.mesh.mesh import Mesh
from dfnagg.meshing.stage import mesh_geometry, plan_mesh
from dfnagg.network.network import Network
from dfnagg.options import ADAPTIVE_ORDER, MAX_UNKNOWNS, Accuracy, Extras, Merging, Meshing, Method, Plan
from dfnagg.pipeline.jumps import cut_along_jumps
from dfnagg.pipeline.sizefield import SizeField
from dfnagg.pipeline.stalling import PATIENCE, has_stalled, obstacle
from dfnagg.pipeline.stretching import find_stretches, stretched, unstretched
from dfnagg.rounding import format_interval
from dfnagg.runtime.timing import Stopwatch
from dfnagg.runtime.workers import Workers

log = logging.getLogger("dfnagg")

MAX_STEPS = 60
#: Each step refines the cells that hold this share of the error, or less when the goal is near.
MARKED = 0.8
#: The share of the error that may be left on the walls of wells.
_WALLS = 0.3


@dataclass(frozen=True, eq=False)
class Adapted:
    """The last mesh after each of its first three stages, the solution on it, and the way there."""

    meshes: Mapping[str, Mesh]
    #: Its mesh has the cell array `indicator`: each cell's part of the estimate.
    solution: Solution
    #: The greatest relative distance from a flow or well head to an end of its interval; an entry for each mesh tried.
    estimate: float
    history: tuple[Mapping[str, Any], ...]


class NotAccurate(DfnError):
    """A limit was reached before the accuracy. `result` is the best that was found."""

    def __init__(self, message: str, result: Adapted) -> None:
        super().__init__(message)
        self.result = result


def solve_adaptively(
    network: Network,
    problem: Problem,
    rtol: float,
    order: int = ADAPTIVE_ORDER,
    *,
    size: float | None = None,
    box: ArrayLike | None = None,
    tolerance: float | None = None,
    max_unknowns: int = MAX_UNKNOWNS,
    workers: Workers | None = None,
) -> Adapted:
    """Solve until each flow and well head is within `rtol` of both ends of its interval. `size` is the first."""
    plan = Plan(Meshing(size, box=box, tolerance=tolerance), Merging(), Method(order), Extras())
    return adapt(network, problem, plan, Accuracy(rtol, max_unknowns), workers or Workers())


class _Step(NamedTuple):
    meshes: Mapping[str, Mesh]
    model: Model
    solved: Solved
    bounds: Bounds
    estimate: float


class _Mesher:
    """The first three stages, for cells that follow a size field and the problem's jumps and anisotropy."""

    def __init__(self, network: Network, problem: Problem, plan: Plan, rtol: float, workers: Workers) -> None:
        self._geometry, self._sizing, record = plan_mesh(network, plan.meshing, Stopwatch(), workers, coarse=True)
        self._problem, self._merging, self._workers = problem, plan.merging, workers
        self._record = {**record, "rtol": rtol}
        self._field = SizeField()
        self.stretches: Floats | None = None
        self.on_wall = ON_WALL

    def meshes(self) -> dict[str, Mesh]:
        watch, grading = Stopwatch(), self._field.by_sheet(self._geometry.layout.sheets)
        sizing = self._sizing._replace(grading=grading, stretches=self.stretches)
        cut = mesh_geometry(self._geometry, sizing, None, self._workers)
        cut = replace(cut.after("mesh", **self._record), report=watch.stamp(cut.report))
        seen = stretched(cut, self.stretches)
        wanted = self._field.at_cells(seen, 2 * sizing.max_areas)
        merged = unstretched(agglomerate_with(seen, self._merging, self._workers, wanted_areas=wanted), cut)
        return {"mesh": cut, "agglomerate": merged, "conform": cut_along_jumps(conform(merged), self._problem)}

    def refine(self, step: _Step, rtol: float) -> None:
        """The first mesh that shows an anisotropy is replaced, not refined."""
        if not len(self._field.area) and self.stretches is None:
            self.stretches = find_stretches(step.model)
            if self.stretches is not None:
                log.info("anisotropic fractures are meshed and stabilized in their own metric from here on")
                return
        indicator, on_walls = step.bounds.indicator, step.bounds.outlets.beside_wells(step.model)
        # A wall's error goes with the square of its longest side, so it is refined as a whole.
        if (excess := step.estimate * indicator[on_walls].sum() / (indicator.sum() or 1.0) / (_WALLS * rtol)) > 1:
            self.on_wall /= min(2.0, max(np.sqrt(excess), 1.3))
        share = min(MARKED, 0.4 + 1.2 * (1 - rtol / step.estimate))
        self._field = self._field.refined(stretched(step.model.mesh, self.stretches), indicator * ~on_walls, share)


def adapt(network: Network, problem: Problem, plan: Plan, accuracy: Accuracy, workers: Workers) -> Adapted:
    """Unless the plan has a lambda or a share, cells are merged to the sizes that the error allows."""
    rtol, method = accuracy.rtol, plan.method
    if problem.time is not None:
        raise InputError("--rtol is for steady flow, and the problem has a [time] table")
    if not plan.extras.bounds:
        raise InputError("--rtol refines until the bounds are narrow, so it cannot go with --no-bounds")
    mesher, history, intervals = _Mesher(network, problem, plan, rtol, workers), [], []
    step, limit = None, f"{MAX_STEPS} meshes were tried"
    for number in range(1, MAX_STEPS + 1):
        watch, meshes = Stopwatch(), mesher.meshes()
        if mesher.stretches is not None and method.stabilization == "paper":
            method = replace(method, stabilization="metric")
        # Wells add unknowns, which only the model can count.
        unknowns = _unknowns(meshes["conform"], method.order)
        if unknowns <= accuracy.max_unknowns:
            model = assemble_model(meshes["conform"], problem, method, workers.threads, mesher.on_wall)
            unknowns = model.unknowns
        if unknowns > accuracy.max_unknowns:
            limit = f"mesh {number} has {unknowns:,} unknowns, and --max-unknowns is {accuracy.max_unknowns:,}"
            break
        step = None  # to free its factor before the next is made
        step = _solve(meshes, model, rtol, number)
        figures = {"cells": model.given.cells, "dofs": unknowns, **answer_figures(model, step.solved.state)}
        figures |= {**interval_figures(step.bounds), "estimate": step.estimate, "seconds": watch.seconds()["total"]}
        history.append(figures)
        intervals.append(step.bounds.intervals)
        if all(each.is_within(rtol) for each in step.bounds.intervals.values()) or step.bounds.caveats.unbounded:
            break
        if has_stalled(intervals, step.bounds, rtol):
            limit = f"{PATIENCE} refinements did not narrow the bounds"
            break
        mesher.refine(step, rtol)
    if step is None:
        raise DfnError(f"--rtol {rtol:g} was not reached: {limit}")
    result = Adapted(step.meshes, _solution(step, plan.extras), step.estimate, tuple(history))
    for cause in step.bounds.caveats.unbounded.values():
        raise NotAccurate(f"--rtol {rtol:g} was not reached, and cannot be: {cause}", result)
    if not step.estimate <= rtol:
        message = f"--rtol {rtol:g} was not reached, only {step.estimate:.2g}: {limit}; {obstacle(step.bounds)}"
        raise NotAccurate(message, result)
    return result


def _solve(meshes: Mapping[str, Mesh], model: Model, rtol: float, number: int) -> _Step:
    solved = find_state(model, rtol)
    assert solved.bounds is not None
    key, worst = max(solved.bounds.intervals.items(), key=lambda item: item[1].distance(rtol))
    answer = f"{key} {worst.value:.6g} in {format_interval(worst.low, worst.high)}"
    log.info(f"mesh {number}: {model.unknowns:,} unknowns, {answer}, error at most {worst.distance(rtol):.2g}")
    return _Step(meshes, model, solved, solved.bounds, worst.distance(rtol))


def _solution(step: _Step, extras: Extras) -> Solution:
    solution = derive_results(step.model, step.solved, inspect_model(step.model, extras), extras)
    indicator = sum_by(step.model.parent, step.bounds.indicator, step.model.given.cells)
    if indicator.any() and np.isfinite(step.estimate):
        indicator *= step.estimate / indicator.sum()
    report = extended(solution.report, estimate=step.estimate)
    mesh = replace(solution.mesh.with_cell_data(indicator=indicator), report=report)
    return replace(solution, mesh=mesh, report=report)


def _unknowns(mesh: Mesh, order: int) -> int:
    return len(mesh.points) + (order - 1) * len(mesh.edges.points) + order * (order - 1) // 2 * mesh.cells
