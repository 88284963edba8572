"""All four stages in one call."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from dfnagg.adaptivity.loop import NotAccurate, adapt
from dfnagg.agglomeration.stage import agglomerate_with, choose_method
from dfnagg.conforming.stage import conform
from dfnagg.flow.problem import Problem
from dfnagg.flow.stage import Solution, solve_with
from dfnagg.mesh.mesh import Mesh
from dfnagg.meshing.stage import mesh_with
from dfnagg.network.network import Network
from dfnagg.options import Accuracy, Plan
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


def _run_once(network: Network, problem: Problem, plan: Plan, workers: Workers) -> Run:
    fine = mesh_with(network, plan.meshing, None, workers, default_triangles=plan.default_triangles)
    merged = agglomerate_with(fine, plan.merging, workers)
    conforming = conform(merged)
    solution = solve_with(conforming, problem, plan.method, plan.extras, workers)
    return Run({"mesh": fine, "agglomerate": merged, "conform": conforming}, solution)


def _run_adaptively(network: Network, problem: Problem, plan: Plan, accuracy: Accuracy, workers: Workers) -> Run:
    """A run that falls short of the accuracy still returns its last result, so that it can be written."""
    shortfall = None
    try:
        result = adapt(network, problem, plan, accuracy, workers)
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
