"""Intervals that hold the true flows, lumped heads and dissipation; and estimated ones for two-way gross flows."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats
from dfnagg.flow.bounds.caveats import Caveats
from dfnagg.flow.bounds.dissipation import estimate_dissipation, has_resistors
from dfnagg.flow.bounds.dual_estimates import FROM_DATA, DualEstimator, has_only_given_heads, multiple_of_dual
from dfnagg.flow.bounds.gross_estimates import gross_flow_errors
from dfnagg.flow.bounds.outlets import Outlets
from dfnagg.flow.bounds.reconstruction import Reconstruction
from dfnagg.flow.bounds.source_limits import TargetAccuracy
from dfnagg.flow.bounds.transmissivity_limits import TransmissivityLimits
from dfnagg.flow.model.model import Model
from dfnagg.flow.model.state import State
from dfnagg.flow.model.steady import SteadySolver
from dfnagg.flow.results.flows import dissipation
from dfnagg.flow.results.gross_flows import GrossFlow, SideInflows, gross_flows
from dfnagg.flow.results.quantities import Quantity, quantities_of, quantity_values
from dfnagg.geometry.triangles import Triangles
from dfnagg.runtime.progress import track

#: In the error indicator, no value's relative error counts as more than this.
_GREATEST_DISTANCE = 1e6
#: The error of a gross flow is relative to at least this share of the flow that goes the other way.
_LEAST_COUNTERFLOW = 0.01
#: The key of the dissipation's interval.
DISSIPATION = "dissipation"


class Interval(NamedTuple):
    """A computed value, and an interval that holds both it and the true value."""

    value: float
    low: float
    high: float
    #: The size of the problem's flows if this is a flow, of its heads if this is a head, or else their product.
    typical: float
    #: The least size that errors are relative to.
    least_size: float = 0.0
    #: Whether the ends are only an estimate of the error.
    is_estimate: bool = False

    def size(self, rtol: float) -> float:
        """The size that errors are relative to: the value's, but at least `rtol` of the typical if it may be 0."""
        if self.low <= 0 <= self.high:
            return max(abs(self.value), self.least_size, rtol * self.typical)
        return max(abs(self.value), self.least_size)

    def distance(self, rtol: float) -> float:
        """The distance from the value to the farther end, relative to `size`. It is 1 if that size is 0."""
        distance = max(self.high - self.value, self.value - self.low)
        if distance > 0:
            return distance / (self.size(rtol) or distance)
        return 0.0

    def is_within(self, rtol: float) -> bool:
        """Whether the value's error is at most `rtol`, even relative to either end, and so relative to the truth."""
        return self.distance(rtol) <= rtol / (1 + rtol)


@dataclass(frozen=True, eq=False)
class Bounds:
    """The intervals of a steady state, and what they were found with."""

    #: By `Quantity.key`, as "flow.NAME", "well_head.NAME" and "boundary_head.NAME"; then DISSIPATION; and "inflow.NAME"
    #: and "outflow.NAME" for each boundary through which water goes both ways.
    intervals: dict[str, Interval]
    #: The gross flows of the equilibrated flux, by name.
    gross_flows: Mapping[str, GrossFlow]
    caveats: Caveats
    #: The error indicator: each cell's part in the widths, with the least accurate values counting most.
    indicator: Floats
    #: The same for each minor cell.
    minor_indicator: Floats
    #: The share of the indicator that is from the data oscillation, and not from the gaps.
    from_data: float
    model: Model
    outlets: Outlets
    triangles: Triangles
    transmissivity: TransmissivityLimits
    #: The head and the equilibrated flux of the state itself.
    reconstruction: Reconstruction
    #: The squared error of that flux which is ascribed to each cell: its gap, and the energy of the data it misses.
    flux_errors: Floats

    @property
    def dissipation(self) -> float:
        """The dissipation of the state."""
        return self.intervals[DISSIPATION].value

    @property
    def minor_errors(self) -> Floats:
        """As `flux_errors`, for each minor cell: the energy of its head."""
        return self.reconstruction.gaps[self.model.mesh.cells :]

    @property
    def limited(self) -> dict[str, Interval]:
        """The intervals that refining should narrow. Where a head jumps, only net flows and heads have limits."""
        if self.caveats.unbounded:
            return self.intervals
        return {key: interval for key, interval in self.intervals.items() if interval.high != np.inf}


