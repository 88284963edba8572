"""Intervals that hold the true flow of each boundary and well, and the true head of each that has a rate."""

from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats
from dfnagg.flow.bounds.caveats import Caveats
from dfnagg.flow.bounds.dual_estimates import FROM_DATA, DualEstimator, has_only_given_heads, multiple_of_dual
from dfnagg.flow.bounds.outlets import Outlets
from dfnagg.flow.bounds.reconstruction import Reconstruction
from dfnagg.flow.bounds.source_limits import TargetAccuracy
from dfnagg.flow.bounds.transmissivity_limits import TransmissivityLimits
from dfnagg.flow.model.model import Model
from dfnagg.flow.model.state import State
from dfnagg.flow.model.steady import SteadySolver
from dfnagg.flow.results.quantities import Quantity, quantities_of, quantity_values
from dfnagg.geometry.triangles import Triangles
from dfnagg.runtime.progress import track

#: In the error indicator, no value's relative error counts as more than this.
_GREATEST_DISTANCE = 1e6


class Interval(NamedTuple):
    """A computed value, and an interval that holds both it and the true value."""

    value: float
    low: float
    high: float
    #: The size of the problem's flows if this is a flow, or of its heads if this is a head.
    typical: float

    def size(self, rtol: float) -> float:
        """The size that errors are relative to: the value's, but at least `rtol` of the typical if it may be 0."""
        if self.low <= 0 <= self.high:
            return max(abs(self.value), rtol * self.typical)
        return abs(self.value)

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

    #: By `Quantity.key`: "flow.NAME", "well_head.NAME" and "boundary_head.NAME".
    intervals: dict[str, Interval]
    caveats: Caveats
    #: The error indicator: each cell's part in the widths, with the least accurate values counting most.
    indicator: Floats
    #: The share of the indicator that is from the data oscillation, and not from the gaps.
    from_data: float
    model: Model
    outlets: Outlets
    triangles: Triangles
    transmissivity: TransmissivityLimits
    #: The head and the equilibrated flux of the state itself.
    reconstruction: Reconstruction


def needs_solves(model: Model, state: State) -> bool:
    """Whether `find_bounds` may solve dual problems. Flow between two given heads is its own dual, and needs none."""
    if model.links.named or not has_only_given_heads(model, state.data):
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
        flows = [quantity for quantity in values if quantity.is_flow]
        heads = [quantity for quantity in values if not quantity.is_flow]
        least_flow = min(abs(values[quantity]) for quantity in flows)
        estimator = DualEstimator(steady, state, TargetAccuracy(rtol, least_flow))

        intervals = {}
        indicator = np.zeros((2, model.mesh.cells))
        for quantity in chain(track(flows, "bounding flows", len(flows)), heads):
            value = values[quantity]
            estimate = estimator.estimate(quantity)
            radius = model.ranks.sum(float(estimate.radii.sum()))
            middle, radius = _heed_caveats(quantity, value, estimate.middle, radius, estimator.caveats)
            typical = estimator.typical_flow if quantity.is_flow else estimator.typical_head
            interval = intervals[quantity.key] = _stretched_interval(value, middle, radius, typical)
            if 0 < radius < np.inf:
                weight = min(interval.distance(rtol), _GREATEST_DISTANCE) ** 2
                indicator += estimate.radii * (weight / radius)

    return Bounds(
        intervals=intervals,
        caveats=estimator.caveats,
        indicator=indicator.sum(axis=0),
        from_data=float(indicator[FROM_DATA].sum() / (indicator.sum() or 1.0)),
        model=model,
        outlets=estimator.reconstructor.outlets,
        triangles=estimator.reconstructor.triangles,
        transmissivity=estimator.reconstructor.transmissivity,
        reconstruction=estimator.primal,
    )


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
