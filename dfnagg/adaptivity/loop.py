"""The adaptive loop: mesh, solve, bound and refine, until every reported value has a requested accuracy.

Each steady solve gives an a posteriori interval [low, high] round the value v of every flow and well head, and of the
dissipation (`flow.bounds`). Where water goes both ways through a boundary, its gross flows get estimated ones. The
*estimate* of a mesh is the worst relative error that all those intervals allow,

    estimate = max over the values of max(high - v, v - low) / |v|,

with a floor under |v| for a value that cannot be told from 0. The bounds also give an *indicator*: each cell's part in
the widths. The next mesh has smaller cells where the indicator is large.

The loop ends when every interval is within `rtol`. It gives up when a flow is unbounded, when refining has stalled,
before a mesh with too many unknowns, or after `MAX_MESHES` meshes.

A transient solve has no bounds. Its estimate and its indicator come from comparing solves (`transient_errors`).
"""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from dfnagg.adaptivity.marking import RefinementGoal
from dfnagg.adaptivity.opening import Opening, Start
from dfnagg.adaptivity.remeshing import Remesher
from dfnagg.adaptivity.steady_errors import MoreValues, SteadyErrors
from dfnagg.adaptivity.stretching import find_stretches
from dfnagg.adaptivity.transient_errors import TransientErrors
from dfnagg.arrays import Bools, Floats, sum_by
from dfnagg.errors import DfnError, InputError
from dfnagg.flow.model.backbone import assemble_backbone
from dfnagg.flow.model.inactive import with_only
from dfnagg.flow.model.model import Model
from dfnagg.flow.problem import Problem
from dfnagg.flow.problem.places import Patch
from dfnagg.flow.stage import Solution, Solved, derive_results, inspect_model
from dfnagg.lazy import extended
from dfnagg.mesh.mesh import Mesh
from dfnagg.network.network import Network
from dfnagg.options import Accuracy, Extras, Plan
from dfnagg.runtime.timing import Stopwatch
from dfnagg.runtime.workers import Workers

log = logging.getLogger("dfnagg")

MAX_MESHES = 60
#: A refinement aims at this share of `rtol`, and of the limit on unknowns, since its predictions are rough.
_SAFETY = 0.7
#: The range for the share of the error that one refinement aims to leave.
_ERROR_LEFT = (0.1, 0.6)
#: Its top after a first look. Most unknowns are then on bare fractures, so more cells cost little and a solve much.
_ERROR_LEFT_AFTER_LOOK = 0.4
#: The range for the most that one refinement may multiply the cells by. It falls as the limit on unknowns comes near.
_CELL_GROWTH = (1.2, 2.5)
#: The most of the error that a refinement aims to leave on minor fractures.
_MINOR_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class Adapted:
    """The result of adaptive refinement."""

    #: The last mesh after each of the stages "mesh", "agglomerate" and "conform".
    meshes: Mapping[str, Mesh]
    #: The solution on the last mesh. Its cell array `indicator` has each cell's part of the estimate.
    solution: Solution
    #: The greatest relative distance from a reported value to an end of its interval. For transient flow, the greatest
    #: estimated error of a value that must meet the accuracy.
    estimate: float
    #: The figures of each mesh that was solved.
    history: tuple[Mapping[str, Any], ...]


class NotAccurate(DfnError):
    """A limit was reached before the accuracy. `result` is the best that was found."""

    def __init__(self, message: str, result: Adapted) -> None:
        super().__init__(message)
        self.result = result


def adapt(
    network: Network,
    problem: Problem,
    plan: Plan,
    accuracy: Accuracy,
    workers: Workers,
    more_values: MoreValues | None = None,
) -> Adapted:
    """Refine and solve until the result has an accuracy, also in any `more_values`. Else raise `NotAccurate`.

    Unless the plan says how far to merge (`--lambda` or `--keep`), cells are merged to the sizes that the error allows.
    """
    if problem.time is None and not plan.extras.bounds:
        raise InputError("--rtol refines until the bounds are narrow, so it cannot go with --no-bounds")
    loop = _AdaptiveLoop(network, problem, plan, accuracy, workers, more_values)
    why_stopped = loop.run()

    failure = f"--rtol {accuracy.rtol:g} was not reached"
    last = loop.last
    if last is None:
        raise DfnError(f"{failure}: {why_stopped}")
    solution = _solution_of(last, plan.extras)
    result = Adapted(last.meshes, solution, last.errors.estimate, tuple(loop.history))
    if shortfall := last.errors.shortfall(why_stopped):
        raise NotAccurate(f"{failure}, {shortfall}", result)
    return result


