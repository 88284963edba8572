"""Whether a fixed mesh is fine enough for the times that a transient solve reports.

A change at a boundary or a well spreads about sqrt(T t / S) in the time t. The cells there resolve it only after their
*lag*, which is a share of S w^2 / T for a cell of depth w.

So on each boundary side, the changes within about the last lag are summed, with the weight exp(-age / lag). They stand
for an *unresolved inflow*:

- a sudden change of head J for J sqrt(S T / (pi t)) per length;
- a gradual one for the same share of the side's greatest flow as it is of the side's greatest change of head;
- a change of flux for itself.

A time is too early if such inflows are a large share of all that passes the boundary then or, for gradual changes, of
the most that has passed it so far. A tight fracture has a long lag, but counts for as little as it carries.
"""

import logging

import numpy as np

from dfnagg.arrays import Floats, Ints, row_of, sum_by, take_rows
from dfnagg.flow.model.model import Model
from dfnagg.flow.model.transient import TakenStep
from dfnagg.flow.model.wells import Crossing
from dfnagg.flow.results.flows import side_inflows
from dfnagg.flow.results.history import StepHistory
from dfnagg.flow.results.warnings import HeadLimits

log = logging.getLogger("dfnagg")

#: At order 1, a well's head is within 2% once T t / S is this share of the area of the largest cell on its wall.
_SPREAD_AT_ORDER_1 = 1.0
#: The same share at higher orders.
_SPREAD = 0.3
#: The lag of a boundary's cell at order 1, over S w^2 / T. It falls with the cube of the order.
_LAG = 0.25
#: A time is too early if the unresolved inflow is this share of a boundary's flow. The flow is then a few percent off.
_UNRESOLVED = 0.05
#: After this many lags, that share of a sudden change is left.
_LAGS_TO_RESOLVE = 3
#: What a change of a given flux counts for. It moves the head less abruptly than a change of head moves the flow.
_FLUX_WEIGHT = 0.5
#: What a gradual change, such as a tide, counts for beside a sudden one.
_GRADUAL_WEIGHT = 1 / 3
#: A boundary's flow counts as at least this share of that of all.
_LEAST_SHARE = 0.01
#: A flow under this share of T times the head is rounding.
_NOISE = 1e-10
#: What stands for 0 in a denominator.
_TINY = 1e-100

_ADVICE = "`dfnagg run --rtol R` makes a mesh that suits the times"


class EarlyTimes:
    """Watches the steps of a transient solve for what the mesh cannot resolve."""

    def __init__(self, model: Model, initial: Floats) -> None:
        self._model = model
        self._limits = HeadLimits(model, initial)
        sides = model.boundaries.sides
        normals = sides.normals / sides.lengths[:, None]
        transmissivity = np.einsum("sa,sab,sb->s", normals, model.tensors[sides.cells], normals)
        storativity = _storativity(model, sides.cells)
        depths, self._far_vertices = _depths(model, normals)
        self._lags = _LAG / model.method.order**3 * storativity * depths**2 / transmissivity
        #: The inflow through each side at the time 1 after a unit rise of its head.
        self._uptake = sides.lengths * np.sqrt(storativity * transmissivity / np.pi)
        _, noise = model.ranks.range(_NOISE * transmissivity * np.abs(initial).max())
        self._flow_noise = max(noise, _TINY)

        self._head = initial
        self._fluxes = sides.estimate_inflow(model.space, model.tensors, initial)[0].sum(axis=1)
        #: The recent change on each side: of the head where that is fixed, and of the inflow elsewhere.
        #: The first row has the sudden changes, and the second the gradual ones.
        self._recent = np.zeros((2, len(sides.cells)))
        self._last_sudden_change = 0.0
        self._initial_heads = initial[sides.dofs].mean(axis=1)
        #: The greatest change of head so far on each side, which rounding keeps from 0; and the greatest flow.
        self._peak_changes = _NOISE * np.abs(self._initial_heads) + _TINY
        self._peak_flows = np.zeros(len(sides.cells))
        #: For each reported step and each boundary: the unresolved inflows of both kinds, their sum times the lag, and
        #: the gross flow.
        self._rows: list[Floats] = []

    def observe(self, taken: TakenStep) -> None:
        """Take in the next step."""
        step, state, _ = taken
        self._limits.observe(taken)
        sides = self._model.boundaries.sides
        # A rise that the far side of the cell shares is no layer at the boundary.
        rise = (state.head[sides.dofs] - self._head[sides.dofs]).mean(axis=1)
        far_rise = state.head[self._far_vertices] - self._head[self._far_vertices]
        own_rise = np.clip(rise - far_rise, np.minimum(rise, 0), np.maximum(rise, 0))
        fluxes = side_inflows(self._model, state).sum(axis=1)
        change = np.where(sides.is_fixed, own_rise, _FLUX_WEIGHT * (fluxes - self._fluxes))

        # A sudden change comes at the start of the step, and any other evenly throughout it.
        lags_passed = step.length / self._lags
        if step.is_sudden:
            self._last_sudden_change = step.start
            self._recent[0] += change
        self._recent *= np.exp(-lags_passed)
        if not step.is_sudden:
            self._recent[1] -= _GRADUAL_WEIGHT * change * np.expm1(-lags_passed) / lags_passed
        self._head = state.head
        changes_so_far = np.abs(state.head[sides.dofs].mean(axis=1) - self._initial_heads)
        self._peak_changes = np.maximum(self._peak_changes, changes_so_far)
        self._fluxes = fluxes
        if step.is_reported:
            self._add_row(step.end)

    def _add_row(self, time: float) -> None:
        model = self._model
        sides = model.boundaries.sides
        ages = np.minimum(self._lags, time - self._last_sudden_change)
        gross = np.abs(self._fluxes)
        self._peak_flows = np.maximum(self._peak_flows, gross)
        flow_per_head = np.array([self._uptake / np.sqrt(ages), self._peak_flows / self._peak_changes])
        unresolved = np.abs(self._recent) * np.where(sides.is_fixed, flow_per_head, 1.0)
        count = len(model.boundaries.conditions)
        by_side = (*unresolved, unresolved.sum(axis=0) * self._lags, gross)
        by_boundary = [sum_by(sides.boundary, each, count) for each in by_side]
        self._rows.append(model.ranks.sum(np.array(by_boundary)))

    def report(self, history: StepHistory) -> dict[str, float]:
        """Give the warnings, and return the report's `valid_from` if there are wells or some time is too early."""
        valid_from = max(self._check_boundaries(history), _check_wells(self._model, history))
        self._limits.warn(f"the cells are too large for so quick a change, and {_ADVICE}")
        return {"valid_from": valid_from} if valid_from else {}

    def _check_boundaries(self, history: StepHistory) -> float:
        """The time from which every boundary is resolved, with a warning; or 0 if all always are."""
        sudden, gradual, weighted_lags, gross = np.moveaxis(np.array(self._rows), 1, 0)
        gross = np.maximum(gross, _LEAST_SHARE * gross.sum(axis=1, keepdims=True)) + self._flow_noise
        rows, boundaries = np.nonzero(sudden / gross + gradual / np.maximum.accumulate(gross) > _UNRESOLVED)
        if not len(rows):
            return 0.0
        row, boundary = rows[-1], boundaries[-1]
        times = history.table["time"]
        if row + 1 < len(times):
            time = times[row + 1]
        else:
            time = times[row] + _LAGS_TO_RESOLVE * weighted_lags[row, boundary] / (sudden + gradual)[row, boundary]
        log.warning(
            f"the result at boundary {self._model.boundaries.conditions[boundary].label} holds only from "
            f"t = {time:.3g}: the mesh is too coarse for the change of head before that, and {_ADVICE}"
        )
        return float(time)


