"""Warnings about parts of a network that no water can reach or leave, about heads that cannot be, and about
times that are too early for the mesh."""

import logging

import numpy as np

from dfnagg.arrays import row_of, take_rows
from dfnagg.flow.model.model import Model
from dfnagg.flow.model.steady import State
from dfnagg.flow.model.wells import cells_inside

log = logging.getLogger("dfnagg")


#: Heads that leave their possible range by this share of it are worth a warning.
_OVERSHOOT = 0.05
#: So is this share of the source, if it lies inside wells.
_IN_WELLS = 0.01
#: A well's head is within 2% once T t / S is this share of the largest cell on its wall, at order 1 and above it.
_SPREAD = (1.0, 0.3)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def report_left_out(model: Model) -> dict[str, dict[str, int]]:
    """Count the clusters that have no fixed head, for a report, and warn of them."""
    ranks, layout, cells = model.ranks, model.given.layout, np.flatnonzero(~model.clusters.active_cells)
    labels = np.setdiff1d(
        model.clusters.label[model.space.dofs[model.space.start[cells]]], model.clusters.shared_entries.foreign
    )
    given = np.append(np.unique(model.parent[cells]), model.inactive.parent)
    ids = np.sort(layout.fracture_ids[np.flatnonzero(np.bincount(layout.sheet_fracture[model.given.sheet[given]]))])
    counts = {"clusters": len(labels) + model.inactive.clusters, "fractures": len(ids), "cells": len(given)}
    clusters, fractures, _ = (counts := {name: ranks.sum(count) for name, count in counts.items()}).values()
    if not fractures:
        return {}
    boundaries, wells, first = model.boundaries, model.problem.wells, sorted(ranks.sum(ids[:8].tolist()))[:8]
    owners = ranks.sum(np.unique(boundaries.owner[~model.clusters.active[boundaries.dofs[:, 0]]]).tolist())
    stranded = [boundaries.conditions[owner] for owner in sorted(set(owners))]
    lost = [f"the {'flux' if each.rate is None else 'rate'} on {each.label}" for each in stranded]
    lost += [f"well {well.name}" for i, well in enumerate(wells) if not model.clusters.active[model.space.size + i]]
    lost += [] if model.coefficients.is_zero("source") else ["any source"]
    log.warning(
        f"{_count(clusters, 'cluster')} with no fixed head, {_count(fractures, 'fracture')} in all "
        f"({', '.join(map(str, first))}{', ...' * (fractures > 8)}), left out of the solve: the head there is NaN"
        + (f", and {' and '.join(lost)} cannot act there" if lost else "")
    )
    return {"left_out": counts}


def warn_of_no_path(model: Model) -> None:
    """Say why nothing flows through a fixed head that no path joins to anything else."""
    boundaries, problem = model.boundaries, model.problem
    if problem.time is not None or not model.coefficients.is_zero("source"):
        return
    names = [condition.label for condition in boundaries.conditions] + [well.name for well in problem.wells]
    heads = [condition.head for condition in boundaries.conditions] + [well.head for well in problem.wells]
    owners = np.concatenate([boundaries.owner, len(boundaries.conditions) + np.arange(len(problem.wells))])
    clusters = model.clusters.label[np.append(boundaries.dofs[:, 0], model.links.lumped_dofs[: len(problem.wells)])]
    mixed = model.clusters.shared_entries.disagree(clusters, owners)
    joined = model.ranks.sum(np.bincount(owners[mixed], minlength=len(names))) > 0
    alone = [name for name, head, met in zip(names, heads, joined, strict=True) if isinstance(head, float) and not met]
    if alone and len(names) > 1:
        others = " to ".join(alone) if len(alone) == len(names) == 2 else f"{' or '.join(alone)} to another boundary"
        log.warning(f"no path of connected fractures joins {others}, so the flow there is 0")


def warn_of_overshoot(model: Model, state: State) -> None:
    """By the maximum principle, a steady head passes the highest fixed one only where water is put in, and the lowest
    only where it is taken out."""
    if model.problem.time is not None:
        return
    clusters, data, points = model.clusters, state.data, len(model.mesh.points)
    given = data.fluxes[~model.boundaries.leaks].ravel()
    inflows = np.concatenate([data.sources, given, model.links.by_link(data.loads)[:, 1]])
    arrays = data.heads[clusters.fixed], state.head[:points][clusters.active[:points]], inflows
    fixed, heads, (taken, put) = (np.array(model.ranks.range(values)) for values in arrays)
    low, high = -np.inf if taken < 0 else fixed[0], np.inf if put > 0 else fixed[1]
    allowed = _OVERSHOOT * np.ptp(np.append(heads.clip(low, high), fixed)) + 1e-9 * np.abs(fixed).max()
    if heads[0] < low - allowed or heads[1] > high + allowed:
        log.warning(
            f"heads run from {heads[0]:.3g} to {heads[1]:.3g}, but the data allow only {low:.3g} to {high:.3g}: "
            "the mesh does not suit the transmissivity, and `dfnagg run --rtol R` makes one that does"
        )


def warn_of_sources_in_wells(model: Model, state: State) -> None:
    """It is nothing in a borehole, but a tunnel may take much of a fracture."""
    sources = np.abs(state.data.sources)
    inside, total = (model.ranks.sum(float(part.sum())) for part in (sources[cells_inside(model.crossings)], sources))
    if inside > _IN_WELLS * total:
        log.warning(
            f"{inside / total:.0%} of the source lies inside wells, and counts as their flow: if there is none there, "
            "give it as a formula that says so"
        )


def report_early_times(model: Model, first: float) -> dict[str, float]:
    """The time from which the mesh and the steps resolve the flow at every well. The `first` step never does."""
    space, times = model.space, [(0.0, "")]
    for crossing in model.crossings:
        own = np.setdiff1d(np.flatnonzero(model.mesh.sheet == crossing.wall.sheet), crossing.cells)
        offsets, slots = take_rows(space.start, own)
        cells = own[row_of(offsets)[np.isin(space.dofs[slots], crossing.dofs)]]
        places = model.mesh.points[model.mesh.connectivity[model.mesh.offsets[cells]], None]
        storage = model.coefficients.evaluate("storativity", cells, places)[0, :, 0] * space.areas[cells]
        time = _SPREAD[space.order > 1] * (storage / np.sqrt(np.linalg.det(model.tensors[cells]))).max(initial=0)
        times.append((float(time), model.problem.wells[crossing.wall.well].name))
    time, name = max(model.ranks.gather(max(times)))
    if first < time:
        log.warning(
            f"the result at well {name} holds only from t = {time:.2g}: until then the change of head lies within the "
            "cells on its wall"
        )
    return {"valid_from": max(time, 2 * first)} if model.problem.wells else {}
