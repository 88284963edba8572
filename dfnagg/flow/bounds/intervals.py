"""Intervals that hold the true flow of each boundary and well, and the true head of each that has a rate."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats
from dfnagg.flow.bounds.caveats import Caveats, find_caveats
from dfnagg.flow.bounds.outlets import Outlets, meetings
from dfnagg.flow.bounds.reconstruction import ROUNDING, Pair, Pairing
from dfnagg.flow.bounds.remainders import find_remainders
from dfnagg.flow.bounds.sources import Aim
from dfnagg.flow.bounds.transmissivity_limits import Conduction
from dfnagg.flow.model.data import Data
from dfnagg.flow.model.model import Model
from dfnagg.flow.model.steady import State, Steady
from dfnagg.flow.results.quantities import named_values, unit_data
from dfnagg.geometry.triangles import Triangles
from dfnagg.runtime.progress import track


class Interval(NamedTuple):
    """It is stretched to hold the solver's own value."""

    value: float
    low: float
    high: float
    #: The size of the problem's flows, or of its heads.
    typical: float

    def size(self, rtol: float) -> float:
        """What errors are relative to. A value that cannot be told from 0 is measured against `rtol` of the typical."""
        return max(abs(self.value), rtol * self.typical if self.low <= 0 <= self.high else 0.0)

    def distance(self, rtol: float) -> float:
        """From the value to the farther end, relative to its size."""
        reach = max(self.high - self.value, self.value - self.low)
        return reach / (self.size(rtol) or reach) if reach > 0 else 0.0

    def is_within(self, rtol: float) -> bool:
        """Relative to either end too, and so to the truth."""
        return self.distance(rtol) <= rtol / (1 + rtol)


class Bounds(NamedTuple):
    #: By "flow.NAME", "well_head.NAME" and "boundary_head.NAME".
    intervals: dict[str, Interval]
    caveats: Caveats
    #: Each cell's part in the widths, with the least accurate values counting most.
    indicator: Floats
    #: The share of it that is for data which are no polynomials, and not for the gaps.
    from_data: float
    #: What they were found with.
    model: Model
    outlets: Outlets
    triangles: Triangles
    conduction: Conduction
    pair: Pair


class _Dual(NamedTuple):
    """What is needed of the pair for a question's dual problem."""

    correction: float
    gaps: Floats
    energies: Floats

    def times(self, factor: float) -> "_Dual":
        return _Dual(factor * self.correction, factor**2 * self.gaps, factor**2 * self.energies)


def _multiple(model: Model, heads: Floats, unit: Floats) -> float:
    """What multiple of a dual problem's fixed heads some others are, but for a constant; 0 if they are none."""
    heads, unit = heads[model.clusters.fixed], unit[model.clusters.fixed]
    (low, also_low), (high, also_high) = (model.ranks.range(heads[unit == level]) for level in (0, 1))
    return high - low if (low, high) == (also_low, also_high) else 0.0


def needs_solves(model: Model, state: State) -> bool:
    """Whether bounds may take further solves. Flow between two fixed heads is its own dual."""
    if model.links.named or model.ranks.any(state.data.loads.any()) or not model.coefficients.is_zero("source"):
        return True
    names = {condition.label for condition in model.boundaries.conditions if condition.head is not None}
    return not all(_multiple(model, state.data.heads, unit_data(model, name).heads) for name in sorted(names))


def find_bounds(steady: Steady, state: State, rtol: float) -> Bounds:
    """`rtol` is the accuracy that is aimed at. It weighs the values in the indicator, and sets the work on sources."""
    model = steady.model
    with model.watch.phase("bounds"):
        values = named_values(model, state)
        least = min(abs(value) for key, value in values.items() if key.startswith("flow."))
        prover = _Prover(steady, state, Aim(rtol, least))
        intervals, indicator = {}, np.zeros((2, model.mesh.cells))
        for key, middle, parts in prover.answers():
            (kind, _, name), value = key.partition("."), values[key]
            reach = model.ranks.sum(float(parts.sum()))
            if np.isfinite(value) and not np.isfinite(middle + reach):
                prover.caveats.reasons.append(f"the arithmetic for {key} overflowed")
                prover.caveats.unbounded[name], middle = prover.caveats.reasons[-1], value
            reach = np.inf if name in prover.caveats.unbounded else reach
            low, high = np.minimum(value, middle - reach), np.maximum(value, middle + reach)
            intervals[key] = Interval(
                value, float(low) + 0.0, float(high) + 0.0, prover.typical["flow" if kind == "flow" else "head"]
            )
            if 0 < reach < np.inf:
                indicator += parts * (min(intervals[key].distance(rtol), 1e6) ** 2 / reach)
    from_data, ordered = float(indicator[1].sum() / (indicator.sum() or 1.0)), {key: intervals[key] for key in values}
    means = prover.pairing.outlets, prover.pairing.triangles, prover.pairing.conduction, prover.pair
    return Bounds(ordered, prover.caveats, indicator.sum(axis=0), from_data, model, *means)