def _check_wells(model: Model, history: StepHistory) -> float:
    """The time from which every well is resolved, with a warning if a row is too early; or 0 if there is no well.

    The first of any steps that the problem gives is the least accurate, and does not count as resolved.
    """
    wells = model.problem.wells
    if not wells:
        return 0.0
    lags = [(_resolved_from(model, crossing), wells[crossing.wall.well].name) for crossing in model.crossings]
    lag, name = max(model.ranks.gather(max(lags, default=(0.0, ""))))
    times = np.asarray(history.table["time"])
    ages = history.ages
    time = (times - ages + lag)[ages < lag].max(initial=0)
    if time:
        log.warning(
            f"the result at well {name} holds only from t = {time:.3g}: until then the change of head lies within the "
            "cells on its wall"
        )
    assert model.problem.time is not None
    return float(max(time, times[0] if model.problem.time.steps is None else 2 * times[0]))


def _depths(model: Model, normals: Floats) -> tuple[Floats, Ints]:
    """How far the cell of each boundary side reaches from it, and the vertex that lies so far."""
    mesh = model.mesh
    sides = model.boundaries.sides
    offsets, corners = take_rows(mesh.offsets, sides.cells)
    side = row_of(offsets)
    distances = np.einsum("ca,ca->c", mesh.xy[sides.corners[side]] - mesh.xy[corners], normals[side])
    farthest = np.lexsort((distances, side))[offsets[1:] - 1]
    return distances[farthest], mesh.connectivity[corners[farthest]]


def _storativity(model: Model, cells: Ints) -> Floats:
    """The storativity at the first vertex of each of these cells."""
    mesh = model.mesh
    first_vertices = mesh.points[mesh.connectivity[mesh.offsets[cells]], None]
    return model.coefficients.evaluate("storativity", cells, first_vertices)[0, :, 0]


def _resolved_from(model: Model, crossing: Crossing) -> float:
    """The time that a change of head takes to diffuse across the cells on the wall of a crossing."""
    mesh = model.mesh
    space = model.space
    outside = np.setdiff1d(np.flatnonzero(mesh.sheet == crossing.wall.sheet), crossing.cells)
    offsets, local_dofs = take_rows(space.start, outside)
    cells = outside[row_of(offsets)[np.isin(space.dofs[local_dofs], crossing.dofs)]]

    transmissivity = np.sqrt(np.linalg.det(model.tensors[cells]))
    diffusion_times = _storativity(model, cells) * space.areas[cells] / transmissivity
    spread = _SPREAD_AT_ORDER_1 if space.order == 1 else _SPREAD
    return float(spread * diffusion_times.max(initial=0))
