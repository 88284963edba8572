"""The first look as a stage of its own, so that `mesh` and `solve` can do what `run --rtol` does."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dfnagg.adaptivity.first_look import FirstLook
from dfnagg.errors import InputError
from dfnagg.flow.problem import Problem
from dfnagg.meshing.stage import bare_sheets, plan_mesh
from dfnagg.network.needs import Needs
from dfnagg.network.network import Network
from dfnagg.network.traced import Geometry
from dfnagg.options import Accuracy, Meshing, Method
from dfnagg.runtime.timing import Stopwatch
from dfnagg.runtime.workers import Workers


def look(
    network: Network | Geometry,
    problem: Problem,
    rtol: float,
    order: int | None = None,
    *,
    all_fractures: bool = False,
    box: ArrayLike | None = None,
    clip: ArrayLike | None = None,
    tolerance: float | None = None,
    workers: Workers | None = None,
) -> Needs:
    """Predict what each fracture needs for a steady problem to reach an accuracy, without solving it.

    `mesh_network` and `solve` take the result as `needs`. The bounds of that solve say whether the prediction held.
    With no `order`, it takes the cheaper of 2 and 3. With `all_fractures`, none is left off the backbone.
    """
    meshing = Meshing(box=box, clip=clip, tolerance=tolerance)
    accuracy = Accuracy(rtol, all_fractures=all_fractures)
    return look_with(network, problem, meshing, accuracy, order, workers or Workers())[0]


def look_with(
    network: Network | Geometry,
    problem: Problem,
    meshing: Meshing,
    accuracy: Accuracy,
    order: int | None,
    workers: Workers,
) -> tuple[Needs, dict[str, Any]]:
    """`look`, with its options as records, and with its report."""
    if problem.time is not None or problem.has_exact:
        raise InputError("a first look is for steady flow with no exact solution: use `dfnagg run --rtol`")
    problem.check_solvable()
    if order is not None:
        Method(order)  # which checks it
    watch = Stopwatch()
    with watch.phase("traces"):
        geometry = plan_mesh(network, meshing, workers, coarse=True)[0].loaded()
    with watch.phase("look"):
        bare = bare_sheets(geometry, np.arange(geometry.layout.sheets), workers)
        proposal = FirstLook(bare, problem, order, workers.threads).propose(accuracy.rtol, accuracy.all_fractures)
    needs = proposal.needs
    report = {
        "fractures": len(needs.ids),
        "backbone": int(needs.backbone.sum()),
        "graded": int(np.count_nonzero(needs.grades)),
        "order": needs.order,
        "predicted_dofs": proposal.unknowns,
    }
    return needs, watch.stamp(report)
