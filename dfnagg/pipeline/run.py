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
    #: The mesh after each of the first three stages, by its name.
    meshes: Mapping[str, Mesh]
    solution: Solution
    #: If an accuracy was asked for: the report of the way there, and why it was not reached, if it was not.
    adaptive: Mapping[str, Any] | None = None
    shortfall: str | None = None

    @property
    def report(self) -> dict[str, Any]:
        stages = {stage: mesh.report for stage, mesh in self.meshes.items()}
        return {**stages, "solve": self.solution.report, **({"adaptive": self.adaptive} if self.adaptive else {})}


def run(network: Network, problem: Problem, plan: Plan, accuracy: Accuracy | None, workers: Workers) -> Run:
    """Mesh, agglomerate, conform and solve: once, or until the result has an accuracy."""
    problem.check_fractures(network.ids, network.properties, network.families)
    choose_method(plan.merging)  # before any work, as its extra may be missing
    if accuracy is None:
        cut = mesh_with(network, plan.meshing, None, workers)
        merged = agglomerate_with(cut, plan.merging, workers)
        joined = conform(merged)
        solution = solve_with(joined, problem, plan.method, plan.extras, workers)
        return Run({"mesh": cut, "agglomerate": merged, "conform": joined}, solution)
    try:
        result, shortfall = adapt(network, problem, plan, accuracy, workers), None
    except NotAccurate as error:
        result, shortfall = error.result, str(error)
    figures = {"rtol": accuracy.rtol, "estimate": result.estimate, "reached": shortfall is None}
    figures |= {"steps": len(result.history)}
    return Run(result.meshes, result.solution, {**figures, "history": result.history}, shortfall)