class MeshErrors(Protocol):
    """A solve on one mesh, with what is known of its errors."""

    #: The model whose cells `indicator` is given on.
    model: Model

    @property
    def estimate(self) -> float:
        """The worst relative error."""

    @property
    def indicator(self) -> Floats:
        """Each cell's part in the error."""

    @property
    def minor_indicator(self) -> Floats:
        """The same for each of the model's minor cells."""

    @property
    def progress(self) -> Any:
        """The little that must be kept of this mesh to tell whether later ones are better."""

    def summary(self) -> str:
        """The worst value and its error, in words."""

    def figures(self) -> dict[str, Any]:
        """What the report's history says of the values."""

    def reason_to_stop(self, progress: Sequence[Any]) -> str | None:
        """Why not to refine, given the `progress` of each mesh so far; None to go on."""

    def outcome(self) -> Solved:
        """The result, once this mesh is known to be the last."""

    def shortfall(self, why_stopped: str) -> str | None:
        """How far the accuracy was missed and why, if it was."""


class _SolvedMesh(NamedTuple):
    """One mesh of the loop, solved."""

    #: The mesh after each of the first three stages.
    meshes: Mapping[str, Mesh]
    model: Model
    errors: MeshErrors


class _AdaptiveLoop:
    """The state of the loop between meshes.

    A solved mesh takes most of the memory, so only `last` may refer to one for long, and it is let go before the next
    is solved.
    """

    def __init__(
        self,
        network: Network,
        problem: Problem,
        plan: Plan,
        accuracy: Accuracy,
        workers: Workers,
        more_values: MoreValues | None,
    ) -> None:
        self._more_values = more_values
        self._problem = problem
        self._accuracy = accuracy
        self._threads = workers.threads
        self._opening = Opening(network, problem, plan, accuracy, workers)
        self._remesher = Remesher(self._opening, problem, plan.merging, accuracy.rtol, workers)
        self._begin(self._opening.first())
        self._has_warned_of_budget = False
        #: `MeshErrors.progress` of each mesh so far.
        self._progress: list[Any] = []
        #: The report's figures of each mesh so far.
        self.history: list[Mapping[str, Any]] = []
        self.last: _SolvedMesh | None = None

    def _begin(self, start: Start) -> None:
        self._method = start.method
        self._budget = start.budget
        self._backbone = start.backbone
        self._remesher.start(start.sizing, start.bare)

    def run(self) -> str:
        """Solve on ever finer meshes, and return the reason for stopping."""
        for number in range(1, MAX_MESHES + 1):
            if why_stopped := self._try_mesh(number):
                return why_stopped
        return f"{MAX_MESHES} meshes were tried"

    def _try_mesh(self, number: int) -> str | None:
        """One round of the loop. It returns the reason for stopping, or None to go on."""
        watch = Stopwatch()
        meshes, model, unknowns = self._assemble_if_it_fits()
        while model is None:
            smaller = self._opening.smaller(unknowns) if number == 1 else None
            if smaller is None:
                return f"mesh {number} has {unknowns:,} unknowns, and {self._budget}"
            del meshes
            self._begin(smaller)
            meshes, model, unknowns = self._assemble_if_it_fits()
        self.last = None

        time = self._problem.time
        rtol = self._accuracy.rtol
        errors: MeshErrors = (
            SteadyErrors(model, rtol, self._more_values) if time is None else TransientErrors(model, time, rtol)
        )
        log.info(f"mesh {number}: {model.unknowns:,} unknowns, {errors.summary()}")
        self.last = _SolvedMesh(meshes, model, errors)
        self.history.append({**_figures_of(self.last), "seconds": watch.seconds()["total"]})
        self._progress.append(errors.progress)
        if why_stopped := errors.reason_to_stop(self._progress):
            return why_stopped

        stretches = find_stretches(model) if number == 1 else None
        if stretches is None:
            self._refine(self.last)
        else:
            self._restart_stretched(stretches)
        return None

    def _assemble_if_it_fits(self) -> tuple[dict[str, Mesh], Model | None, int]:
        """The next mesh after each stage, its model unless that is over the budget, and its unknowns."""
        meshes = self._remesher.meshes()
        unknowns = _count_unknowns(meshes["conform"], self._method.order, self._backbone)
        if unknowns > self._budget.unknowns:
            return meshes, None, unknowns
        may_grow = _adds_unknowns(self._problem)
        if not may_grow:
            self.last = None  # the new mesh is sure to be solved, so free the old one before assembly
        model = assemble_backbone(meshes["conform"], self._problem, self._method, self._backbone, self._threads)
        if model.minor is None:
            self._backbone = None
        is_too_large = may_grow and model.unknowns > self._budget.unknowns
        return meshes, None if is_too_large else model, model.unknowns

    def _warn_if_out_of_reach(self, last: _SolvedMesh) -> None:
        """Say once if the accuracy will take more than the budget, even at the best rate that the order allows."""
        shortfall = last.errors.estimate / self._accuracy.rtol
        if self._has_warned_of_budget or self._opening.is_over_budget or not 1 < shortfall < np.inf:
            return
        needed = last.model.unknowns * shortfall ** (1 / self._method.order)
        # An estimate over 1 may collapse as soon as a small feature is resolved.
        if needed > self._budget.unknowns and last.errors.estimate < 1:
            self._has_warned_of_budget = True
            cost = self._budget.cost_of(needed)
            log.warning(f"--rtol {self._accuracy.rtol:g} is likely to take over {cost}, but {self._budget}")

    def _refine(self, last: _SolvedMesh) -> None:
        """Set the next mesh's cell sizes. The cells at the walls of wells follow those, and need none of their own."""
        self._warn_if_out_of_reach(last)
        error_left = _SAFETY * self._accuracy.rtol / last.errors.estimate
        if self._opening.look is not None:
            error_left = min(error_left, _ERROR_LEFT_AFTER_LOOK)
        if last.model.minor is not None:
            self._widen_backbone(last, last.model.minor.mesh, error_left)
        room_to_grow = _SAFETY * self._budget.unknowns / last.model.unknowns
        goal = RefinementGoal(
            error_left=np.clip(error_left, *_ERROR_LEFT),
            max_growth=np.clip(room_to_grow, *_CELL_GROWTH),
            rate=(1 + last.model.method.order) / 2,
        )
        self._remesher.refine(last.errors.model.mesh, last.errors.indicator, goal)

    def _widen_backbone(self, last: _SolvedMesh, minor: Mesh, error_left: float) -> None:
        """Solve more fractures, if the minor ones have too large a part in the error that is to be left."""
        assert self._backbone is not None and self._opening.look is not None
        errors = sum_by(minor.sheet, last.errors.minor_indicator, minor.layout.sheets)
        allowed = _MINOR_SHARE * error_left * (errors.sum() + last.errors.indicator.sum())
        self._backbone = self._opening.look.widen(self._backbone, errors, allowed)

    def _restart_stretched(self, stretches: Floats) -> None:
        """Begin again, now that the first solve has shown some fractures to be anisotropic."""
        log.info("anisotropic fractures are meshed and stabilized in their own metric from here on")
        self._remesher.restart(stretches)
        if self._method.stabilization == "paper":
            self._method = replace(self._method, stabilization="metric")


