"""Mesh, solve, bound and refine, until every flow and well head has a requested accuracy."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dfnagg.adaptivity.marking import Goal
from dfnagg.adaptivity.remeshing import Remesher
from dfnagg.adaptivity.stalling import PATIENCE, has_stalled, obstacle
from dfnagg.adaptivity.stretching import find_stretches
from dfnagg.arrays import sum_by
from dfnagg.errors import DfnError, InputError
from dfnagg.flow.bounds.intervals import Bounds
from dfnagg.flow.bounds.reporting import interval_figures
from dfnagg.flow.model.model import Model, assemble_model
from dfnagg.flow.problem import Problem
from dfnagg.flow.problem.places import Patch
from dfnagg.flow.results.report import answer_figures
from dfnagg.flow.stage import Solution, Solved, derive_results, find_state, inspect_model
from dfnagg.lazy import extended
from dfnagg.mesh.mesh import Mesh
from dfnagg.network.network import Network
from dfnagg.options import ADAPTIVE_ORDER, MAX_UNKNOWNS, Accuracy, Extras, Merging, Meshing, Method, Plan
from dfnagg.rounding import format_interval
from dfnagg.runtime.timing import Stopwatch
from dfnagg.runtime.workers import Workers

log = logging.getLogger("dfnagg")

MAX_STEPS = 60
#: Each step aims at this share of the accuracy, but to leave no less and no more than these shares of the error.
AIM, LEFT = 0.7, (0.1, 0.6)
#: The most that a step multiplies the cells by: the second, or down to the first as the limit on unknowns comes near.
GROWTH = (1.2, 2.5)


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
    clip: ArrayLike | None = None,
    tolerance: float | None = None,
    max_unknowns: int = MAX_UNKNOWNS,
    workers: Workers | None = None,
) -> Adapted:
    """Solve until each flow and well head is within `rtol` of both ends of its interval. `size` is the first."""
    plan = Plan(Meshing(size, box=box, clip=clip, tolerance=tolerance), Merging(), Method(order), Extras())
    return adapt(network, problem, plan, Accuracy(rtol, max_unknowns), workers or Workers())


class _Step(NamedTuple):
    meshes: Mapping[str, Mesh]
    model: Model
    solved: Solved
    bounds: Bounds
    estimate: float


def adapt(network: Network, problem: Problem, plan: Plan, accuracy: Accuracy, workers: Workers) -> Adapted:
    """Unless the plan has a lambda or a share, cells are merged to the sizes that the error allows."""
    rtol, method = accuracy.rtol, plan.method
    if problem.time is not None:
        raise InputError("--rtol is for steady flow, and the problem has a [time] table")
    if not plan.extras.bounds:
        raise InputError("--rtol refines until the bounds are narrow, so it cannot go with --no-bounds")
    mesher, history, intervals = Remesher(network, problem, plan, rtol, workers), [], []
    step, limit = None, f"{MAX_STEPS} meshes were tried"
    for number in range(1, MAX_STEPS + 1):
        watch, meshes = Stopwatch(), mesher.meshes()
        unknowns = _unknowns(meshes["conform"], method.order)
        if unknowns <= accuracy.max_unknowns:
            step = step if _adds_unknowns(problem) else None  # else it is no longer needed
            model = assemble_model(meshes["conform"], problem, method, workers.threads)
            unknowns = model.unknowns
        if unknowns > accuracy.max_unknowns:
            limit = f"mesh {number} has {unknowns:,} unknowns, and --max-unknowns is {accuracy.max_unknowns:,}"
            break
        step = None  # in any case, now
        step = _solve(meshes, model, rtol, number)
        del model  # so that it goes with its step
        figures = {"cells": step.model.given.cells, "dofs": unknowns, **answer_figures(step.model, step.solved.state)}
        figures |= {**interval_figures(step.bounds), "estimate": step.estimate, "seconds": watch.seconds()["total"]}
        history.append(figures)
        intervals.append(step.bounds.intervals)
        if all(each.is_within(rtol) for each in step.bounds.intervals.values()) or step.bounds.caveats.unbounded:
            break
        if has_stalled(intervals, step.bounds, rtol):
            limit = f"{PATIENCE} refinements did not narrow the bounds"
            break
        if number == 1 and (stretches := find_stretches(step.model)) is not None:
            log.info("anisotropic fractures are meshed and stabilized in their own metric from here on")
            mesher.restart(stretches)
            method = replace(method, stabilization="metric") if method.stabilization == "paper" else method
        else:
            _refine(mesher, step, accuracy)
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
    answer = f"{key} in {format_interval(worst.low, worst.high)}"
    log.info(f"mesh {number}: {model.unknowns:,} unknowns, {answer}, error <= {worst.distance(rtol):.2g}")
    return _Step(meshes, model, solved, solved.bounds, worst.distance(rtol))


def _refine(mesher: Remesher, step: _Step, accuracy: Accuracy) -> None:
    """Wish for the next mesh's cells. The walls of wells follow those, so they need no wishes of their own."""
    rtol, room = accuracy.rtol, AIM * accuracy.max_unknowns / step.model.unknowns
    goal = Goal(np.clip(AIM * rtol / step.estimate, *LEFT), np.clip(room, *GROWTH), (1 + step.model.method.order) / 2)
    mesher.refine(step.model.mesh, step.bounds.indicator, goal)


def _solution(step: _Step, extras: Extras) -> Solution:
    solution = derive_results(step.model, step.solved, inspect_model(step.model, extras), extras)
    indicator = sum_by(step.model.parent, step.bounds.indicator, step.model.given.cells)
    if indicator.any() and np.isfinite(step.estimate):
        indicator *= step.estimate / indicator.sum()
    report = extended(solution.report, estimate=step.estimate)
    mesh = replace(solution.mesh.with_cell_data(indicator=indicator), report=report)
    return replace(solution, mesh=mesh, report=report)


def _adds_unknowns(problem: Problem) -> bool:
    """Beyond those of the mesh, so that only the model can count them."""
    return bool(problem.wells) or any(
        own.rate is not None or isinstance(own.where, Patch) for own in problem.conditions
    )


def _unknowns(mesh: Mesh, order: int) -> int:
    return len(mesh.points) + (order - 1) * len(mesh.edges.points) + order * (order - 1) // 2 * mesh.cells
