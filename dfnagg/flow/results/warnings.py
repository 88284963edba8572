"""Warnings about a problem or its solution.

They tell of parts of a network that no water can reach or leave, of heads that cannot be, and of sources inside
wells. A function named `report_...` also returns figures for the report.
"""

import logging

import numpy as np

from dfnagg.arrays import Floats, Ints, distinct
from dfnagg.flow.model.model import Model
from dfnagg.flow.model.state import State
from dfnagg.flow.model.transient import TakenStep
from dfnagg.flow.model.wells import cells_inside
from dfnagg.flow.results.quantities import outlet_names

log = logging.getLogger("dfnagg")

#: A warning lists at most this many fractures.
_LISTED = 8
#: Heads that leave their possible range by this share of it are worth a warning ...
_OVERSHOOT = 0.05
#: ... after allowing this share of the largest fixed head for rounding.
_HEAD_ROUNDING = 1e-9
#: The share for transient heads, whose overshoot lies just ahead of the change that is of interest.
_TRANSIENT_OVERSHOOT = 0.02
#: This share of the source is worth a warning, if it lies inside wells.
_IN_WELLS = 0.01


def report_left_out(model: Model) -> dict[str, dict[str, int]]:
    """Warn of the clusters that have no fixed head, and return the report's `left_out` if there are any."""
    ranks = model.ranks
    layout = model.given.layout
    clusters, given_cells = _inactive_part(model)
    fractures = np.flatnonzero(np.bincount(layout.sheet_fracture[model.given.sheet[given_cells]]))
    counts = {
        "clusters": ranks.sum(clusters),
        "fractures": ranks.sum(len(fractures)),
        "cells": ranks.sum(len(given_cells)),
    }
    if not counts["fractures"]:
        return {}
    _warn_of_left_out(model, counts["clusters"], counts["fractures"], np.sort(layout.fracture_ids[fractures]))
    return {"left_out": counts}


def _inactive_part(model: Model) -> tuple[int, Ints]:
    """The number of inactive clusters that this rank owns, and its given cells that are in any."""
    clusters = model.whole_clusters
    if model.minor is not None:
        whole, parent = model.inactive.whole
        points = whole.connectivity[whole.offsets[:-1]]
        is_inactive = ~clusters.is_active[points]
        labels = np.setdiff1d(clusters.label[points[is_inactive]], clusters.shared_entries.foreign)
        return len(labels), distinct(parent[is_inactive])
    # Some were left out before assembly. The others are in the model, but inactive.
    cells = np.flatnonzero(~clusters.is_active_cell)
    labels = np.setdiff1d(clusters.label[model.space.dofs[model.space.start[cells]]], clusters.shared_entries.foreign)
    return len(labels) + model.inactive.clusters, np.append(np.unique(model.parent[cells]), model.inactive.parent)


def report_minor(model: Model, energies: Floats | None) -> dict[str, dict[str, float]]:
    """Tell of the fractures off the backbone, and return the report's `minor` if there are any.

    `energies` are the limits on the energy of the head in their cells, if the bounds were found.
    """
    if model.minor is None:
        return {}
    mesh, ranks = model.minor.mesh, model.ranks
    fractures = ranks.sum(len(distinct(mesh.layout.sheet_fracture[mesh.sheet])))
    figures: dict[str, float] = {"fractures": fractures, "cells": ranks.sum(mesh.cells)}
    if energies is not None:
        figures["dissipation"] = ranks.sum(float(energies.sum()))
    log.info(
        f"{_counted(fractures, 'minor fracture')} got a head but no flow"
        f"{'' if energies is None else ', which the bounds allow for'}; --all-fractures on run or look gives each one"
    )
    return {"minor": figures}


def _warn_of_left_out(model: Model, clusters: int, fractures: int, own_ids: Ints) -> None:
    """The counts are over all ranks. `own_ids` are those of this rank's fractures, ascending."""
    first_ids = sorted(model.ranks.sum(own_ids[:_LISTED].tolist()))[:_LISTED]
    listing = ", ".join(map(str, first_ids))
    if fractures > _LISTED:
        listing += ", ..."
    message = (
        f"{_counted(clusters, 'cluster')} with no fixed head, {_counted(fractures, 'fracture')} in all "
        f"({listing}), left out of the solve: the head there is NaN"
    )
    lost = _lost_inflows(model)
    if lost:
        message += f", and {' and '.join(lost)} cannot act there"
    log.warning(message)


