"""The estimated errors of a transient solve on one mesh. Nothing here is proven.

Each value v of the history is found three times:

    v0      at the order k, in steps that are chosen by their local error;
    v1      at the order k - 1 in the same steps (for k = 1, at the order 2);
    v2      at the order k with every step halved. This is what is reported.

Then the error of v2 is estimated as

    error = c |v0 - v1| + |v2 - v0| / 2.

The first term is the mesh's. It is about the error of the lower order, and so errs on the safe side. The second is the
steps', and would be a third of the difference if the second order were exact. The steps are halved again while that
helps. On a mesh that is too coarse anyway, they are not halved at all.

The values are the flows and the lumped heads, and two kinds that are no columns of the history. The root mean square of
the change of head, weighted by storage, holds the head to the accuracy where all the flows are given. A boundary's
*counterflow* is the lesser of its gross flows, which are reported only at the end.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dfnagg.adaptivity.history_errors import ValueScales, first_valid_time, scales_of
from dfnagg.adaptivity.stalling import PATIENCE, estimate_has_stalled
from dfnagg.adaptivity.transient_indicator import CellRoughness
from dfnagg.arrays import Bools, Floats, flattened
from dfnagg.flow.model.model import Model, assemble_model
from dfnagg.flow.model.step_control import LOOSE_TOLERANCE, SETTLING, halved
from dfnagg.flow.model.transient import TakenStep, TransientSolver
from dfnagg.flow.problem import Time
from dfnagg.flow.results.gross_flows import SideInflows, gross_flows
from dfnagg.flow.results.history import StepHistory, record_steps
from dfnagg.flow.results.quantities import Quantity, quantities_of
from dfnagg.flow.results.report import answer_figures
from dfnagg.flow.results.warnings import HeadLimits
from dfnagg.flow.stage import Solved, transient_outcome

#: The tolerance of the steps, over the accuracy.
_STEP_TOLERANCE = 0.5
#: The steps are halved more than once only if the mesh's error is under this share of the accuracy.
_MESH_SHARE = 0.8
_MAX_HALVINGS = 5
#: The factor c. At the end of a trace, the error falls only with the square of the order.
_MESH_FACTOR = 1.25
#: The same at order 1, whose error is at most 4/3 of the difference.
_MESH_FACTOR_AT_ORDER_1 = 1.5
#: Times that differ by less than this share are the same.
_SAME_TIME = 1e-9
#: Fixed heads are compared where they meet at about this many times.
_MEETING_CHECKS = 16
#: A change of head under this share of the head is rounding.
_NOISE = 1e-10
#: A counterflow counts as at least this share of the greatest flow.
_LEAST_COUNTERFLOW = 0.1
#: The indicator is made from the errors of at most this many values, each at one time.
_TARGETS = 8
#: Two of those times for one value differ by at least this factor in the time since a sudden change.
_TARGET_SPACING = 3.0


class _SteppedRun(NamedTuple):
    """One pass through time."""

    history: StepHistory
    #: The flows, the changes of the lumped heads, the mean change of head and the counterflows: shape (rows, values).
    values: Floats
    #: The water that enters and leaves storage at each row [m^3/s].
    turnover: Floats
    limits: HeadLimits


class TransientErrors:
    """Solves a transient model and estimates the errors. Its members are those of `loop.MeshErrors`."""

    def __init__(self, model: Model, time: Time, rtol: float) -> None:
        self._rtol = rtol
        self._quantities = quantities_of(model)
        self._boundary_names = _boundary_names(model)
        self._solver = TransientSolver(model, time)
        is_lowest = model.method.order == 1
        other_method = replace(model.method, order=2 if is_lowest else model.method.order - 1)
        other = TransientSolver(assemble_model(model.given, model.problem, other_method, model.space.jobs), time)

        higher, lower = (other, self._solver) if is_lowest else (self._solver, other)
        self.minor_indicator = np.empty(0)  # transient flow is solved on all fractures
        #: The model whose cells `indicator` is given on.
        self.model = higher.model
        self._roughness = CellRoughness(higher)
        tolerance = min(_STEP_TOLERANCE * rtol, LOOSE_TOLERANCE)
        higher_run = _run(higher, higher.choose_steps(tolerance), [self._roughness.observe])
        lower_run = _run(lower, lower.follow(higher_run.history.steps))
        self._run = lower_run if is_lowest else higher_run

        self._times = np.asarray(self._run.history.table["time"])
        self._is_settled = _is_settled(time, self._times)
        factor = _MESH_FACTOR_AT_ORDER_1 if is_lowest else _MESH_FACTOR
        self._mesh_differences = factor * (higher_run.values - lower_run.values)
        self._unbounded = _unequal_heads_that_meet(model, self._times[:: -1 - len(self._times) // _MEETING_CHECKS])
        for name in self._unbounded:
            self._mesh_differences[:, self._quantities.index(Quantity("flow", name))] = np.inf
        self._step_differences: Floats | None = None
        self._scales = self._find_scales()
        self._is_mesh_fine = self.estimate <= _MESH_SHARE * rtol
        if self.estimate <= rtol:
            self._halve_steps(_MAX_HALVINGS if self._is_mesh_fine else 1)

    @property
    def estimate(self) -> float:
        """The greatest relative error of a value that must meet the accuracy."""
        return self._scales.worst(self._errors)

    @property
    def progress(self) -> tuple[float, int]:
        """The estimate and the number of unknowns, which tell whether later meshes are better."""
        return self.estimate, self.model.unknowns

    def summary(self) -> str:
        """The worst value and its error, in words."""
        return f"{self._worst_value()} has an estimated error of {self.estimate:.2g}"

    def figures(self) -> dict[str, Any]:
        """The last values, and the steps that were taken."""
        history = self._run.history
        return {**answer_figures(self._solver.model, history.last_state), "substeps": len(history.steps)}

    def reason_to_stop(self, progress: Sequence[tuple[float, int]]) -> str | None:
        """Why not to refine, given the `progress` of each mesh so far."""
        if self.estimate <= self._rtol:
            return "the estimate is small enough"
        if self._unbounded:
            return "a flow has no limit"
        if self._is_mesh_fine:
            return f"the steps were halved {_MAX_HALVINGS} times"
        if estimate_has_stalled(progress):
            return f"{PATIENCE} refinements did not lower the estimate"
        return None

    def shortfall(self, why_stopped: str) -> str | None:
        """How far the accuracy was missed and why, if it was."""
        if self.estimate <= self._rtol:
            return None
        if self._unbounded:
            names = " and ".join(self._unbounded)
            return f"and cannot be: unequal fixed heads meet on {names}, so the flow there has no limit"
        message = f"only {self.estimate:.2g} by estimate: {why_stopped}; the worst is {self._worst_value()}"
        if self.indicator.any():
            message += f", most of all from the cells {self.model.place_of(int(self.indicator.argmax()))}"
        return message

    def _worst_value(self) -> str:
        errors = np.where(self._scales.is_required, self._errors, 0.0)
        row, column = np.unravel_index(errors.argmax(), errors.shape)
        names = [*(quantity.key for quantity in self._quantities), "the mean change of head"]
        names += [f"the gross flow of {name}" for name in self._boundary_names]
        return f"{names[column]} at t = {self._times[row]:.3g}"

    @cached_property
    def indicator(self) -> Floats:
        """Each cell's part in the mesh's error, summed over the values and times at which that is worst."""
        errors = np.where(self._scales.is_required, self._scales.relative(self._mesh_differences), 0.0)
        least = min(_MESH_SHARE * self._rtol, errors.max()) / 2
        ages = self._run.history.ages
        changes = self._times - ages
        indicator = np.zeros(self.model.mesh.cells)
        for _ in range(_TARGETS):
            row, column = np.unravel_index(errors.argmax(), errors.shape)
            if errors[row, column] <= least:
                break
            quantity = self._quantities[column] if column < len(self._quantities) else None
            shares = self._roughness.indicator(quantity, self._times[row], ages[row])
            indicator += min(errors[row, column], 1.0) * shares
            is_alike = np.isclose(changes, changes[row]) & (np.abs(np.log(ages / ages[row])) < np.log(_TARGET_SPACING))
            errors[is_alike, column] = 0.0
        return indicator

    def outcome(self) -> Solved:
        """The result, with each row's error and the times from which the values are valid. It gives the warnings."""
        if self._step_differences is None:
            self._halve_steps(1)
        self._run.limits.warn("a smaller --rtol makes finer cells")
        errors = self._errors[:, : len(self._quantities) + 1]  # the counterflows are no part of any row
        row_errors = errors.max(axis=1)
        is_invalid = (errors > self._rtol) & self._is_settled[:, None]
        first_settled = self._is_settled.argmax()
        is_invalid[:first_settled] = errors[:first_settled] > self._rtol
        validity = {
            "valid_from": first_valid_time(self._times, np.asarray(is_invalid.any(axis=1))),
            "values_valid_from": {
                quantity.key: first_valid_time(self._times, is_invalid[:, column])
                for column, quantity in enumerate(self._quantities)
            },
        }
        history = self._run.history
        table = {**history.table, "error_estimate": row_errors, "valid": (row_errors <= self._rtol).astype(int)}
        return transient_outcome(self._solver, history._replace(table=table), validity)

    @property
    def _errors(self) -> Floats:
        errors = self._scales.relative(self._mesh_differences)
        return errors if self._step_differences is None else errors + self._scales.relative(self._step_differences)

    def _halve_steps(self, most: int) -> None:
        """Solve again with halved steps, until the accuracy is met."""
        for _ in range(most):
            finer = _run(self._solver, self._solver.follow(halved(self._run.history.steps)))
            self._step_differences = (finer.values - self._run.values) / 2
            self._run = finer
            self._scales = self._find_scales()
            if self.estimate <= self._rtol:
                return

    def _find_scales(self) -> ValueScales:
        run = self._run
        is_counterflow = np.arange(run.values.shape[1]) > len(self._quantities)
        is_flow = is_counterflow.copy()
        is_flow[: len(self._quantities)] = [quantity.is_flow for quantity in self._quantities]
        peaks = np.abs(run.values[self._is_settled]).max(axis=0)
        greatest_flow = max(peaks[is_flow].max(initial=0), run.turnover[self._is_settled].max())
        greatest = np.where(is_flow, greatest_flow, peaks[~is_flow].max())
        head_noise = _NOISE * np.abs(run.history.last_state.head).max()
        least = head_noise * np.where(is_flow, self.model.tensors.max(), 1.0)
        least[is_counterflow] += _LEAST_COUNTERFLOW * greatest_flow
        return scales_of(run.values, greatest, least, self._is_settled)


