"""All four stages in one call: once, or until the result has an accuracy."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from dfnagg.adaptivity.loop import Adapted, NotAccurate, adapt
from dfnagg.adaptivity.unreached import spare_unreached
from dfnagg.agglomeration.stage import agglomerate_with, choose_method
from dfnagg.conforming.stage import conform
from dfnagg.errors import InputError
from dfnagg.flow.problem import Problem
from dfnagg.flow.stage import Solution, solve_with
from dfnagg.mesh.mesh import Mesh
from dfnagg.meshing.stage import mesh_with
from dfnagg.network.network import Network
from dfnagg.options import ADAPTIVE_ORDER, Accuracy, Extras, Merging, Meshing, Method, Plan
from dfnagg.runtime.workers import Workers


class Run(NamedTuple):
    """The results of all four stages."""

    #: The mesh after each of the stages "mesh", "agglomerate" and "conform".
    meshes: Mapping[str, Mesh]
    solution: Solution
    #: The report of the refinement, if an accuracy was asked for.
    adaptive: Mapping[str, Any] | None = None
    #: The message that says why that accuracy was not reached, if it was not.
    shortfall: str | None = None

    @property
    def report(self) -> dict[str, Any]:
        """The report of each stage under its name, and that of any refinement."""
        report = {stage: mesh.report for stage, mesh in self.meshes.items()}
        report["solve"] = self.solution.report
        if self.adaptive is not None:
            report["adaptive"] = self.adaptive
        return report


def run(network: Network, problem: Problem, plan: Plan, accuracy: Accuracy | None, workers: Workers) -> Run:
    """Mesh, agglomerate, conform and solve: once, or until the result has an accuracy."""
    # Fail before any work if the problem does not fit, or the method of merging needs an extra that is missing.
    problem.check_fractures(network.ids, network.properties, network.families)
    choose_method(plan.merging)
    if accuracy is None:
        return _run_once(network, problem, plan, workers)
    return _run_adaptively(network, problem, plan, accuracy, workers)


def solve_adaptively(
    network: Network,
    problem: Problem,
    rtol: float,
    order: int | None = ADAPTIVE_ORDER,
    *,
    size: float | None = None,
    box: ArrayLike | None = None,
    clip: ArrayLike | None = None,
    tolerance: float | None = None,
    max_unknowns: int | None = None,
    travel_times: bool = False,
    all_fractures: bool = False,
    workers: Workers | None = None,
) -> Adapted:
    """Refine and solve until each flow, well head and the dissipation is within `rtol` of both ends of its interval.

    For a transient problem, the values at each time are within `rtol` by estimate, or are marked as not valid.
    With `travel_times`, so are the quantiles that `track` gives for particles that enter with the water.
    `size` is the cell size of the first mesh. If the accuracy is not reached, `NotAccurate` holds the last result.
    In a large network only the backbone gets a flow, unless `all_fractures` is set. There `order=None` takes the
    quicker of 2 and 3, as `dfnagg run` does. By default `max_unknowns` follows the memory at hand.
    """
    meshing = Meshing(size, box=box, clip=clip, tolerance=tolerance)
    method = Method(ADAPTIVE_ORDER if order is None else order)
    plan = Plan(meshing, Merging(), method, Extras(), chooses_order=order is None)
    accuracy = Accuracy(rtol, max_unknowns, travel_times, all_fractures)
    return _adapt(network, problem, plan, accuracy, workers or Workers())


def _adapt(network: Network, problem: Problem, plan: Plan, accuracy: Accuracy, workers: Workers) -> Adapted:
    if not accuracy.travel_times:
        return adapt(network, problem, plan, accuracy, workers)
    if problem.time is not None:
        raise InputError("particles follow steady flow only, so --travel-times cannot go with a [time] table")
    from dfnagg.pipeline.travel_accuracy import with_travel_times

    return adapt(network, problem, plan, accuracy, workers, with_travel_times)


def _run_once(network: Network, problem: Problem, plan: Plan, workers: Workers) -> Run:
    spare = partial(spare_unreached, problem=problem, workers=workers)
    fine = mesh_with(network, plan.meshing, None, workers, default_triangles=plan.default_triangles, adjust=spare)
    merged = agglomerate_with(fine, plan.merging, workers)
    conforming = conform(merged)
    solution = solve_with(conforming, problem, plan.method, plan.extras, workers)
    return Run({"mesh": fine, "agglomerate": merged, "conform": conforming}, solution)


def _run_adaptively(network: Network, problem: Problem, plan: Plan, accuracy: Accuracy, workers: Workers) -> Run:
    """A run that falls short of the accuracy still returns its last result, so that it can be written."""
    shortfall = None
    try:
        result = _adapt(network, problem, plan, accuracy, workers)
    except NotAccurate as error:
        result = error.result
        shortfall = str(error)
    report = {
        "rtol": accuracy.rtol,
        "estimate": result.estimate,
        "reached": shortfall is None,
        "steps": len(result.history),
        "history": result.history,
    }
    return Run(result.meshes, result.solution, report, shortfall)
