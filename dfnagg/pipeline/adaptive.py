"""Mesh, solve, estimate and refine, until the boundary flows have a requested accuracy."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from numpy.typing import ArrayLike

from dfnagg.agglomeration.stage import agglomerate_with
from dfnagg.conforming.stage import conform
from dfnagg.errors import DfnError, InputError
from dfnagg.flow.model.assembly import assemble_model
from dfnagg.flow.problem import Problem
from dfnagg.flow.results.flows import named_flows
from dfnagg.flow.stage import Solution, derive_results, find_state, inspect_model
from dfnagg.mesh.mesh import Mesh
from dfnagg.meshing.stage import mesh_geometry, plan_mesh
from dfnagg.network.network import Network
from dfnagg.options import ADAPTIVE_ORDER, MAX_UNKNOWNS, Accuracy, Extras, Merging, Meshing, Method, Plan
from dfnagg.pipeline.estimate import estimate_error
from dfnagg.pipeline.sizefield import SizeField
from dfnagg.runtime.timing import Stopwatch
from dfnagg.runtime.workers import Workers

log = logging.getLogger("dfnagg")

MAX_STEPS = 40
#: Each step refines the cells that hold this share of the error, or less when the goal is near.
MARKED = 0.8


@dataclass(frozen=True, eq=False)
class Adapted:
    """The last mesh after each of its first three stages, the solution on it, and the way there."""

    meshes: Mapping[str, Mesh]
    #: Its mesh has the cell array `indicator`: each cell's part of the estimate.
    solution: Solution
    #: The estimated relative error of the flows, and one entry for each mesh tried.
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
    """Solve until the flow through each fixed-head boundary is estimated to be within `rtol`. `size` is the first."""
    plan = Plan(Meshing(size, box=box, tolerance=tolerance), Merging(), Method(order), Extras())
    return adapt(network, problem, plan, Accuracy(rtol, max_unknowns), workers or Workers())


def adapt(network: Network, problem: Problem, plan: Plan, accuracy: Accuracy, workers: Workers) -> Adapted:
    """Unless the plan has a lambda or a share, cells are merged to the sizes that the error allows."""
    rtol, max_unknowns, method = accuracy.rtol, accuracy.max_unknowns, plan.method
    if problem.time is not None:
        raise InputError("--rtol is for steady flow, and the problem has a [time] table")
    geometry, sizing, options = plan_mesh(network, plan.meshing, Stopwatch(), coarse=True)
    field, history, reached = SizeField(), [], None
    for step in range(1, MAX_STEPS + 1):
        watch = Stopwatch()
        cut = mesh_geometry(geometry, sizing._replace(grading=field.by_sheet(geometry.layout.sheets)), None, workers)
        cut = replace(cut.after("mesh", **options, rtol=rtol), report=watch.stamp(cut.report))
        merged = agglomerate_with(cut, plan.merging, workers, wanted_areas=field.at_cells(cut, 2 * sizing.max_areas))
        joined = conform(merged)
        unknowns = _unknowns(joined, method.order)
        if unknowns > max_unknowns:
            limit = f"mesh {step} has {unknowns:,} unknowns, and --max-unknowns is {max_unknowns:,}"
            break
        model = assemble_model(joined, problem, method, workers.threads)
        solved = find_state(model)
        estimate, flows = estimate_error(model, solved, workers.threads), named_flows(model, solved.state)
        figures = {"cells": joined.cells, "dofs": model.stiffness.size, "flow": flows, "estimate": estimate.error}
        history.append({**figures, "seconds": watch.seconds()["total"]})
        named = "".join(f", flow.{name} {flow:.6g}" for name, flow in list(flows.items())[:3])
        log.info(f"mesh {step}: {unknowns:,} unknowns{named}, estimated error {estimate.error:.2g}")
        reached = {"mesh": cut, "agglomerate": merged, "conform": joined}, model, solved, estimate
        if estimate.error <= rtol:
            break
        limit = f"{MAX_STEPS} refinements did not lower it; where unequal fixed heads meet, the flow is unbounded"
        field = field.refined(joined, estimate.indicator, min(MARKED, 0.4 + 1.2 * (1 - rtol / estimate.error)))
    if reached is None:
        raise DfnError(f"--rtol {rtol:g} was not reached: {limit}")

    meshes, model, solved, estimate = reached
    solution = derive_results(model, solved, inspect_model(model, plan.extras), plan.extras)
    report = {**solution.report, "estimate": estimate.error}
    mesh = replace(solution.mesh.with_cell_data(indicator=estimate.indicator), report=report)
    result = Adapted(meshes, replace(solution, mesh=mesh, report=report), estimate.error, tuple(history))
    if estimate.error > rtol:
        raise NotAccurate(f"--rtol {rtol:g} was not reached, only an estimated {estimate.error:.2g}: {limit}", result)
    return result


def _unknowns(mesh: Mesh, order: int) -> int:
    return len(mesh.points) + (order - 1) * len(mesh.edges.points) + order * (order - 1) // 2 * mesh.cells