def _run(
    solver: TransientSolver, steps: Iterator[TakenStep], observers: Sequence[Callable[[TakenStep], None]] = ()
) -> _SteppedRun:
    model = solver.model
    mass = solver.mass
    capacity = mass.apply(model.constant) @ model.constant[mass.dofs]
    mean_changes = []
    turnover = []

    def measure(taken: TakenStep) -> None:
        if taken.step.is_reported:
            change = taken.state.head - solver.initial
            mean_changes.append(np.sqrt(abs(mass.apply(change) @ change[mass.dofs]) / capacity))
            turnover.append(np.abs(taken.state.storage).sum())

    limits = HeadLimits(model, solver.initial)
    history = record_steps(solver, steps, [*observers, measure, limits.observe])
    columns = [
        np.asarray(history.table[quantity.key]) - (0.0 if quantity.is_flow else solver.initial[quantity.dof(model)])
        for quantity in quantities_of(model)
    ]
    gross = gross_flows(model, history.last_state, SideInflows.from_reactions(model, history.last_state))
    names = _boundary_names(model)
    counterflows = np.zeros((len(turnover), len(names)))
    counterflows[-1] = [min(gross[name]) for name in names]
    return _SteppedRun(history, np.column_stack([*columns, mean_changes, counterflows]), np.array(turnover), limits)