def needs_solves(model: Model, state: State) -> bool:
    """Whether `find_bounds` may solve dual problems. Flow between two given heads is its own dual, and needs none."""
    if model.links.named or has_resistors(model) or not has_only_given_heads(model, state.data):
        return True
    duals = (quantity.dual_data(model) for quantity in quantities_of(model) if quantity.has_dual(model))
    return not all(multiple_of_dual(model, state.data.heads, dual.heads) for dual in duals)


def find_bounds(steady: SteadySolver, state: State, rtol: float) -> Bounds:
    """The interval of each quantity in a state. `steady` solves the dual problems.

    `rtol` is the accuracy that is aimed at. It weighs the values in the indicator, and sets the work on sources.
    """
    model = steady.model
    with model.watch.phase("bounds"):
        values = quantity_values(model, state)
        dissipated = dissipation(model, state)  # now, as it reads the matrix, for which there is less room later
        flows = [quantity for quantity in values if quantity.is_flow]
        heads = [quantity for quantity in values if not quantity.is_flow]
        least_flow = min(abs(values[quantity]) for quantity in flows)
        estimator = DualEstimator(steady, state, TargetAccuracy(rtol, least_flow), needs_solves(model, state))

        finder = _IntervalFinder(estimator, rtol)
        for quantity in chain(track(flows, "bounding flows", len(flows)), heads):
            finder.bound(quantity, values[quantity])
        finder.bound_dissipation(dissipated)

        outlets = estimator.reconstructor.outlets
        sides = outlets.boundary_inflows(model, estimator.primal.unscaled_outflows)
        gross = gross_flows(model, state, sides)
        for name, pair in gross.items():
            if pair.is_two_way:
                finder.estimate_gross_flows(name, pair, sides)

    indicator, minor_indicator = np.split(finder.indicator.sum(axis=0), [model.mesh.cells])
    return Bounds(
        intervals=finder.intervals,
        gross_flows=gross,
        caveats=estimator.caveats,
        indicator=indicator,
        minor_indicator=minor_indicator,
        from_data=float(finder.indicator[FROM_DATA].sum() / (finder.indicator.sum() or 1.0)),
        model=model,
        outlets=outlets,
        triangles=estimator.reconstructor.triangles,
        transmissivity=estimator.reconstructor.transmissivity,
        reconstruction=estimator.primal,
        flux_errors=estimator.primal.gaps[: model.mesh.cells] + estimator.oscillation.energy_factors**2,
    )