def _counted(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def _lost_inflows(model: Model) -> list[str]:
    """The fluxes, rates and sources that are given on inactive clusters, in words."""
    sides = model.boundaries.sides
    is_active = model.clusters.is_active
    numbers = model.ranks.sum(np.unique(sides.boundary[~is_active[sides.dofs[:, 0]]]).tolist())
    lost = []
    for number in sorted(set(numbers)):
        condition = model.boundaries.conditions[number]
        kind = "flux" if condition.rate is None else "rate"
        lost.append(f"the {kind} on {condition.label}")
    well_heads = model.links.named[: len(model.problem.wells)]
    lost += [f"well {lumped.name}" for lumped in well_heads if not is_active[lumped.dof]]
    if not model.coefficients.is_zero("source"):
        lost.append("any source")
    return lost


def warn_of_no_path(model: Model) -> None:
    """Say why nothing flows through a fixed head that no path joins to any other boundary or well."""
    if model.problem.time is not None or not model.coefficients.is_zero("source"):
        return
    sides = model.boundaries.sides
    conditions = model.boundaries.conditions
    wells = model.problem.wells
    # An outlet is a boundary or a well. The wells are numbered after the boundaries.
    names = outlet_names(model)
    heads = [condition.head for condition in conditions] + [well.head for well in wells]

    # A row for each boundary side and each well, with its outlet and one of its dofs.
    outlets = np.concatenate([sides.boundary, len(conditions) + np.arange(len(wells))])
    dofs = np.append(sides.dofs[:, 0], model.links.lumped_dofs[: len(wells)])
    clusters = model.whole_clusters
    shares_cluster = clusters.shared_entries.disagree(clusters.label[dofs], outlets)
    is_joined = model.ranks.sum(np.bincount(outlets[shares_cluster], minlength=len(names))) > 0

    # A head that is a formula may drive a flow by itself.
    alone = [name for outlet, name in enumerate(names) if isinstance(heads[outlet], float) and not is_joined[outlet]]
    if alone and len(names) > 1:
        ends = " to ".join(alone) if len(alone) == len(names) == 2 else f"{' or '.join(alone)} to another boundary"
        log.warning(f"no path of connected fractures joins {ends}, so the flow there is 0")


class HeadLimits:
    """The maximum principle, and the worst breach of it so far.

    The true head passes the highest of the initial and the fixed heads only if water is put in, and the lowest only if
    it is taken out.
    """

    def __init__(self, model: Model, initial: Floats | None = None) -> None:
        self._model = model
        self._share = _OVERSHOOT if initial is None else _TRANSIENT_OVERSHOOT
        #: The extremes of the heads that were given so far.
        self._given = np.empty(0) if initial is None else np.array(model.ranks.range(initial[: model.space.nodes]))
        self._has_inflow = False
        self._has_outflow = False
        #: The greatest span of possible heads so far.
        self._span = 0.0
        self._worst_excess = 0.0
        #: The worst breach in words, if there is one.
        self._breach = ""

    def observe(self, taken: TakenStep) -> None:
        """Take in a step of a transient solve. Only the heads of those that are reported are checked."""
        self.admit(taken.state)
        if taken.step.is_reported:
            self.check(taken.state, f"at t = {taken.step.end:.3g}, ")

    def admit(self, state: State) -> None:
        """Widen the limits by the data of a state."""
        model = self._model
        data = state.data
        self._given = np.array(model.ranks.range(np.append(data.heads[model.clusters.is_fixed], self._given)))
        given_fluxes = data.fluxes[~model.boundaries.sides.is_robin].ravel()
        rates = model.links.by_link(data.loads)[:, 1]
        least_inflow, greatest_inflow = model.ranks.range(np.concatenate([data.sources, given_fluxes, rates]))
        self._has_outflow |= least_inflow < 0
        self._has_inflow |= greatest_inflow > 0

    def check(self, state: State, when: str = "") -> None:
        """Hold the heads of a state to the limits."""
        model = self._model
        points = len(model.mesh.points)
        lowest, highest = model.ranks.range(state.head[:points][model.clusters.is_active[:points]])
        low = -np.inf if self._has_outflow else self._given[0]
        high = np.inf if self._has_inflow else self._given[1]

        self._span = max(self._span, np.ptp(np.append(np.clip([lowest, highest], low, high), self._given)))
        allowed = self._share * self._span + _HEAD_ROUNDING * np.abs(self._given).max()
        excess = max(low - lowest, highest - high)
        if excess > max(allowed, self._worst_excess):
            self._worst_excess = excess
            heads = f"heads run from {lowest:.3g} to {highest:.3g}"
            self._breach = f"{when}{heads}, but the data allow only {low:.3g} to {high:.3g}"

    def warn(self, advice: str) -> None:
        """Warn of the worst breach, if there was one."""
        if self._breach:
            log.warning(f"{self._breach}: {advice}")


def warn_of_overshoot(model: Model, state: State) -> None:
    """Warn of a steady head that breaks the maximum principle."""
    if model.problem.time is not None:
        return
    limits = HeadLimits(model)
    limits.admit(state)
    limits.check(state)
    limits.warn("the mesh does not suit the transmissivity, and `dfnagg run --rtol R` makes one that does")


def warn_of_sources_in_wells(model: Model, state: State) -> None:
    """Warn if much of the source lies inside wells. A borehole holds next to none, but a tunnel may hold much."""
    sources = np.abs(state.data.sources)
    inside = model.ranks.sum(float(sources[cells_inside(model.crossings)].sum()))
    total = model.ranks.sum(float(sources.sum()))
    if inside > _IN_WELLS * total:
        log.warning(
            f"{inside / total:.0%} of the source lies inside wells, and counts as their flow: if there is none there, "
            "give it as a formula that says so"
        )