def _boundary_names(model: Model) -> list[str]:
    return list(dict.fromkeys(condition.label for condition in model.boundaries.conditions))


def _unequal_heads_that_meet(model: Model, times: Floats) -> list[str]:
    """The names of the boundaries whose fixed heads differ where they meet, at any of these times."""
    boundaries = model.boundaries
    sides = boundaries.sides
    _, name_of_boundary = np.unique([condition.label for condition in boundaries.conditions], return_inverse=True)
    ends = sides.dofs[sides.is_fixed][:, [0, -1]].ravel()
    boundary_of_end = np.repeat(sides.boundary[sides.is_fixed], 2)
    named_ends = np.unique(np.column_stack([ends, name_of_boundary[boundary_of_end]]), axis=0)[:, 0]
    meetings = named_ends[1:][np.diff(named_ends) == 0]
    if not len(meetings):
        return []
    jumps = flattened(boundaries.head_jumps(boundaries.values(time * (1 - _SAME_TIME)).heads)[0] for time in times)
    numbers = np.unique(boundary_of_end[np.isin(ends, np.intersect1d(meetings, jumps))])
    return sorted({boundaries.conditions[number].label for number in numbers})


def _is_settled(time: Time, times: Floats) -> Bools:
    """Whether each of these times is past the first hundredth of its period."""
    starts, ends = np.array([(period.start, period.end) for period in time.periods]).T
    period = ends.searchsorted(times)
    return np.asarray(times - starts[period] >= (1 - _SAME_TIME) * SETTLING * (ends - starts)[period])