class _IntervalFinder:
    """Finds the intervals of a state one by one, and adds each one's part to the error indicator."""

    def __init__(self, estimator: DualEstimator, rtol: float) -> None:
        self._estimator = estimator
        self._model = estimator.model
        self._rtol = rtol
        self.intervals: dict[str, Interval] = {}
        #: The indicator in the two rows of `Estimate.radii`.
        self.indicator = estimator.no_radii()

        # The boundaries on which a fixed head may jump. The flux is then not square integrable.
        boundaries = self._model.boundaries
        numbers = np.unique(boundaries.sides.boundary[estimator.oscillation.has_jump]).tolist()
        self._jumping = sorted({boundaries.conditions[number].label for number in self._model.ranks.sum(numbers)})

    def bound(self, quantity: Quantity, value: float) -> None:
        """Add the interval of a flow or a lumped head."""
        estimator = self._estimator
        estimate = estimator.estimate(quantity)
        middle, radius = _heed_caveats(quantity, value, estimate.middle, self._sum(estimate.radii), estimator.caveats)
        typical = estimator.typical_flow if quantity.is_flow else estimator.typical_head
        self._add(quantity.key, _stretched_interval(value, middle, radius, typical), estimate.radii)

    def bound_dissipation(self, value: float) -> None:
        """Add the interval of the dissipation."""
        estimator, model = self._estimator, self._model
        typical = estimator.typical_flow * estimator.typical_head
        if self._jumping or estimator.caveats.unbounded:
            self.intervals[DISSIPATION] = Interval(value, 0.0, np.inf, typical)
            # A single head leaves no other value that says anything of the mesh.
            if self._jumping and sum(quantity.has_dual(model) for quantity in quantities_of(model)) == 1:
                name = self._jumping[0]
                reason = f"the head of {name} may jump, so the dissipation and its gross flows have no limit"
                estimator.caveats.unbounded[DISSIPATION] = reason
            return
        estimate = estimate_dissipation(estimator)
        quantity = Quantity(DISSIPATION, DISSIPATION)
        middle, radius = _heed_caveats(quantity, value, estimate.middle, self._sum(estimate.radii), estimator.caveats)
        interval = _stretched_interval(value, middle, radius, typical)
        self._add(DISSIPATION, interval._replace(low=max(interval.low, 0.0)), estimate.radii)

    def estimate_gross_flows(self, name: str, gross: GrossFlow, sides: SideInflows) -> None:
        """Add the estimated intervals of a boundary's inflow and outflow.

        The lesser gets a dual problem. The greater is the lesser plus the net flow, whose error is known.
        """
        net = self.intervals[f"flow.{name}"]
        net_error = max(net.high - net.value, net.value - net.low)
        if name in self._jumping or net_error == np.inf:
            errors = np.zeros_like(self.indicator)
            lesser_error = np.inf
        else:
            errors = gross_flow_errors(self._estimator, sides, name, 1.0 if gross.inflow < gross.outflow else -1.0)
            lesser_error = self._sum(errors)
        for kind, value in gross._asdict().items():
            error = lesser_error + (net_error if value == max(gross) else 0.0)
            least_size = _LEAST_COUNTERFLOW * max(gross)
            interval = Interval(value, value - error, value + error, net.typical, least_size, is_estimate=True)
            self._add(f"{kind}.{name}", interval, errors)

    def _sum(self, radii: Floats) -> float:
        return self._model.ranks.sum(float(radii.sum()))

    def _add(self, key: str, interval: Interval, radii: Floats) -> None:
        """Keep an interval. The cells share its weight in the indicator as they do its radius."""
        self.intervals[key] = interval
        radius = self._sum(radii)
        if 0 < radius < np.inf and np.isfinite(interval.high):
            self.indicator += radii * (indicator_weight(interval, self._rtol) / radius)


def indicator_weight(interval: Interval, rtol: float) -> float:
    """An interval's part in the error indicator: the square of its relative error."""
    return min(interval.distance(rtol), _GREATEST_DISTANCE) ** 2


def _heed_caveats(
    quantity: Quantity, value: float, middle: float, radius: float, caveats: Caveats
) -> tuple[float, float]:
    """The middle and the radius, which is infinite if the quantity has no limit. An overflow is added to `caveats`."""
    if np.isfinite(value) and not np.isfinite(middle + radius):
        reason = f"the arithmetic for {quantity.key} overflowed"
        caveats.reasons.append(reason)
        caveats.unbounded[quantity.name] = reason
        return value, np.inf
    if quantity.name in caveats.unbounded:
        return middle, np.inf
    return middle, radius


def _stretched_interval(value: float, middle: float, radius: float, typical: float) -> Interval:
    """The interval, stretched to hold the solver's value. Its ends are NaN if that is, as in an inactive well."""
    low = float(np.minimum(value, middle - radius))
    high = float(np.maximum(value, middle + radius))
    return Interval(value, low + 0.0, high + 0.0, typical)  # adding 0 turns -0.0 into 0.0