class _Prover:
    def __init__(self, steady: Steady, state: State, aim: Aim) -> None:
        self._steady, self._state, model = steady, state, steady.model
        self.pairing = pairing = Pairing(model, state.data.sources, aim)
        self.pair = pair = pairing.pair(state, sourced=pairing.sources is not None)
        self._rest, self._meetings = find_remainders(pairing, state), meetings(model, pairing.outlets)
        self._gross = np.abs(np.diff(pair.unscaled, prepend=0.0)).sum(axis=1)
        passing = np.add.reduceat(self._gross, model.mesh.offsets[:-1])
        self._rounding = pairing.jitter * np.abs(state.data.sources) + ROUNDING * passing
        on_outlets = pairing.outlets.of_edge[model.mesh.edges.of_corner] >= 0
        given = np.abs(state.data.sources).sum() + np.abs(state.data.fluxes).sum()
        heads = state.head[model.clusters.active & (model.constant == 1)]
        self.typical = {
            "flow": model.ranks.sum(float(self._gross[on_outlets].sum() + given)) / 2,
            "head": model.ranks.range(np.abs(heads))[1],
        }
        self.caveats = find_caveats(pairing, self._rest, self._meetings, pair.stranded > 1e-8 * self.typical["flow"])
        #: Solved problems with fixed heads alone: the primal, if it is one, and the latest dual.
        self._known: dict[str, tuple[Floats, _Dual]] = {}
        if pairing.sources is None and not model.ranks.any(state.data.loads.any()):
            self._known["primal"] = state.data.heads, _Dual(pairing.correction(pair, pair), pair.gaps, pair.energies)

    def answers(self) -> Iterator[tuple[str, float, Floats]]:
        """Each value's key, the middle of its interval, and each cell's parts in its reach: from gaps and from data."""
        model, outlets, data = self._steady.model, self.pairing.outlets, self._state.data
        inflows = outlets.net_inflows(model, data, self.pair.outflows[:, -1])
        for hub in model.links.named:
            if not model.clusters.fixed[hub.dof]:
                rate = model.links.by_link(data.loads)[model.links.pairs[:, 1] == hub.dof, 1].sum()
                inflows[outlets.names.index(hub.name)] = rate
        names, sides = dict.fromkeys(outlets.names), model.boundaries.sides
        for name in track(names, "bounding flows", len(names)):
            own = np.array(outlets.names) == name
            middle = model.ranks.sum(float(inflows[own].sum()))
            parts = np.zeros((2, model.mesh.cells))
            np.add.at(parts[1], sides.cells, self._rest.on_sides * own[model.boundaries.owner])
            if (outlets.held & own).any():
                unit = unit_data(model, name)
                dual = self._dual(unit)
                middle, parts = middle + dual.correction, parts + self._parts(dual, unit.heads)
                parts[0] += self._shared(name)
            yield f"flow.{name}", middle, parts
        for name, key, dof in model.links.named:
            middle, parts = float(self._state.head[dof]), np.zeros((2, model.mesh.cells))
            if model.clusters.free[dof]:
                state = self._steady.solve(unit_data(model, name))
                pair, most = self.pairing.pair(state, sourced=False), np.zeros(len(state.head))
                dual = _Dual(self.pairing.correction(self.pair, pair), pair.gaps, pair.energies)
                most[dof] = state.head[dof] - self.pairing.correction(pair, pair) + model.ranks.sum(pair.gaps.sum()) / 2
                middle, parts = middle - dual.correction, self._parts(dual, most)
            yield key, middle, parts

    def _dual(self, unit: Data) -> _Dual:
        """It needs no solve if its heads are a multiple of known ones plus a constant, as between two boundaries."""
        model, nothing = self._steady.model, np.zeros(len(self._rounding))
        if not np.ptp(model.ranks.range(unit.heads[model.clusters.fixed])):
            return _Dual(0.0, nothing, nothing)
        for heads, dual in self._known.values():
            if step := _multiple(model, heads, unit.heads):
                return dual.times(1 / step)
        pair = self.pairing.pair(self._steady.solve(unit), sourced=False)
        self._known["dual"] = unit.heads, _Dual(self.pairing.correction(self.pair, pair), pair.gaps, pair.energies)
        return self._known["dual"][1]

    def _parts(self, dual: _Dual, extremes: Floats) -> Floats:
        """By the maximum principle, a dual head lies between 0 and the greatest of `extremes` in its cluster."""
        labels, cluster, most = self.pairing.labels, self.pairing.cluster, np.zeros(len(extremes))
        np.maximum.at(most, self._steady.model.clusters.label[extremes > 0], extremes[extremes > 0])
        most = self.pairing.clusters.combine(most[labels], np.maximum)
        greatest = self._steady.model.ranks.range(most)[1]
        parts: Floats = np.array([self._rounding, self._rest.water]) * most[cluster]
        if (
            not self._steady.model.ranks.number
        ):  # with only skins and leaky layers, the solver's residual has no way out
            parts[0, 0] += self.pair.stranded * greatest
        parts[1] += self._rest.ripples * np.sqrt(dual.energies.clip(0))
        for part, squares in zip(parts, (self.pair.gaps / 4, self._rest.ripples**2), strict=True):
            # Each cluster's product of two norms, shared out as the mean of the cells' shares in their squares.
            one, other = (np.sqrt(self.pairing.per_cluster(each))[cluster] for each in (squares, dual.gaps))
            ratios = np.divide(other, one, out=np.ones(len(one)), where=one * other > 0)
            part += (squares * ratios + dual.gaps / ratios) / 2 * (one * other > 0)
        return parts

    def _shared(self, name: str) -> Floats:
        """The flow on the edges at which a boundary meets another, which may belong to either."""
        model = self._steady.model
        if name not in self._meetings:
            return np.zeros(model.mesh.cells)
        edges = np.isin(model.mesh.edges.points, self._meetings[name]).any(axis=1) & (self.pairing.outlets.of_edge >= 0)
        return np.add.reduceat(self._gross * edges[model.mesh.edges.of_corner], model.mesh.offsets[:-1])