def _count_unknowns(mesh: Mesh, order: int, backbone: Bools | None) -> int:
    """The dofs at all vertices, and those along the edges and in the cells of any backbone or else of all fractures."""
    if backbone is not None:
        mesh = with_only(mesh, backbone[mesh.layout.sheet_fracture[mesh.sheet]])
    per_edge = order - 1
    per_cell = order * (order - 1) // 2
    return len(mesh.points) + per_edge * len(mesh.edges.points) + per_cell * mesh.cells


def _adds_unknowns(problem: Problem) -> bool:
    """Whether a problem has unknowns beyond those of its mesh, which only the assembled model can count."""
    has_rates = any(boundary.rate is not None for boundary in problem.conditions)
    has_patches = any(isinstance(boundary.where, Patch) for boundary in problem.conditions)
    return bool(problem.wells) or has_rates or has_patches


def _figures_of(step: _SolvedMesh) -> dict[str, Any]:
    """What the report's history says of one mesh."""
    return {
        "cells": step.model.given.cells,
        "dofs": step.model.unknowns,
        **step.errors.figures(),
        "estimate": step.errors.estimate,
    }


def _solution_of(step: _SolvedMesh, extras: Extras) -> Solution:
    """The full results on a mesh, with its estimate in the report and an indicator that adds up to the estimate."""
    errors = step.errors
    solution = derive_results(step.model, errors.outcome(), inspect_model(step.model, extras), extras)
    indicator = sum_by(errors.model.parent, errors.indicator, step.model.given.cells)
    if (minor := errors.model.minor) is not None:
        indicator[errors.model.inactive.whole.parent[minor.is_minor]] = errors.minor_indicator
    if indicator.any() and np.isfinite(errors.estimate):
        indicator *= errors.estimate / indicator.sum()
    report = extended(solution.report, estimate=errors.estimate)
    mesh = replace(solution.mesh.with_cell_data(indicator=indicator), report=report)
    return replace(solution, mesh=mesh, report=report)
