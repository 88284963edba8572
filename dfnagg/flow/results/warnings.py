"""Warnings about a problem or its solution.

They tell of parts of a network that no water can reach or leave, of heads that cannot be, of sources inside wells, and
of times that are too early for the mesh. A function named `report_...` also returns figures for the report.
"""

import logging

import numpy as np

from dfnagg.arrays import Ints, row_of, take_rows
from dfnagg.flow.model.model import Model
from dfnagg.flow.model.state import State
from dfnagg.flow.model.wells import Crossing, cells_inside
from dfnagg.flow.results.quantities import outlet_names

log = logging.getLogger("dfnagg")

#: A warning lists at most this many fractures.
_LISTED = 8
#: Heads that leave their possible range by this share of it are worth a warning ...
_OVERSHOOT = 0.05
#: ... after allowing this share of the largest fixed head for rounding.
_HEAD_ROUNDING = 1e-9
#: This share of the source is worth a warning, if it lies inside wells.
_IN_WELLS = 0.01
#: At order 1, a well's head is within 2% once T t / S is this share of the area of the largest cell on its wall.
_SPREAD_AT_ORDER_1 = 1.0
#: The same share at higher orders.
_SPREAD = 0.3


def report_left_out(model: Model) -> dict[str, dict[str, int]]:
    """Warn of the clusters that have no fixed head, and return the report's `left_out` if there are any."""
    ranks = model.ranks
    layout = model.given.layout
    # Some were left out before assembly. The others are in the model, but inactive.
    cells = np.flatnonzero(~model.clusters.is_active_cell)
    labels = model.clusters.label[model.space.dofs[model.space.start[cells]]]
    owned_labels = np.setdiff1d(labels, model.clusters.shared_entries.foreign)
    given_cells = np.append(np.unique(model.parent[cells]), model.inactive.parent)
    fractures = np.flatnonzero(np.bincount(layout.sheet_fracture[model.given.sheet[given_cells]]))
    counts = {
        "clusters": ranks.sum(len(owned_labels) + model.inactive.clusters),
        "fractures": ranks.sum(len(fractures)),
        "cells": ranks.sum(len(given_cells)),
    }
    if not counts["fractures"]:
        return {}
    _warn_of_left_out(model, counts["clusters"], counts["fractures"], np.sort(layout.fracture_ids[fractures]))
    return {"left_out": counts}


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
    shares_cluster = model.clusters.shared_entries.disagree(model.clusters.label[dofs], outlets)
    is_joined = model.ranks.sum(np.bincount(outlets[shares_cluster], minlength=len(names))) > 0

    # A head that is a formula may drive a flow by itself.
    alone = [name for outlet, name in enumerate(names) if isinstance(heads[outlet], float) and not is_joined[outlet]]
    if alone and len(names) > 1:
        ends = " to ".join(alone) if len(alone) == len(names) == 2 else f"{' or '.join(alone)} to another boundary"
        log.warning(f"no path of connected fractures joins {ends}, so the flow there is 0")


def warn_of_overshoot(model: Model, state: State) -> None:
    """Warn of a steady head that breaks the maximum principle.

    The true head passes the highest fixed head only if water is put in, and the lowest only if it is taken out.
    """
    if model.problem.time is not None:
        return
    ranks = model.ranks
    data = state.data
    points = len(model.mesh.points)
    fixed_range = np.array(ranks.range(data.heads[model.clusters.is_fixed]))
    head_range = np.array(ranks.range(state.head[:points][model.clusters.is_active[:points]]))

    given_fluxes = data.fluxes[~model.boundaries.sides.is_robin].ravel()
    rates = model.links.by_link(data.loads)[:, 1]
    least_inflow, greatest_inflow = ranks.range(np.concatenate([data.sources, given_fluxes, rates]))
    low = -np.inf if least_inflow < 0 else fixed_range[0]
    high = np.inf if greatest_inflow > 0 else fixed_range[1]

    possible_span = np.ptp(np.append(head_range.clip(low, high), fixed_range))
    allowed = _OVERSHOOT * possible_span + _HEAD_ROUNDING * np.abs(fixed_range).max()
    lowest, highest = head_range
    if lowest < low - allowed or highest > high + allowed:
        log.warning(
            f"heads run from {lowest:.3g} to {highest:.3g}, but the data allow only {low:.3g} to {high:.3g}: "
            "the mesh does not suit the transmissivity, and `dfnagg run --rtol R` makes one that does"
        )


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


def report_early_times(model: Model, first_time: float) -> dict[str, float]:
    """The report's `valid_from`: the time from which the mesh and the steps resolve the flow at every well.

    The first step, which ends at `first_time`, never does. There is a warning if the mesh needs longer than that.
    """
    wells = model.problem.wells
    times = [(_resolved_from(model, crossing), wells[crossing.wall.well].name) for crossing in model.crossings]
    time, name = max(model.ranks.gather(max(times, default=(0.0, ""))))
    if first_time < time:
        log.warning(
            f"the result at well {name} holds only from t = {time:.2g}: until then the change of head lies within the "
            "cells on its wall"
        )
    return {"valid_from": max(time, 2 * first_time)} if wells else {}


def _resolved_from(model: Model, crossing: Crossing) -> float:
    """The time that a change of head takes to diffuse across the cells on the wall of a crossing."""
    mesh = model.mesh
    space = model.space
    outside = np.setdiff1d(np.flatnonzero(mesh.sheet == crossing.wall.sheet), crossing.cells)
    offsets, local_dofs = take_rows(space.start, outside)
    cells = outside[row_of(offsets)[np.isin(space.dofs[local_dofs], crossing.dofs)]]

    first_vertices = mesh.points[mesh.connectivity[mesh.offsets[cells]], None]
    storativity = model.coefficients.evaluate("storativity", cells, first_vertices)[0, :, 0]
    transmissivity = np.sqrt(np.linalg.det(model.tensors[cells]))
    diffusion_times = storativity * space.areas[cells] / transmissivity
    spread = _SPREAD_AT_ORDER_1 if space.order == 1 else _SPREAD
    return float(spread * diffusion_times.max(initial=0))
